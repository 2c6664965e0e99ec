"""What chance looks like around each peak."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.evidence.parameters import Search, Weights
from scanpilot.scan import Floats

FLOOR_BLOCK = 16
DENSITY_REACH = 10
# How far from its expected place an isotope may lie, in peak widths.
LINK_WIDTHS = 0.8
# In a crowded region that reach shrinks, so that a link arises by chance at most this often.
MAX_CHANCE_LINKS = 0.2
MAX_REACH_MZ = 0.25


class Peaks(NamedTuple):
    mz: Floats
    intensity: Floats
    floor: Floats  # the height of the weakest peaks nearby
    density: Floats  # peaks per m/z
    variance: Floats  # of the position, in squared m/z
    reach: Floats  # the largest error of a link from here, in m/z


@step
def peak_width(mz: float, search: Search) -> float:
    powers = search.width_half_powers
    return float(
        search.width_factor
        * (mz if powers >= 2 else 1.0)
        * (np.sqrt(mz) if powers == 3 else mz if powers == 4 else 1.0)
    )


@kernel
def local_floor(intensity: Floats, floor: Floats) -> None:
    """Set `floor` to the lowest height in each peak's block and the blocks on both sides of it."""
    lowest = np.full((len(intensity) + FLOOR_BLOCK - 1) // FLOOR_BLOCK + 2, np.inf)
    for i in range(len(intensity)):
        lowest[i // FLOOR_BLOCK + 1] = min(lowest[i // FLOOR_BLOCK + 1], intensity[i])
    for i in range(len(intensity)):
        block = i // FLOOR_BLOCK
        floor[i] = min(lowest[block], lowest[block + 1], lowest[block + 2])


@kernel
def describe(mz: Floats, intensity: Floats, search: Search, weights: Weights, room: Floats) -> Peaks:
    count = len(mz)
    peaks = Peaks(mz, intensity, room[0, :count], room[1, :count], room[2, :count], room[3, :count])
    local_floor(intensity, peaks.floor)
    _fill(peaks, search, weights)
    return peaks


@step
def _fill(peaks: Peaks, search: Search, weights: Weights) -> None:
    count = len(peaks.mz)
    for i in range(count):
        low, high = max(i - DENSITY_REACH, 0), min(i + DENSITY_REACH, count - 1)
        # Neighbours that the scan's ends cut off count as empty space.
        span = peaks.mz[high] - peaks.mz[low] + 0.5 * (2 * DENSITY_REACH - (high - low))
        peaks.density[i] = max((high - low) / span, 0.05)
    for i in range(count):
        width = peak_width(peaks.mz[i], search)
        noise = weights.position_noise * peaks.floor[i] / peaks.intensity[i]
        peaks.variance[i] = width * width * (weights.position_variance + noise)
        uncrowded = max(0.5 * MAX_CHANCE_LINKS / peaks.density[i], 0.1 * width)
        peaks.reach[i] = min(LINK_WIDTHS * width, uncrowded, MAX_REACH_MZ)
