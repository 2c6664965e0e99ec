"""What chance looks like around each peak."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.evidence.parameters import SearchSpace, Weights
from scanpilot.analyzers.evidence.scratch import Scratch
from scanpilot.scan import Floats

# The floor is taken over blocks of this many peaks, and the density over this many on each side.
FLOOR_BLOCK, DENSITY_REACH = 16, 10
LEAST_DENSITY = 0.05
# How far from its expected place an isotope may lie, in peak widths.
LINK_WIDTHS = 0.8
# In a crowded region that reach shrinks, so that a link arises by chance at most this often.
MAX_CHANCE_LINKS = 0.2
LEAST_REACH_WIDTHS, MAX_REACH_MZ = 0.1, 0.25


class DescribedPeaks(NamedTuple):
    mz: Floats
    intensity: Floats
    floor: Floats  # the height of the weakest peaks nearby
    density: Floats  # peaks per m/z
    variance: Floats  # of the position, in squared m/z
    reach: Floats  # the largest error of a link from here, in m/z


@step
def peak_width(mz: float, search: SearchSpace) -> float:
    """Return the full width at half height. The cases spare a call to `pow`."""
    if search.width_half_powers == 4:
        return search.width_factor * mz * mz
    if search.width_half_powers == 3:
        return float(search.width_factor * mz * np.sqrt(mz))
    if search.width_half_powers == 2:
        return search.width_factor * mz
    return search.width_factor


@kernel
def _fill_floor(intensity: Floats, floor: Floats) -> None:
    """Set `floor` to the lowest height in each peak's block and the blocks on both sides of it."""
    lowest = np.full((len(intensity) + FLOOR_BLOCK - 1) // FLOOR_BLOCK + 2, np.inf)
    for i in range(len(intensity)):
        lowest[i // FLOOR_BLOCK + 1] = min(lowest[i // FLOOR_BLOCK + 1], intensity[i])
    for i in range(len(intensity)):
        block = i // FLOOR_BLOCK
        floor[i] = min(lowest[block], lowest[block + 1], lowest[block + 2])


@step
def _fill_density(mz: Floats, density: Floats) -> None:
    for i in range(len(mz)):
        low, high = max(i - DENSITY_REACH, 0), min(i + DENSITY_REACH, len(mz) - 1)
        # Neighbours that the scan's ends cut off count as empty space.
        span_mz = mz[high] - mz[low] + 0.5 * (2 * DENSITY_REACH - (high - low))
        density[i] = max((high - low) / span_mz, LEAST_DENSITY)


@step
def _fill_variance_and_reach(peaks: DescribedPeaks, search: SearchSpace, weights: Weights) -> None:
    for i in range(len(peaks.mz)):
        width = peak_width(peaks.mz[i], search)
        noise = weights.position_noise * peaks.floor[i] / peaks.intensity[i]
        peaks.variance[i] = width * width * (weights.position_variance + noise)
        uncrowded = max(0.5 * MAX_CHANCE_LINKS / peaks.density[i], LEAST_REACH_WIDTHS * width)
        peaks.reach[i] = min(LINK_WIDTHS * width, uncrowded, MAX_REACH_MZ)


@kernel
def described(mz: Floats, intensity: Floats, scratch: Scratch) -> DescribedPeaks:
    """Return the peaks with what `describe` has left in `scratch`."""
    rows, count = scratch.descriptions, len(mz)
    return DescribedPeaks(
        mz=mz,
        intensity=intensity,
        floor=rows[0, :count],
        density=rows[1, :count],
        variance=rows[2, :count],
        reach=rows[3, :count],
    )


@kernel
def describe(
    mz: Floats, intensity: Floats, search: SearchSpace, weights: Weights, scratch: Scratch
) -> DescribedPeaks:
    peaks = described(mz, intensity, scratch)
    _fill_floor(intensity, peaks.floor)
    _fill_density(mz, peaks.density)
    _fill_variance_and_reach(peaks, search, weights)
    return peaks
