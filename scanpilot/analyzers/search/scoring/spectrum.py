"""A fragment scan prepared for scoring: its informative peaks, and the odds of a match to each."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.tolerance import Tolerance, reach
from scanpilot.jit.kernels import kernel, stage, step
from scanpilot.scan import ISOTOPE_STEP_DA, Floats, Ints

# Below this lie reporter and immonium ions, which say nothing of the order of residues.
LOWEST_MZ = 135.5
MAX_PEAKS = 200
MAX_FRAGMENT_CHARGE = 4
# Peaks are found through a table up to this m/z, and one by one beyond.
LOOKUP_MZ = 2048
# A peptide's second isotope is as tall as its first at this mass.
EVEN_ISOTOPES_DA = 1800.0
# Peaks are ranked, and their density is taken, within this much m/z on each side.
NEIGHBOURHOOD_MZ = 60.0
# The share of peaks that are a peptide's fragments falls as 1 / (rank + this), tallest first.
RANK_OFFSET = 12.0
# Fragments crowd into a band near each whole mass, which is 1 m/z wide at this m/z and narrower below.
FULL_BAND_MZ = 3000.0
# Light fragments have so few compositions that any peptide may share one: (this / m/z) ** 3 do.
COMMON_FRAGMENT_MZ = 100.0
# The tolerance is this many times the scale of the fragments' errors.
ERROR_SCALES = 2.5


class Spectrum(NamedTuple):
    """Peaks by rising m/z."""

    mz: Floats  # corrected for the mass error known so far
    height: Floats  # the root of the intensity, as a share of that of all peaks
    charge: Ints  # 0 where no isotope tells it
    odds: Floats  # the likelihood ratio of a fragment right on the peak, against a random match
    source: Ints  # the position among the scan's centroids
    first_from: Ints  # [whole m/z]: the first peak from there up


@step
def closeness(error: float, tolerance: float) -> float:
    """Return the density of a fragment's error, over that of no error: Student's t, 3 degrees of freedom."""
    return 1 / (1 + (ERROR_SCALES * error / tolerance) ** 2) ** 2


@step
def nearest(spectrum: Spectrum, wanted: float, within: float) -> int:
    """Return the position of the nearest peak, or -1 if none is close enough."""
    peak = spectrum.first_from[min(max(int(wanted - within), 0), len(spectrum.first_from) - 1)]
    best = -1
    while peak < len(spectrum.mz) and spectrum.mz[peak] <= wanted + within:
        if wanted - spectrum.mz[peak] <= within:
            best, within = peak, abs(spectrum.mz[peak] - wanted)
        peak += 1
    return best


@step
def _next_isotope(mz: Floats, intensity: Floats, peak: int, charge: int, number: int, within: float) -> int:
    """Return the isotope after a peak, if its height suits that of isotope `number`, or else -1."""
    wanted = mz[peak] + ISOTOPE_STEP_DA / charge
    expected = mz[peak] * charge / EVEN_ISOTOPES_DA / number
    for at in range(peak + 1, len(mz)):
        if mz[at] > wanted + within:
            break
        if mz[at] >= wanted - within and intensity[at] < (2 * expected + 0.3) * intensity[peak]:
            return at
    return -1


@kernel
def deisotope(
    mz: Floats, intensity: Floats, tolerance: Tolerance, excluded_mz: Floats
) -> tuple[Floats, Ints]:
    """Return each peak's intensity, 0 for isotopes and within the rows of `excluded_mz`, and its charge."""
    kept, charges = intensity.copy(), np.zeros(len(mz), np.int64)
    is_resolved = tolerance.da == 0
    for peak in range(len(mz)):
        within = reach(tolerance, mz[peak]) * (1.0 if is_resolved else 0.5)
        for charge in range(MAX_FRAGMENT_CHARGE if is_resolved else 1, 0, -1):
            if kept[peak] == 0 or charges[peak]:
                break
            number, isotope = 1, _next_isotope(mz, intensity, peak, charge, 1, within)
            while isotope >= 0:
                kept[isotope] = 0.0
                charges[peak] = charge if is_resolved else 0
                number += 1
                isotope = _next_isotope(mz, intensity, isotope, charge, number, within) if is_resolved else -1
        if mz[peak] < LOWEST_MZ:
            kept[peak] = 0.0
        for row in range(len(excluded_mz)):
            if excluded_mz[row, 0] <= mz[peak] <= excluded_mz[row, 1]:
                kept[peak] = 0.0
    return kept, charges


@step
def _count_above(values: Floats, level: float) -> int:
    count = 0
    for at in range(len(values)):
        count += values[at] > level
    return count


@stage
def _match_odds(mz: Floats, height: Floats, tolerance: Tolerance) -> Floats:
    odds = np.empty(len(mz))
    mean_weight = np.log(1 + len(mz) / RANK_OFFSET) / len(mz)
    low = high = 0
    for peak in range(len(mz)):
        while mz[low] <= mz[peak] - NEIGHBOURHOOD_MZ:
            low += 1
        while high < len(mz) and mz[high] < mz[peak] + NEIGHBOURHOOD_MZ:
            high += 1
        near = high - low
        taller, near_taller = _count_above(height, height[peak]), _count_above(height[low:high], height[peak])
        # Fragments stand out both in the whole scan and among their neighbours.
        rank = (taller + len(mz) * (near_taller + 0.5) / (near + 1)) / 2
        width_mz = np.pi / 2 * reach(tolerance, mz[peak]) / ERROR_SCALES
        band_mz = min(mz[peak] / FULL_BAND_MZ + 2 * width_mz, 1.0)
        by_chance = (near + 2) / (2 * NEIGHBOURHOOD_MZ) * width_mz / band_mz + (
            COMMON_FRAGMENT_MZ / mz[peak]
        ) ** 3
        odds[peak] = 1 / (rank + RANK_OFFSET) / mean_weight / by_chance
    return odds


@kernel
def _spectrum(mz: Floats, intensity: Floats, charges: Ints, source: Ints, tolerance: Tolerance) -> Spectrum:
    kept_mz, height, charge = np.empty(len(source)), np.empty(len(source)), np.empty(len(source), np.int64)
    first_from, whole_mz, total = np.empty(LOOKUP_MZ, np.int64), 0, 0.0
    for peak, at in enumerate(source):
        kept_mz[peak], height[peak], charge[peak] = mz[at], np.sqrt(intensity[at]), charges[at]
        total += height[peak]
        while whole_mz <= min(mz[at], LOOKUP_MZ - 1):
            first_from[whole_mz] = peak
            whole_mz += 1
    for peak in range(len(source)):
        height[peak] /= total
    first_from[whole_mz:] = len(source)
    return Spectrum(kept_mz, height, charge, _match_odds(kept_mz, height, tolerance), source, first_from)


def prepare(mz: Floats, intensity: Floats, tolerance: Tolerance, excluded_mz: Floats) -> Spectrum:
    """Reduce clean centroids to the tallest monoisotopic peaks."""
    kept, charges = deisotope(mz, intensity, tolerance, excluded_mz)
    source = kept.nonzero()[0]
    if len(source) > MAX_PEAKS:
        source = np.sort(source[kept[source].argpartition(-MAX_PEAKS)[-MAX_PEAKS:]])
    return _spectrum(mz, kept, charges, source, tolerance)
