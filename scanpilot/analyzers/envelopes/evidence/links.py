"""Which peaks lie an isotope apart: Hardklör's QuickCharge, for all charges in linear time."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.arrays import fill
from scanpilot.analyzers.envelopes.evidence.context import (
    LINK_WIDTHS,
    MAX_REACH_MZ,
    DescribedPeaks,
    peak_width,
)
from scanpilot.analyzers.envelopes.evidence.hints import Due, PositionError
from scanpilot.analyzers.envelopes.evidence.parameters import SearchSpace
from scanpilot.analyzers.envelopes.evidence.scratch import (
    BINS_PER_PEAK,
    SPARE_BINS,
    Indices,
    Scratch,
    Unsigned,
)
from scanpilot.analyzers.envelopes.table import CHARGE, ODDS, PEAK_COUNT
from scanpilot.jit.kernels import stage, step
from scanpilot.scan import ISOTOPE_STEP_DA, Floats

LOOKUP_BLOCK = 128
# Position errors are learned from at most this many links, evenly spread.
SAMPLED_LINKS = 800
# With errors capped here, the mean of |error| / sd is one under the heavy-tailed law that scoring uses.
MAX_ERROR_SDS = 4.0
# An envelope updates the run's m/z error if it has this many peaks, and these odds.
TEACHING_PEAKS, TEACHING_ODDS = 3, 30.0


class Links(NamedTuple):
    """`following[charge, peak]` is the peak an isotope above, or -1. The others list each link once."""

    following: Indices
    start: Unsigned
    charge: Unsigned


class Grid(NamedTuple):
    """Even bins of m/z. Each holds the lowest peak that is in reach of it, or -1."""

    peak: Indices
    low_mz: float
    bins_per_mz: float


@step
def _bin(grid: Grid, mz: float) -> np.uint64:
    return np.uint64((mz - grid.low_mz) * grid.bins_per_mz)


@step
def _fill_grid(grid: Grid, peaks: DescribedPeaks, slack_da: float) -> None:
    fill(grid.peak, -1)
    for peak in range(len(peaks.mz) - 1, -1, -1):
        reach_mz = peaks.reach[peak] + slack_da
        first, last = _bin(grid, peaks.mz[peak] - reach_mz), _bin(grid, peaks.mz[peak] + reach_mz)
        # Most peaks cover three bins or fewer, and so never enter the loop.
        grid.peak[first] = grid.peak[min(first + np.uint64(1), last)] = grid.peak[last] = peak
        for between in range(first + np.uint64(2), last):
            grid.peak[between] = peak


@step
def _nearest_from(mz: Floats, lowest: int, target_mz: float) -> np.uint32:
    nearest = np.uint32(lowest)
    while nearest + 1 < len(mz) and mz[nearest + 1] - target_mz < target_mz - mz[nearest]:
        nearest = np.uint32(nearest + 1)
    return nearest


@step
def _look_up(mz: Floats, grid: Grid, search: SearchSpace, following: Indices) -> None:
    """Fill `following` from the grid, block by block, so that its bins stay cached for all charges."""
    for first in range(0, len(mz), LOOKUP_BLOCK):
        block_mz = mz[first : first + LOOKUP_BLOCK]
        for charge in range(search.min_charge, search.max_charge + 1):
            found, spacing_mz = following[charge, first : first + LOOKUP_BLOCK], ISOTOPE_STEP_DA / charge
            for peak in range(len(block_mz)):
                found[peak] = grid.peak[_bin(grid, block_mz[peak] + spacing_mz)]


@step
def _link_charge(peaks: DescribedPeaks, charge: int, slack_da: float, links: Links, listed: int) -> int:
    """Add the links of one charge after the `listed` ones, and return the new number.

    Whether a peak has a partner is as good as random. So the lists are written without a branch: every
    entry is stored, and the count moves on only past those to keep. With plain `if`s here and in
    `screen`, detection on recorded Orbitrap scans takes a tenth longer.
    """
    mz, following = peaks.mz, links.following[charge]
    spacing_mz = ISOTOPE_STEP_DA / charge
    hits = listed
    for peak in range(len(mz)):
        links.start[np.uint64(hits)] = peak
        hits += following[peak] >= 0
    # A bin is coarser than a peak's reach, so each hit is checked.
    for hit in range(listed, hits):
        start = links.start[np.uint64(hit)]
        target_mz = mz[start] + spacing_mz
        nearest = _nearest_from(mz, following[start], target_mz)
        is_in_reach = abs(mz[nearest] - target_mz) <= peaks.reach[nearest] + slack_da / charge
        following[start] = nearest if is_in_reach & (nearest > start) else -1
    for hit in range(listed, hits):
        start = links.start[np.uint64(hit)]
        links.start[np.uint64(listed)] = start
        links.charge[np.uint64(listed)] = charge
        listed += following[start] >= 0
    return listed


@step
def link_due(peaks: DescribedPeaks, search: SearchSpace, following: Indices, start: int, charge: int) -> bool:
    """Link a peak at which an envelope is due with the full reach, however crowded it is there."""
    if not search.min_charge <= charge <= search.max_charge:
        return False
    if following[charge, start] < 0:
        reach_mz = min(LINK_WIDTHS * peak_width(peaks.mz[start], search), MAX_REACH_MZ)
        target_mz = peaks.mz[start] + ISOTOPE_STEP_DA / charge
        second = _nearest_from(peaks.mz, start, target_mz)
        if second > start and abs(peaks.mz[second] - target_mz) <= reach_mz:
            following[charge, start] = second
    return bool(following[charge, start] >= 0)


@step
def _add_due_links(peaks: DescribedPeaks, search: SearchSpace, due: Due, links: Links, listed: int) -> int:
    for start, charge in enumerate(due.charge):
        is_unlisted = 0 < charge <= search.max_charge and links.following[charge, start] < 0
        if is_unlisted and link_due(peaks, search, links.following, start, charge):
            links.start[listed] = start
            links.charge[listed] = charge
            listed += 1
    return listed


@stage
def link(peaks: DescribedPeaks, search: SearchSpace, slack_da: float, due: Due, scratch: Scratch) -> Links:
    """Link every peak to its next isotope, highest charges first and then by rising m/z."""
    bin_count = BINS_PER_PEAK * len(peaks.mz)
    low_mz, high_mz = peaks.mz[0] - 2 * ISOTOPE_STEP_DA, peaks.mz[-1] + 2 * ISOTOPE_STEP_DA
    grid = Grid(scratch.bins[: bin_count + SPARE_BINS], low_mz, bin_count / (high_mz - low_mz))
    _fill_grid(grid, peaks, slack_da)
    links = Links(scratch.following, scratch.link_start, scratch.link_charge)
    _look_up(peaks.mz, grid, search, links.following)
    listed = 0
    for charge in range(search.max_charge, search.min_charge - 1, -1):
        listed = _link_charge(peaks, charge, slack_da, links, listed)
    listed = _add_due_links(peaks, search, due, links, listed)
    return Links(links.following, links.start[:listed], links.charge[:listed])


@step
def _error_sds(peaks: DescribedPeaks, low: int, high: int, charge: int) -> float:
    error = peaks.mz[high] - peaks.mz[low] - ISOTOPE_STEP_DA / charge
    return float(min(np.sqrt(error * error / (peaks.variance[low] + peaks.variance[high])), MAX_ERROR_SDS))


@step
def position_scale(peaks: DescribedPeaks, links: Links, known: PositionError) -> float:
    """Return how much wider than expected this scan's position errors are, as a factor of variance.

    It looks at runs of four peaks that rise and fall as isotopes do.
    """
    error_sum = known.links * known.mean
    count = known.links
    height = peaks.intensity
    for at in range(0, len(links.start), 1 + len(links.start) // SAMPLED_LINKS):
        a, charge = links.start[at], links.charge[at]
        b = links.following[charge, a]
        c = links.following[charge, b]
        d = links.following[charge, c]
        is_smooth = (height[b] ** 2 > height[a] * height[c]) & (height[c] ** 2 > 0.8 * height[b] * height[d])
        has_four_peaks = min(c, d) >= 0
        if is_smooth & has_four_peaks:
            error_sum += _error_sds(peaks, b, c, charge)
            count += 1
    return (error_sum / count) ** 2


@step
def measured_error(
    peaks: DescribedPeaks, following: Indices, found: Floats, base_peak: Indices
) -> tuple[float, float]:
    """Return the fields of `PositionError`, from the links inside the sure envelopes."""
    error_sum = count = 0.0
    for at in range(found.shape[1]):
        if found[PEAK_COUNT, at] < TEACHING_PEAKS or found[ODDS, at] < TEACHING_ODDS:
            continue
        charge = int(found[CHARGE, at])
        second = following[charge, base_peak[at]]
        third = following[charge, second]
        if third >= 0:
            error_sum += _error_sds(peaks, second, third, charge)
            count += 1
    return error_sum / max(count, 1.0), count
