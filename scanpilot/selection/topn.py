"""`topn`: the tallest envelopes first, with dynamic exclusion, as instruments choose today."""

from collections.abc import Callable

import numpy as np

from scanpilot.analyzers.compiled import kernel
from scanpilot.method import Method
from scanpilot.scan import ISOTOPE_STEP_DA, Flags, Floats, Ints
from scanpilot.selection.strategy import Rating, Survey
from scanpilot.selection.verdicts import Verdict

# An excluded mass takes this many isotopes on each side with it, in case either reading was off.
EXCLUDED_ISOTOPES = 2
MAX_EXCLUDED = 50_000
MASS, CHARGE, UNTIL_RT_S = range(3)


@kernel
def _is_excluded(mass: Floats, charge: Ints, excluded: Floats, tolerance: float, any_charge: bool) -> Flags:
    hit = np.zeros(len(mass), np.bool_)
    starts = np.searchsorted(excluded[MASS], mass * (1 - tolerance) - EXCLUDED_ISOTOPES * ISOTOPE_STEP_DA)
    for i in range(len(mass)):
        for entry in range(starts[i], excluded.shape[1]):
            apart = excluded[MASS, entry] - mass[i]
            if apart > EXCLUDED_ISOTOPES * ISOTOPE_STEP_DA + tolerance * mass[i]:
                break
            on_isotope = abs(apart - np.rint(apart) * ISOTOPE_STEP_DA) <= tolerance * mass[i]
            hit[i] |= on_isotope and (any_charge or excluded[CHARGE, entry] == charge[i])
    return hit


class TopN:
    weighs_confidence = False

    def __init__(self, method: Method) -> None:
        self.one_charge_per_mass = method.topn.one_charge_per_precursor
        self._exclusion_s, self._width_mz = method.topn.exclusion_s, method.selection.isolation_width
        self._excluded: Floats = np.empty((3, 0))  # by rising mass

    def rate(self, survey: Survey) -> Rating:
        found = survey.found
        self._excluded = self._excluded.compress(self._excluded[UNTIL_RT_S] > survey.rt_s, axis=1)
        excluded = _is_excluded(
            found.mono_mass,
            found.charge,
            self._excluded,
            1e-6 * survey.tolerance_ppm,
            self.one_charge_per_mass,
        )
        return Rating(
            np.where(excluded, 0.0, found.intensity),
            np.full(len(found), Verdict.TALLEST.value),
            np.where(excluded, Verdict.DONE.value, Verdict.NO_SLOT.value),
            survey.windows(np.full(len(found), self._width_mz), self._width_mz, np.zeros(len(found), bool)),
            np.ones(len(found), np.int64),
        )

    def take(self, survey: Survey, rating: Rating, chosen: Ints, confidence: Floats) -> Callable[[int], None]:
        masses = survey.found.mono_mass[chosen]
        added = [masses, survey.found.charge[chosen], np.full(len(chosen), survey.rt_s + self._exclusion_s)]
        merged = np.concatenate([self._excluded, added], axis=1)
        if merged.shape[1] > MAX_EXCLUDED:
            merged = merged[:, np.argsort(merged[UNTIL_RT_S])[-MAX_EXCLUDED:]]
        self._excluded = merged.take(np.argsort(merged[MASS], kind="stable"), axis=1)

        def forget(position: int) -> None:
            self._excluded[UNTIL_RT_S, self._excluded[MASS] == masses[position]] = -np.inf

        return forget
