"""`topn`: the tallest envelopes first, with dynamic exclusion, as instruments choose today."""

import numpy as np

from scanpilot.analyzers.arrays import count_below
from scanpilot.analyzers.compiled import kernel
from scanpilot.analyzers.tolerance import Tolerance, reach
from scanpilot.analyzers.tracking import Records
from scanpilot.method import Method
from scanpilot.method.windows import Widths
from scanpilot.scan import ISOTOPE_STEP_DA, Flags, Floats, Ints
from scanpilot.selection.isolation import Leeway
from scanpilot.selection.strategy import Attempts, Offer, Rating, Survey
from scanpilot.selection.tries import UNLISTED, counts
from scanpilot.selection.verdicts import Verdict

# An excluded mass takes this many isotopes on each side with it, in case either reading was off.
EXCLUDED_ISOTOPES = 2
# The weakest of fewer peaks than this need not be noise.
LEAST_PEAKS_FOR_NOISE = 50
# The noise is the height of the peak at this percentile.
NOISE_PERCENTILE = 10


@kernel
def _is_excluded(
    mass: Floats, order: Ints, charge: Ints, recent: Records, tolerance: Tolerance, any_charge: bool
) -> Flags:
    """`order` sorts the masses."""
    excluded, rising = np.zeros(len(mass), np.bool_), np.empty(len(mass))
    for rank, i in enumerate(order):
        rising[rank] = mass[i]
    for tried in recent:
        if not counts(tried):
            continue
        span_da = EXCLUDED_ISOTOPES * ISOTOPE_STEP_DA + 2 * reach(tolerance, tried["mono_mass"])
        for rank in range(count_below(rising, tried["mono_mass"] - span_da), len(rising)):
            i = order[rank]
            apart_da = mass[i] - tried["mono_mass"]
            if apart_da > span_da:
                break
            isotopes = min(np.rint(abs(apart_da)), EXCLUDED_ISOTOPES)
            on_isotope = abs(abs(apart_da) - isotopes * ISOTOPE_STEP_DA) <= reach(tolerance, mass[i])
            if on_isotope and (any_charge or tried["charge"] == charge[i]):
                excluded[i] = True
    return excluded


class TopN:
    weighs_confidence = False

    def __init__(self, method: Method, widths: Widths) -> None:
        self.one_charge_per_mass = method.topn.one_charge_per_precursor
        self._exclusion_s = method.topn.exclusion_s
        self._width_mz = widths.widest_mz
        self._signal_to_noise = method.topn.signal_to_noise

    def rate(self, survey: Survey, offer: Offer, tries: Records) -> Rating:
        found, count = survey.found, len(survey.found)
        recent = tries[np.searchsorted(tries["rt_s"], survey.rt_s - self._exclusion_s, "right") :]
        excluded = _is_excluded(
            found.mono_mass,
            found.mono_mass.argsort(),
            found.charge,
            recent,
            survey.tolerance,
            self.one_charge_per_mass,
        )
        fixed = Leeway(np.full(count, self._width_mz), self._width_mz, movable=np.zeros(count, bool))
        listed = offer.listed_as != UNLISTED
        is_weak = (found.intensity < self._threshold(survey.peaks.intensity)) & ~listed
        return Rating(
            score=np.where(excluded | is_weak, 0.0, found.intensity * np.where(listed, 1.0, offer.wanted)),
            if_taken=np.full(count, Verdict.TALLEST.value),
            if_left=np.where(
                excluded,
                Verdict.DONE.value,
                np.where(is_weak, Verdict.INTENSITY.value, Verdict.NO_SLOT.value),
            ),
            windows=survey.windows(fixed),
            slots=np.ones(count, np.int64),
        )

    def _threshold(self, heights: Floats) -> float:
        if not self._signal_to_noise or len(heights) < LEAST_PEAKS_FOR_NOISE:
            return 0.0
        rank = len(heights) * NOISE_PERCENTILE // 100
        return self._signal_to_noise * float(np.partition(heights, rank)[rank])

    def count_tries(self, survey: Survey, attempts: Attempts, tries: Records) -> None:
        """The tries themselves are the exclusion list."""

    def recount(self, states: Records, tries: Records, changed: int) -> None:
        """The tries themselves are the exclusion list."""
