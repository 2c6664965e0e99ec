"""Which peaks lie an isotope apart: Hardklör's QuickCharge, for all charges in linear time."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.evidence.context import Peaks
from scanpilot.analyzers.evidence.parameters import Search
from scanpilot.analyzers.evidence.scratch import BINS_PER_PEAK, Indices, Scratch, Unsigned
from scanpilot.scan import ISOTOPE_STEP_DA

# Position errors are learned from at most this many links, evenly spread.
SAMPLED_LINKS = 800
# What is assumed of the position errors before any is seen is worth this many links.
PRIOR_LINKS = 6.0
# The mean of |error| / sd under the heavy-tailed law that scoring uses, with errors capped at 4 sd.
MEAN_ERROR = 1.0


class Links(NamedTuple):
    """`following[charge, peak]` is the peak an isotope above, or -1. The others list each link once."""

    following: Indices
    start: Unsigned
    charge: Unsigned


@kernel
def link(peaks: Peaks, search: Search, slack_da: float, scratch: Scratch) -> Links:
    """Link every peak to its next isotope, highest charges first and then by rising m/z."""
    count = len(peaks.mz)
    links = Links(scratch.following, scratch.by_link[0], scratch.by_link[1])
    bins = scratch.bins[: BINS_PER_PEAK * count + 4]
    bins[:] = 0
    listed = _link(peaks, search, slack_da, bins, links)
    return Links(links.following, links.start[:listed], links.charge[:listed])


@step
def _list(following: Indices, count: int, starts: Unsigned, listed: int) -> int:
    """Append the peaks that have a partner. All are written and only those are kept, to spare a branch."""
    for i in range(count):
        starts[np.uint64(listed)] = i
        listed += following[i] >= 0
    return listed


@step
def _link(peaks: Peaks, search: Search, slack_da: float, bins: Indices, links: Links) -> int:
    mz, margin = peaks.mz, 2 * ISOTOPE_STEP_DA
    low = mz[0] - margin
    per_mz = (len(bins) - 4) / (mz[-1] + margin - low)
    # Each bin names the lowest peak that is in reach of it, counting from 1.
    for i in range(len(mz) - 1, -1, -1):
        reach = peaks.reach[i] + slack_da
        first, last = np.uint64((mz[i] - reach - low) * per_mz), np.uint64((mz[i] + reach - low) * per_mz)
        bins[first] = bins[min(first + np.uint64(1), last)] = bins[last] = i + 1
        for between in range(first + np.uint64(2), last):
            bins[between] = i + 1
    listed = 0
    for charge in range(search.max_charge, search.min_charge - 1, -1):
        spacing = ISOTOPE_STEP_DA / charge
        following = links.following[charge]
        for i in range(len(mz)):
            following[i] = bins[np.uint64((mz[i] + spacing - low) * per_mz)] - 1
        hits = _list(following, len(mz), links.start, listed)
        for hit in range(listed, hits):
            start = links.start[hit]
            target, nearest = mz[start] + spacing, np.uint32(following[start])
            while nearest + 1 < len(mz) and mz[nearest + 1] - target < target - mz[nearest]:
                nearest = np.uint32(nearest + 1)
            linked = (abs(mz[nearest] - target) <= peaks.reach[nearest] + slack_da / charge) & (
                nearest > start
            )
            following[start] = (nearest + 1) * linked - 1
        for hit in range(listed, hits):
            start = links.start[hit]
            links.start[np.uint64(listed)], links.charge[np.uint64(listed)] = start, charge
            listed += following[start] >= 0
    return listed


@step
def position_scale(peaks: Peaks, links: Links) -> float:
    """Return how much wider than expected this scan's position errors are, as a factor of variance.

    It looks at runs of four peaks that rise and fall as isotopes do.
    """
    total, count = PRIOR_LINKS * MEAN_ERROR, PRIOR_LINKS
    height = peaks.intensity
    for at in range(0, len(links.start), 1 + len(links.start) // SAMPLED_LINKS):
        a, charge = links.start[at], links.charge[at]
        b = links.following[charge, a]
        c = links.following[charge, b]
        d = links.following[charge, c]
        smooth = (height[b] ** 2 > height[a] * height[c]) & (height[c] ** 2 > 0.8 * height[b] * height[d])
        if smooth & (min(c, d) >= 0):
            error = peaks.mz[c] - peaks.mz[b] - ISOTOPE_STEP_DA / charge
            total += min(np.sqrt(error * error / (peaks.variance[b] + peaks.variance[c])), 4.0)
            count += 1
    return (total / count / MEAN_ERROR) ** 2
