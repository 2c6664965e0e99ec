"""What an ion-trap CID spectrum says about its precursor's charge.

The three determinants are those of the poster "Intact Peptide Charge Determination from Ion Trap
MS/MS": where the peaks lie, complementary pairs, and the spacing of neutral losses. Each count of
pairs is taken as its excess over the same count at meaningless distances.
"""

import itertools

import numpy as np

from scanpilot.analyzers.charge.prominence import prominences, tallest
from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.residues import AMMONIA_DA, WATER_DA
from scanpilot.scan import PROTON_DA, Floats

CHARGES = (1, 2, 3, 4)
COMMON_RESIDUES_DA = (
    57.02,
    71.04,
    87.03,
    97.05,
    99.07,
    101.05,
    113.08,
    114.04,
    115.03,
    128.08,
    129.04,
    147.07,
    163.06,
)
MAX_PEAKS = 100
# An ion trap's centroids agree to about this, in m/z.
TOLERANCE_MZ, BINS_PER_MZ, MAX_MZ = 0.45, 10, 4000
# In multiples of the precursor's m/z: the poster's five ranges, and finer ones.
POSTER_RANGES = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0)
FINE_RANGES = (0.0, 0.4, 0.6, 0.8, 0.93, 1.02, 1.15, 1.3, 1.5, 1.75, 2.01, 2.4, 99.0)
QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9, 0.98)
# The charges of two complementary fragments, and of their precursor.
SPLITS = ((1, 1, 2), (1, 2, 3), (1, 3, 4), (2, 2, 4), (1, 1, 3), (1, 1, 1), (1, 2, 4))
GRID_RANGES = ((0.0, 0.7), (0.7, 0.97), (1.02, 1.25), (1.25, 1.5), (1.5, 9.0), (1.02, 9.0))
# A precursor measured by the ion trap itself may be off by this, in m/z.
PRECURSOR_ERROR_MZ = 0.8
FEW_PEAKS, PROMINENT_PEAKS = 30, 60
SIDES = ("below", "above")

NAMES = (
    "log precursor m/z",
    "log peaks",
    "share of the ten tallest",
    "highest m/z",
    *(f"height from {low:g} to {high:g}" for low, high in itertools.pairwise(FINE_RANGES)),
    *(f"m/z at quantile {quantile:g}" for quantile in QUANTILES),
    *(f"loss pairs from {low:g} to {high:g}" for low, high in itertools.pairwise(POSTER_RANGES)),
    *(
        f"complements {a}+ and {b}+ of {z}+{loss}"
        for a, b, z in SPLITS
        for loss in ("", " less water", " nearby", " nearby among the tallest", " nearby among the prominent")
    ),
    *(f"on the grid of {z}+ from {low:g} to {high:g}" for low, high in GRID_RANGES for z in (1, 2)),
    *(f"loss spacing {z}+ {side}" for side in SIDES for z in (1, 2, 3)),
    *(f"residue spacing {z}+ {side}" for side in SIDES for z in (1, 2)),
    *(f"isotope spacing {z}+ {side}" for side in SIDES for z in (1, 2)),
    *(f"1+ and 2+ twins {side}" for side in SIDES),
    *(f"precursor loses {what} as {z}+" for z in CHARGES for what in ("one", "two")),
    *(f"height past the last fragment of {z}+" for z in CHARGES[:3]),
    *(f"mass defect as {z}+" for z in CHARGES),
)


@kernel
def _grid(mz: Floats, height: Floats) -> Floats:
    """Return a table of how strongly a peak is present at each m/z."""
    grid = np.zeros(int(min(mz[-1] + 2, MAX_MZ) * BINS_PER_MZ) + 1)
    for i in range(len(mz)):
        low, high = int((mz[i] - TOLERANCE_MZ) * BINS_PER_MZ), int((mz[i] + TOLERANCE_MZ) * BINS_PER_MZ)
        for at in range(max(low, 1), min(high + 1, len(grid) - 1)):
            grid[at] = max(
                grid[at], height[i] * (1 - ((at / BINS_PER_MZ - mz[i]) / (TOLERANCE_MZ + 0.15)) ** 2)
            )
    return grid


@step
def _at(grid: Floats, mz: float) -> float:
    return float(grid[np.uint32(min(max(mz * BINS_PER_MZ + 0.5, 0.0), len(grid) - 1.0))])


@step
def _pairs(grid: Floats, mz: Floats, height: Floats, slope: float, offset: float) -> float:
    """Return how much of the spectrum has a partner at `offset + slope * m/z`."""
    total = 0.0
    for i in range(len(mz)):
        partner = offset + slope * mz[i]
        total += min(height[i], _at(grid, partner)) * (abs(partner - mz[i]) > 0.3)
    return total


@step
def _excess(grid: Floats, mz: Floats, height: Floats, slope: float, offset: float, step_mz: float) -> float:
    """Compare those pairs with the ones a few steps to either side."""
    usual = 0.0
    for steps in (-7, -5, -3, 3, 5, 7):
        usual += _pairs(grid, mz, height, slope, offset + steps * step_mz) / 6
    return float((_pairs(grid, mz, height, slope, offset) - usual) / np.sqrt(usual + 0.01))


