"""Filters that rule envelopes out before they are scored."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.tracking import Record, Records
from scanpilot.jit.kernels import kernel, step
from scanpilot.method import Method
from scanpilot.scan import Flags, Floats
from scanpilot.selection.candidates.elution import LISTED_COUNTS, UNLISTED, Traces
from scanpilot.selection.candidates.table import NO_LIST_ROW
from scanpilot.selection.candidates.verdicts import Verdict
from scanpilot.selection.limits import InstrumentLimits

# With labelled = "prefer", a labelled envelope ranks above unlisted ones and below every listed one.
LABEL_PRIORITY = 1e-30
# Other priorities may order the listed candidates, but rule none of them out.
LEAST_LISTED_WANTED = 0.1


class Criteria(NamedTuple):
    """The method's filters and the instrument's limits. A listed envelope passes all filters but m/z."""

    min_charge: int
    max_charge: int
    min_mass: float
    max_mass: float
    min_intensity: float
    mz_ranges: Floats
    only_included: bool
    label_fits: Flags  # by variant
    is_preferred: Flags
    lowest_isolable_mz: float
    highest_isolable_mz: float
    can_fragment: Flags  # by fragmentation setting


def criteria_of(
    method: Method, variant_names: tuple[str, ...], limits: InstrumentLimits, can_fragment: Flags
) -> Criteria:
    settings = method.selection
    ranges = [
        (max(low, settings.min_mz), min(high, settings.max_mz))
        for low, high in settings.mz_ranges or [(0.0, np.inf)]
    ]
    labelled = np.array([bool(name) for name in variant_names])
    return Criteria(
        min_charge=settings.min_charge,
        max_charge=settings.max_charge,
        min_mass=settings.min_mass,
        max_mass=settings.max_mass or np.inf,
        min_intensity=settings.min_intensity,
        mz_ranges=np.array(ranges, float),
        only_included=method.lists.only_included,
        label_fits={"only": labelled, "avoid": ~labelled}.get(settings.labelled, np.ones_like(labelled)),
        is_preferred=labelled if settings.labelled == "prefer" else np.zeros_like(labelled),
        lowest_isolable_mz=float(limits.min_mz),
        highest_isolable_mz=float(limits.max_mz),
        can_fragment=can_fragment,
    )


@step
def _is_in_any(ranges: Floats, mz: float) -> bool:
    for at in range(len(ranges)):  # noqa: SIM110 (numba has no generator expressions)
        if ranges[at, 0] <= mz <= ranges[at, 1]:
            return True
    return False


@step
def _verdict_by_method(row: Record, criteria: Criteria) -> int:
    if not _is_in_any(criteria.mz_ranges, row["mono_mz"]):
        return Verdict.MZ.value
    if row["priority"] > LABEL_PRIORITY:
        return Verdict.OPEN.value
    if row["known_charge"] and not criteria.min_charge <= row["charge"] <= criteria.max_charge:
        return Verdict.CHARGE.value
    if row["known_charge"] and not criteria.min_mass <= row["mono_mass"] <= criteria.max_mass:
        return Verdict.MASS.value
    if row["intensity"] < criteria.min_intensity:
        return Verdict.INTENSITY.value
    if not criteria.label_fits[row["variant"]]:
        return Verdict.LABEL.value
    if not criteria.only_included:
        return Verdict.OPEN.value
    is_scheduled = row["if_unwanted"] == Verdict.ON_SCHEDULE.value
    return Verdict.ON_SCHEDULE.value if is_scheduled else Verdict.NOT_LISTED.value


@step
def _verdict(row: Record, state: Record, criteria: Criteria) -> int:
    if row["is_excluded"]:
        return Verdict.EXCLUDED.value
    by_method = _verdict_by_method(row, criteria)
    if by_method != Verdict.OPEN.value:
        return by_method
    if not criteria.lowest_isolable_mz <= row["base_mz"] <= criteria.highest_isolable_mz:
        return Verdict.OUT_OF_REACH.value
    if not criteria.can_fragment[row["fragmentation"]]:
        return Verdict.NO_ACTIVATION.value
    return Verdict.IDENTIFIED.value if state["identified"] else Verdict.OPEN.value


@kernel
def screen(traces: Traces, criteria: Criteria, table: Records) -> bool:
    """Apply the filters, and give preferred labels a priority. Tell whether any candidate has one."""
    has_priorities = False
    for i in range(len(table)):
        row = table[i]
        if row["priority"] == 0 and criteria.is_preferred[row["variant"]]:
            row["priority"] = LABEL_PRIORITY
        row["verdict"] = _verdict(row, traces.states[traces.row[i]], criteria)
        row["slots"] = row["least_slots"]
        row["listed_as"] = UNLISTED
        if row["list_row"] != NO_LIST_ROW:
            row["wanted"] = max(row["wanted"], LEAST_LISTED_WANTED)
            row["listed_as"] = min(row["charge"], LISTED_COUNTS - 1) if row["names_charge"] else 0
        has_priorities |= row["priority"] > 0
    return has_priorities
