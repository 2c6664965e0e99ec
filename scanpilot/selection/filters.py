"""Ruling envelopes out before they are rated."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.purity import Isotopes
from scanpilot.method import Method
from scanpilot.scan import Flags, Floats, Ints
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.selection.matching import Matches
from scanpilot.selection.strategy import Survey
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


@step
def _is_in_any(ranges: Floats, mz: float) -> bool:
    for at in range(len(ranges)):  # noqa: SIM110 (numba has no generator expressions)
        if ranges[at, 0] <= mz <= ranges[at, 1]:
            return True
    return False


@kernel
def _screen(
    of: Isotopes, label_fits: Flags, is_possible: Flags, priority: Floats, criteria: Criteria
) -> Ints:
    verdicts = np.zeros(len(priority), np.int64)
    lowest_mz, highest_mz = criteria.isolable_mz
    for i in range(len(priority)):
        unlisted = priority[i] <= LABEL_PRIORITY
        if not _is_in_any(criteria.mz_ranges, of.mono_mz[i]):
            verdicts[i] = Verdict.MZ.value
        elif unlisted and not criteria.min_charge <= of.charge[i] <= criteria.max_charge:
            verdicts[i] = Verdict.CHARGE.value
        elif unlisted and of.intensity[i] < criteria.min_intensity:
            verdicts[i] = Verdict.INTENSITY.value
        elif unlisted and not label_fits[i]:
            verdicts[i] = Verdict.LABEL.value
        elif unlisted and criteria.only_included:
            verdicts[i] = Verdict.NOT_LISTED.value
        elif not lowest_mz <= of.base_mz[i] <= highest_mz:
            verdicts[i] = Verdict.OUT_OF_REACH.value
        elif not is_possible[i]:
            verdicts[i] = Verdict.NO_ACTIVATION.value
    return verdicts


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

    def apply(self, survey: Survey, is_possible: Flags, matches: Matches) -> Ints:
        """Return why each envelope is ruled out, or OPEN. Preferred labels are given a priority."""
        found, priority = survey.found, matches.priority
        if self._preferred is not None:
            priority[(priority == 0) & self._preferred[found.variant]] = LABEL_PRIORITY
        criteria = self._criteria if survey.resolved else self._criteria._replace(min_charge=1)
        verdicts = _screen(
            Isotopes.of(found), self._label_fits[found.variant], is_possible, priority, criteria
        )
        verdicts[matches.excluded] = Verdict.EXCLUDED.value
        return verdicts
