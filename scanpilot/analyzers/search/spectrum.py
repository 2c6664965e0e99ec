"""A fragment scan made ready for scoring: its telling peaks, and what a match to each is worth."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.search.index import count_below
from scanpilot.analyzers.tolerance import Tolerance, reach
from scanpilot.scan import ISOTOPE_STEP_DA, Floats, Ints

# Below this lie reporter and immonium ions, which say nothing of the order of residues.
LOWEST_MZ = 135.5
MAX_PEAKS = 200
MAX_FRAGMENT_CHARGE = 4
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
    odds: Floats  # how much likelier a fragment is to lie right on the peak than chance would have it
    source: Ints  # the position among the scan's centroids


@step
def closeness(error: float, tolerance: float) -> float:
    """Return the density of a fragment's error, over that of no error: Student's t, 3 degrees of freedom."""
    return 1 / (1 + (ERROR_SCALES * error / tolerance) ** 2) ** 2


@step
def nearest(mz: Floats, wanted: float, within: float) -> int:
    """Return the position of the nearest peak, or -1 if none is close enough."""
    at = count_below(mz, wanted)
    if at > 0 and (at == len(mz) or wanted - mz[at - 1] < mz[at] - wanted):
        at -= 1
    return at if at < len(mz) and abs(mz[at] - wanted) <= within else -1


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


@kernel
def _match_odds(mz: Floats, height: Floats, tolerance: Tolerance) -> Floats:
    odds = np.empty(len(mz))
    mean_weight = np.log(1 + len(mz) / RANK_OFFSET) / len(mz)
    for peak in range(len(mz)):
        taller = near = near_taller = 0
        for other in range(len(mz)):
            is_near = abs(mz[other] - mz[peak]) < NEIGHBOURHOOD_MZ
            is_taller = height[other] > height[peak]
            taller += is_taller
            near += is_near
            near_taller += is_near & is_taller
        # Fragments stand out both in the whole scan and among their neighbours.
        rank = (taller + len(mz) * (near_taller + 0.5) / (near + 1)) / 2
        width_mz = np.pi / 2 * reach(tolerance, mz[peak]) / ERROR_SCALES
        band_mz = min(mz[peak] / FULL_BAND_MZ + 2 * width_mz, 1.0)
        chance = (near + 2) / (2 * NEIGHBOURHOOD_MZ) * width_mz / band_mz + (
            COMMON_FRAGMENT_MZ / mz[peak]
        ) ** 3
        odds[peak] = 1 / (rank + RANK_OFFSET) / mean_weight / chance
    return odds


def prepare(mz: Floats, intensity: Floats, tolerance: Tolerance, excluded_mz: Floats) -> Spectrum:
    """Reduce clean centroids to the tallest monoisotopic peaks."""
    kept, charges = deisotope(mz, intensity, tolerance, excluded_mz)
    source = np.flatnonzero(kept)
    if len(source) > MAX_PEAKS:
        source = np.sort(source[np.argpartition(kept[source], -MAX_PEAKS)[-MAX_PEAKS:]])
    height = np.sqrt(kept[source])
    height /= height.sum()
    return Spectrum(mz[source], height, charges[source], _match_odds(mz[source], height, tolerance), source)


# Immonium ions of H, F, K and Y, and y1 of K and R.
LANDMARKS_MZ = np.array([110.0713, 120.0808, 129.1022, 136.0757, 147.1128, 175.1190])
NEAR_MZ, EXACT_MZ = 0.15, 0.006
# Of an ion trap's near misses, about 1 in 15 is exact by chance; of resolved peaks, most are.
RESOLVED_SHARE = 0.25


class ResolutionWitness:
    """Tells ion-trap scans from resolved ones where a file does not, from all the scans shown to it."""

    def __init__(self) -> None:
        self._near = self._exact = 0

    def is_ion_trap(self, mz: Floats) -> bool:
        light = mz[: mz.searchsorted(LANDMARKS_MZ[-1] + 1), None]
        misses = np.abs(np.concatenate([np.diff(mz) - ISOTOPE_STEP_DA, (light - LANDMARKS_MZ).ravel()]))
        self._near += int(np.count_nonzero(misses < NEAR_MZ))
        # Values that were rounded to two decimals or fewer are exact only by that.
        if np.abs(mz - mz.round(2)).max(initial=0) > 1e-3:
            self._exact += int(np.count_nonzero(misses < EXACT_MZ))
        return bool(self._exact + 1 < RESOLVED_SHARE * self._near)
