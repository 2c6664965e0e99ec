"""A second opinion on the charge of each precursor, from the Fourier transform of the peaks around it.

The peaks of other envelopes are taken out first, or the answer would be the tallest neighbour's charge.
One kind stays: an envelope of the same charge that lies halfway between this one's isotopes. The two
may be one ion of twice the charge, and the transform tells whether their heights run together.
"""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.arrays import count_below, position_of_greatest
from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.envelopes import Envelopes
from scanpilot.analyzers.fourier import PROTEIN_CHARGE, FourierAnalyzer
from scanpilot.analyzers.purity import ISOTOPE_TOLERANCES, Isotopes, Peaks
from scanpilot.analyzers.tolerance import Tolerance, reach
from scanpilot.analyzers.transform import Spans
from scanpilot.method import DetectorSettings
from scanpilot.scan import ISOTOPE_STEP_DA, Floats, Ints

# Narrower than a zoom scan's 4 m/z, since a survey scan has neighbours close by.
WINDOW_MZ = 3.0
# The check knows at least these charges, since a detector that is denied 4+ reads it as 2+.
LEAST_MAX_CHARGE = 6
# No isotope holds more of an envelope than this, so a taller peak is cut down: the rest is another ion's.
TALLEST_SHARE = 0.6
# The factor on an envelope's odds when the two methods disagree. Fitted by benchmarks/fit_crosscheck.py.
DISAGREEMENT_ODDS = 0.67


class SecondOpinion(NamedTuple):
    charge: Ints
    score: Floats
    confidence: Floats


@step
def _isotope_range(isotopes: Isotopes, at: int) -> tuple[float, float]:
    spacing_mz = ISOTOPE_STEP_DA / isotopes.charge[at]
    highest_mz = isotopes.base_mz[at] + (isotopes.peak_count[at] - 0.5) * spacing_mz
    return min(isotopes.mono_mz[at], isotopes.base_mz[at]) - spacing_mz / 2, highest_mz


@step
def _is_in_step(mz: float, origin_mz: float, charge: int, reach_mz: float) -> bool:
    steps = (mz - origin_mz) * charge / ISOTOPE_STEP_DA
    return bool(abs(steps - np.rint(steps)) * ISOTOPE_STEP_DA / charge < reach_mz)


@step
def _is_isotope(mz: float, isotopes: Isotopes, at: int, reach_mz: float) -> bool:
    lowest_mz, highest_mz = _isotope_range(isotopes, at)
    return lowest_mz < mz < highest_mz and _is_in_step(
        mz, isotopes.base_mz[at], isotopes.charge[at], reach_mz
    )


@step
def _is_other_half(isotopes: Isotopes, at: int, other: int, reach_mz: float) -> bool:
    charge = isotopes.charge[at]
    halfway_mz = isotopes.base_mz[at] + ISOTOPE_STEP_DA / (2 * charge)
    return isotopes.charge[other] == charge and _is_in_step(
        isotopes.base_mz[other], halfway_mz, charge, reach_mz
    )


@step
def _take_out_others(window: Peaks, isotopes: Isotopes, at: int, reach_mz: float) -> None:
    for other in range(len(isotopes.charge)):
        lowest_mz, highest_mz = _isotope_range(isotopes, other)
        is_near = lowest_mz < window.mz[-1] and highest_mz > window.mz[0]
        if other == at or not is_near or _is_other_half(isotopes, at, other, reach_mz):
            continue
        for peak, mz in enumerate(window.mz):
            if _is_isotope(mz, isotopes, other, reach_mz) and not _is_isotope(mz, isotopes, at, reach_mz):
                window.intensity[peak] = 0.0


@kernel
def _set_apart(
    peaks: Peaks, isotopes: Isotopes, envelopes: Ints, tolerance: Tolerance, width_mz: float
) -> tuple[Peaks, Spans]:
    """Return a copy of the peaks around each of `envelopes`, without its neighbours', one after another."""
    count = len(envelopes)
    spans = Spans(np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count), width_mz)
    first, total = np.empty(count, np.int64), 0
    for row, at in enumerate(envelopes):
        spans.low_mz[row] = isotopes.base_mz[at] - width_mz / 2
        first[row] = count_below(peaks.mz, spans.low_mz[row])
        spans.starts[row] = total
        total += count_below(peaks.mz, spans.low_mz[row] + width_mz) - first[row]
        spans.ends[row] = total
    apart = Peaks(np.empty(total), np.empty(total))
    for row, at in enumerate(envelopes):
        start, end = spans.starts[row], spans.ends[row]
        window = Peaks(apart.mz[start:end], apart.intensity[start:end])
        for i in range(end - start):
            window.mz[i] = peaks.mz[first[row] + i]
            window.intensity[i] = min(peaks.intensity[first[row] + i], TALLEST_SHARE * isotopes.intensity[at])
        if end > start:
            _take_out_others(window, isotopes, at, ISOTOPE_TOLERANCES * reach(tolerance, spans.low_mz[row]))
    return apart, spans


@kernel
def _weigh(scores: Floats, min_charge: int, charge: Ints, confidence: Floats) -> SecondOpinion:
    opinion = SecondOpinion(np.empty(len(charge), np.int64), np.empty(len(charge)), confidence.copy())
    for i in range(len(charge)):
        best = position_of_greatest(scores[i])
        opinion.charge[i] = min_charge + best
        opinion.score[i] = scores[i, best]
        if opinion.charge[i] != charge[i]:
            lowered = confidence[i] * DISAGREEMENT_ODDS
            opinion.confidence[i] = lowered / (lowered + 1 - confidence[i])
    return opinion


class CrossCheck:
    def __init__(self, settings: DetectorSettings) -> None:
        self._min_charge = settings.min_charge
        window_mz = WINDOW_MZ if settings.min_charge < PROTEIN_CHARGE else None
        max_charge = max(settings.max_charge, LEAST_MAX_CHARGE)
        self.analyzer = FourierAnalyzer(settings.min_charge, max_charge, window_mz)

    def points(
        self, peaks: Peaks, found: Envelopes, envelopes: Ints, tolerance: Tolerance
    ) -> tuple[Peaks, Spans]:
        """Return what is transformed for each of `envelopes`."""
        return _set_apart(peaks, Isotopes.of(found), envelopes, tolerance, self.analyzer.window_mz)

    def of(self, peaks: Peaks, found: Envelopes, envelopes: Ints, tolerance: Tolerance) -> SecondOpinion:
        apart, spans = self.points(peaks, found, envelopes, tolerance)
        scores = self.analyzer.scores_apart(apart.mz, apart.intensity, spans)
        return _weigh(scores, self._min_charge, found.charge[envelopes], found.confidence[envelopes])
