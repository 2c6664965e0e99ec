"""From a strategy's scores to the chosen envelopes: filters, order, and the record of every candidate."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel
from scanpilot.analyzers.envelopes import Envelopes
from scanpilot.method import Method
from scanpilot.scan import Flags, Floats, Ints
from scanpilot.selection.strategy import Rating
from scanpilot.selection.verdicts import CandidateRecords, Verdict

# With labelled = "prefer", a labelled envelope ranks above unlisted ones and below every listed one.
LABEL_PRIORITY = 1e-30


class Limits(NamedTuple):
    min_charge: int
    max_charge: int
    min_intensity: float
    mz_ranges: Floats
    only_included: bool


@kernel
def _screen(
    mono_mz: Floats, charge: Ints, intensity: Floats, wanted: Flags, priority: Floats, limits: Limits
) -> Ints:
    verdicts = np.zeros(len(charge), np.int64)
    for i in range(len(charge)):
        in_range = False
        for low, high in limits.mz_ranges:
            in_range |= low <= mono_mz[i] <= high
        if priority[i] < 0:
            verdicts[i] = Verdict.EXCLUDED.value
        elif not in_range:
            verdicts[i] = Verdict.MZ.value
        elif priority[i] > LABEL_PRIORITY:
            continue
        elif not limits.min_charge <= charge[i] <= limits.max_charge:
            verdicts[i] = Verdict.CHARGE.value
        elif intensity[i] < limits.min_intensity:
            verdicts[i] = Verdict.INTENSITY.value
        elif not wanted[i]:
            verdicts[i] = Verdict.LABEL.value
        elif limits.only_included:
            verdicts[i] = Verdict.NOT_LISTED.value
    return verdicts


class Filters:
    """The method's limits. An entry of an inclusion list need only lie in the m/z range."""

    def __init__(self, method: Method, variant_names: tuple[str, ...], reach_mz: tuple[float, float]) -> None:
        chosen = method.selection
        ranges = np.array(chosen.mz_ranges or [(0.0, np.inf)], float)
        ranges[:, 0], ranges[:, 1] = (
            np.maximum(ranges[:, 0], max(chosen.min_mz, reach_mz[0])),
            np.minimum(ranges[:, 1], min(chosen.max_mz, reach_mz[1])),
        )
        self._limits = Limits(
            chosen.min_charge, chosen.max_charge, chosen.min_intensity, ranges, method.lists.only_included
        )
        labelled = np.array([bool(name) for name in variant_names])
        self._wanted = {"only": labelled, "avoid": ~labelled}.get(chosen.labelled, np.ones_like(labelled))
        self._preference = labelled * LABEL_PRIORITY if chosen.labelled == "prefer" else None

    def apply(self, found: Envelopes, priority: Floats, knows_charge: bool) -> Ints:
        """Return why each envelope is ruled out, or OPEN. Preferred labels are added to `priority`."""
        if self._preference is not None:
            priority += (priority == 0) * self._preference[found.variant]
        return _screen(
            found.mono_mz,
            found.charge,
            found.intensity,
            self._wanted[found.variant],
            priority,
            self._limits if knows_charge else self._limits._replace(min_charge=1),
        )


@kernel
def shortlist(score: Floats, priority: Floats, group: Ints, verdicts: Ints, limit: int) -> Ints:
    """Return the best `limit` open candidates, by priority and then score, at most one from each group.

    Those that lose to another of their group get that verdict.
    """
    open_ones = np.flatnonzero((verdicts == Verdict.OPEN.value) & (score > 0))
    order = open_ones[np.argsort(-score[open_ones], kind="mergesort")]
    if priority.any():
        order = order[np.argsort(-priority[order], kind="mergesort")]
    kept, count = np.empty(limit, np.int64), 0
    used = np.zeros(group.max() + 1 if len(group) else 0, np.bool_)
    for i in order:
        if used[group[i]]:
            verdicts[i] = Verdict.OTHER_CHARGE.value
        elif count < limit:
            used[group[i]], kept[count] = True, i
            count += 1
    return kept[:count]


@kernel
def fill_slots(best: Ints, rating: Rating, priority: Floats, slots: int) -> Ints:
    """Return the positions in `best` that get the slots, in order.

    The last may get fewer than it asked for.
    """
    order = np.argsort(-rating.score[best], kind="mergesort")
    order = order[np.argsort(-priority[best[order]], kind="mergesort")]
    count = 0
    while count < len(order) and slots > 0:
        taken = rating.slots[best[order[count]]] = min(rating.slots[best[order[count]]], slots)
        slots, count = slots - taken, count + 1
    return order[:count]


@kernel
def write_records(
    records: CandidateRecords,
    mass: Floats,
    charge: Ints,
    intensity: Floats,
    confidence: Floats,
    peptide: Ints,
    rating: Rating,
    verdicts: Ints,
    priority: Floats,
    chosen: Ints,
) -> None:
    for i in range(len(records)):
        record = records[i]
        record["mono_mass"], record["charge"], record["peptide"] = mass[i], charge[i], peptide[i]
        record["intensity"], record["confidence"] = intensity[i], confidence[i]
        record["purity"], record["score"] = rating.windows.purity[i], rating.score[i]
        record["verdict"] = verdicts[i] if verdicts[i] else rating.if_left[i]
    for i in chosen:
        records[i]["verdict"] = Verdict.LISTED.value if priority[i] > LABEL_PRIORITY else rating.if_taken[i]
