"""Tact (Tabb et al., JASMS 2006), with the charge ladders that its conclusion asks for."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.fourier import PROTEIN_WINDOW_MZ, FourierAnalyzer
from scanpilot.scan import PROTON_DA, Floats, Ints

MAX_WINDOWS = 600
# A ladder is followed this many charges each way, until a rung is missing.
RUNGS = 12
# Two packets' masses agree within this many Da, and this many more for each root of a Da: the tallest
# isotope wanders in a wide packet.
AGREEMENT_DA, AGREEMENT_PER_ROOT_DA = 0.8, 0.025
# What a rung is worth beside its Fourier score, just by being in place at a fitting height.
RUNG_WORTH = 0.35
# A Fourier score that isotopes at the wrong spacing reach by chance.
CHANCE_SCORE = 0.3
# Neighbouring charge states differ in height by less than this factor.
SMOOTH_RATIO = 3.0


class Packets(NamedTuple):
    """The strongest windows of a scan, by rising m/z."""

    apex: Ints  # the tallest peak
    center_mz: Floats
    height: Floats
    fourier_charge: Ints  # from the spacing alone
    charge: Ints  # after the ladders have had their say
    score: Floats  # the Fourier score of that charge
    rungs: Ints  # the other charge states found in line with it
    support: Floats


@kernel
def _strongest_windows(mz: Floats, intensity: Floats) -> tuple[Ints, Floats, Floats]:
    """Return the apex, the centre of gravity and the height of the strongest windows that do not overlap."""
    blocked, is_apex, count = np.zeros(len(mz), np.bool_), np.zeros(len(mz), np.bool_), 0
    for peak in np.argsort(-intensity):
        if not blocked[peak] and count < MAX_WINDOWS:
            is_apex[peak], count = True, count + 1
            blocked[
                np.searchsorted(mz, mz[peak] - PROTEIN_WINDOW_MZ) : np.searchsorted(
                    mz, mz[peak] + PROTEIN_WINDOW_MZ
                )
            ] = True
    apexes, centers = np.flatnonzero(is_apex), np.empty(count)
    for at, peak in enumerate(apexes):
        low, high = (
            np.searchsorted(mz, mz[peak] - 0.35 * PROTEIN_WINDOW_MZ),
            np.searchsorted(mz, mz[peak] + 0.35 * PROTEIN_WINDOW_MZ),
        )
        weights = (intensity[low:high] / intensity[peak]) ** 2
        centers[at] = (mz[low:high] * weights).sum() / weights.sum()
    return apexes, centers, intensity[apexes]


@step
def _rung_at(center_mz: Floats, place: float, reach: float) -> int:
    above = min(int(np.searchsorted(center_mz, place)), len(center_mz) - 1)
    nearest = above - 1 if above and place - center_mz[above - 1] < center_mz[above] - place else above
    return nearest if abs(center_mz[nearest] - place) <= reach else -1


@step
def _ladder(
    center_mz: Floats, height: Floats, scores: Floats, min_charge: int, adduct: float, at: int, charge: int
) -> tuple[float, int]:
    """Return the support of the charge states next to a packet, and their number.

    The first gap ends a ladder. That is what tells harmonics apart: at twice the true charge every
    other rung is missing, and at half of it the rungs have the wrong spacing.
    """
    mass = (center_mz[at] - adduct) * charge
    agreement_da = AGREEMENT_DA + AGREEMENT_PER_ROOT_DA * np.sqrt(max(mass, 0.0))
    support, rungs = 0.0, 0
    for direction in (-1, 1):
        last = at
        for other in range(charge + direction, charge + direction * (RUNGS + 1), direction):
            rung = (
                _rung_at(center_mz, mass / other + adduct, agreement_da / other)
                if 0 <= other - min_charge < scores.shape[1]
                else -1
            )
            if rung < 0:
                break
            smooth = min(SMOOTH_RATIO * min(height[rung] / height[last], height[last] / height[rung]), 1.0)
            closeness = 1 - (((center_mz[rung] - adduct) * other - mass) / agreement_da) ** 2
            support += smooth * (
                RUNG_WORTH * closeness + max(scores[rung, other - min_charge] - CHANCE_SCORE, 0.0)
            )
            last, rungs = rung, rungs + 1
    return support, rungs


@kernel
def _choose_charges(
    center_mz: Floats, height: Floats, scores: Floats, min_charge: int, adduct: float
) -> tuple[Ints, Floats, Ints, Floats]:
    count = len(center_mz)
    charges, chosen, rungs, best = (
        np.zeros(count, np.int64),
        np.zeros(count),
        np.zeros(count, np.int64),
        np.full(count, -1.0),
    )
    for at in range(count):
        for column in range(scores.shape[1]):
            support, found = _ladder(center_mz, height, scores, min_charge, adduct, at, min_charge + column)
            # A packet's own spacing counts double, so that a clear one is not outvoted by chance.
            support += 2 * scores[at, column] ** 2
            if support > best[at]:
                charges[at], chosen[at], rungs[at], best[at] = (
                    min_charge + column,
                    scores[at, column],
                    found,
                    support,
                )
    return charges, chosen, rungs, best


class Tact:
    """Not for two threads."""

    def __init__(self, min_charge: int, max_charge: int) -> None:
        self._min_charge, self._analyzer = (
            min_charge,
            FourierAnalyzer(min_charge, max_charge, PROTEIN_WINDOW_MZ),
        )

    def packets(self, mz: Floats, intensity: Floats, polarity: int = 1) -> Packets:
        """Points must be clean; they may be centroids or a profile."""
        apex, center_mz, height = _strongest_windows(mz, intensity)
        scores = self._analyzer.scores(mz, intensity, center_mz)
        # A lone peak has a flat transform, which fits every charge a little and none of them well.
        lone = (
            np.diff(
                np.searchsorted(mz, center_mz[:, None] + [-PROTEIN_WINDOW_MZ / 2, PROTEIN_WINDOW_MZ / 2])
            )[:, 0]
            < 3
        )
        scores[lone] = 0
        chosen = _choose_charges(center_mz, height, scores, self._min_charge, polarity * PROTON_DA)
        return Packets(apex, center_mz, height, self._min_charge + scores.argmax(1), *chosen)
