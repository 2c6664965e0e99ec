"""Ruling envelopes out before they are rated."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.purity import Isotopes
from scanpilot.method import Method
from scanpilot.scan import Flags, Floats, Ints
from scanpilot.selection.elution import Traces
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.selection.matching import Matches
from scanpilot.selection.strategy import Survey
from scanpilot.selection.tries import LISTED_COUNTS, UNLISTED
from scanpilot.selection.verdicts import Verdict

# With labelled = "prefer", a labelled envelope ranks above unlisted ones and below every listed one.
LABEL_PRIORITY = 1e-30


class Criteria(NamedTuple):
    min_charge: int
    max_charge: int
    min_intensity: float
    mz_ranges: Floats
    only_included: bool
    isolable_mz: tuple[float, float]


class Screening(NamedTuple):
    verdict: Ints  # why each envelope is ruled out, or OPEN
    allowed: Flags
    listed_as: Ints  # as in `Offer`


@step
def _is_in_any(ranges: Floats, mz: float) -> bool:
    for at in range(len(ranges)):  # noqa: SIM110 (numba has no generator expressions)
        if ranges[at, 0] <= mz <= ranges[at, 1]:
            return True
    return False


@step
def _verdict_by_method(of: Isotopes, i: int, is_listed: bool, label_fits: bool, criteria: Criteria) -> int:
    if not _is_in_any(criteria.mz_ranges, of.mono_mz[i]):
        return Verdict.MZ.value
    if is_listed:
        return Verdict.OPEN.value
    if not criteria.min_charge <= of.charge[i] <= criteria.max_charge:
        return Verdict.CHARGE.value
    if of.intensity[i] < criteria.min_intensity:
        return Verdict.INTENSITY.value
    if not label_fits:
        return Verdict.LABEL.value
    return Verdict.NOT_LISTED.value if criteria.only_included else Verdict.OPEN.value


@kernel
def _screen(
    of: Isotopes, traces: Traces, label_fits: Flags, is_possible: Flags, matches: Matches, criteria: Criteria
) -> Screening:
    count = len(label_fits)
    screening = Screening(np.empty(count, np.int64), np.empty(count, np.bool_), np.full(count, UNLISTED))
    lowest_mz, highest_mz = criteria.isolable_mz
    for i in range(count):
        verdict = _verdict_by_method(of, i, matches.priority[i] > LABEL_PRIORITY, label_fits[i], criteria)
        if matches.excluded[i]:
            verdict = Verdict.EXCLUDED.value
        elif verdict == Verdict.OPEN.value:
            if not lowest_mz <= of.base_mz[i] <= highest_mz:
                verdict = Verdict.OUT_OF_REACH.value
            elif not is_possible[i]:
                verdict = Verdict.NO_ACTIVATION.value
            elif traces.states[traces.row[i]]["identified"]:
                verdict = Verdict.IDENTIFIED.value
        screening.verdict[i] = verdict
        screening.allowed[i] = verdict == Verdict.OPEN.value
        if matches.row[i] >= 0:
            screening.listed_as[i] = min(of.charge[i], LISTED_COUNTS - 1) if matches.names_charge[i] else 0
    return screening


class Filters:
    """The method's filters and the instrument's limits. A listed envelope passes all filters but m/z."""

    def __init__(self, method: Method, variant_names: tuple[str, ...], limits: InstrumentLimits) -> None:
        settings = method.selection
        ranges = [
            (max(low, settings.min_mz), min(high, settings.max_mz))
            for low, high in settings.mz_ranges or [(0.0, np.inf)]
        ]
        self._criteria = Criteria(
            min_charge=settings.min_charge,
            max_charge=settings.max_charge,
            min_intensity=settings.min_intensity,
            mz_ranges=np.array(ranges, float),
            only_included=method.lists.only_included,
            isolable_mz=(float(limits.min_mz), float(limits.max_mz)),
        )
        labelled = np.array([bool(name) for name in variant_names])
        self._label_fits = {"only": labelled, "avoid": ~labelled}.get(
            settings.labelled, np.ones_like(labelled)
        )
        self._preferred = labelled if settings.labelled == "prefer" else None

    def apply(self, survey: Survey, is_possible: Flags, matches: Matches) -> Screening:
        """Preferred labels are given a priority."""
        found, priority = survey.found, matches.priority
        if self._preferred is not None:
            priority[(priority == 0) & self._preferred[found.variant]] = LABEL_PRIORITY
        criteria = self._criteria if survey.resolved else self._criteria._replace(min_charge=1)
        label_fits = self._label_fits[found.variant]
        return _screen(Isotopes.of(found), survey.traces, label_fits, is_possible, matches, criteria)