@step
def _best_nearby(
    grid: Floats, mz: Floats, height: Floats, first: int, second: int, total: float, reach: float
) -> float:
    """Return the best count of complements, with and without water, within `reach` of their expected sum.

    It is taken as the excess over the best of an equal stretch where none is expected.
    """
    slope, best, usual = -first / second, 0.0, 0.0
    for at in range(int(reach * 4) + 1):
        offset = total - reach + at / 2
        for shift in (0.0, 9.0):
            count = _pairs(grid, mz, height, slope, (offset + shift) / second)
            count += 0.5 * _pairs(grid, mz, height, slope, (offset + shift - WATER_DA) / second)
            best, usual = (best, max(usual, count)) if shift else (max(best, count), usual)
    return float((best - usual) / np.sqrt(usual + 0.02))


@kernel
def cid_features(all_mz: Floats, intensity: Floats, precursor_mz: float) -> Floats:
    """Return the features in the order of NAMES. There must be a peak, and peaks must be clean."""
    mz, height = tallest(all_mz, intensity, MAX_PEAKS)
    few_mz, few_height = tallest(all_mz, intensity, FEW_PEAKS)
    local_mz, local_height = tallest(all_mz, prominences(all_mz, intensity), PROMINENT_PEAKS)
    few_grid, local_grid = _grid(few_mz, few_height), _grid(local_mz, local_height)
    grid, relative, middle = _grid(mz, height), mz / precursor_mz, np.searchsorted(mz, precursor_mz)
    found = [np.log(precursor_mz), np.log(len(all_mz)), np.sort(height)[-10:].sum(), min(relative[-1], 4.0)]
    below = np.concatenate((np.zeros(1), np.cumsum(height)))
    for k in range(len(FINE_RANGES) - 1):
        share = (
            below[np.searchsorted(relative, FINE_RANGES[k + 1])]
            - below[np.searchsorted(relative, FINE_RANGES[k])]
        )
        found.append(np.sqrt(max(share, 0.0)))
    for quantile in QUANTILES:
        found.append(relative[np.searchsorted(below[1:], quantile)])

    for k in range(len(POSTER_RANGES) - 1):
        low, high = (
            np.searchsorted(relative, POSTER_RANGES[k]),
            np.searchsorted(relative, POSTER_RANGES[k + 1]),
        )
        paired = 0.0
        for z in (1, 2, 3):
            for loss in (WATER_DA, AMMONIA_DA):
                paired += _pairs(grid, mz[low:high], height[low:high], 1.0, -loss / z)
        found.append(np.sqrt(paired))

    for first, second, z in SPLITS:
        total = z * (precursor_mz - PROTON_DA) + (first + second) * PROTON_DA
        for loss in (0.0, WATER_DA):
            found.append(_excess(grid, mz, height, -first / second, (total - loss) / second, 1.0))
        found.append(_best_nearby(grid, mz, height, first, second, total, z * PRECURSOR_ERROR_MZ))
        found.append(_best_nearby(few_grid, few_mz, few_height, first, second, total, z * PRECURSOR_ERROR_MZ))

        found.append(
            _best_nearby(local_grid, local_mz, local_height, first, second, total, z * PRECURSOR_ERROR_MZ)
        )

    # Peptide masses cluster near whole numbers, so 1+ fragments keep to a grid that half of the 2+ miss.
    phase = np.exp(2j * np.pi / 1.0005 * mz)
    for start, end in GRID_RANGES:
        low, high = np.searchsorted(relative, start), np.searchsorted(relative, end)
        weight = height[low:high] / (height[low:high].sum() + 0.02)
        found.append(abs((weight * phase[low:high]).sum()))
        found.append(abs((weight * phase[low:high] * phase[low:high]).sum()))

    sides = ((mz[:middle], height[:middle]), (mz[middle:], height[middle:]))
    for side_mz, side_height in sides:
        for z in (1, 2, 3):
            losses = 0.0
            for loss in (WATER_DA, AMMONIA_DA):
                losses += _excess(grid, side_mz, side_height, 1.0, -loss / z, 1.5 / z)
            found.append(losses)
    for side_mz, side_height in sides:
        for z in (1, 2):
            residues = 0.0
            for residue in COMMON_RESIDUES_DA:
                residues += _pairs(grid, side_mz, side_height, 1.0, residue / z)
                residues -= _pairs(grid, side_mz, side_height, 1.0, (residue + 7) / z)
            found.append(residues)
    for side_mz, side_height in sides:
        for spacing in (1.0, 0.5):
            found.append(np.sqrt(_pairs(grid, side_mz, side_height, 1.0, spacing)))
    for side_mz, side_height in sides:
        found.append(_excess(grid, side_mz, side_height, 2.0, -PROTON_DA, 1.0))

    for z in CHARGES:
        for losses in (1, 2):
            lost = max(
                _at(grid, precursor_mz - losses * WATER_DA / z),
                _at(grid, precursor_mz - (losses * WATER_DA - 1) / z),
            )
            found.append(np.sqrt(lost))
    for z in (1, 2, 3):
        # The heaviest fragment lacks at least a residue, and all the precursor's other charges.
        found.append(np.sqrt(max(1 - below[np.searchsorted(mz, z * precursor_mz - 50 * (z > 1) + 5)], 0.0)))
    for z in CHARGES:
        nominal = z * (precursor_mz - PROTON_DA) / 1.0005
        found.append(np.exp(-(((nominal - np.rint(nominal)) / 0.12) ** 2)))
    return np.array(found)
