"""Hardklör's self-adjusting windows: groups of peaks that are explained together."""

import numpy as np

from scanpilot.analyzers.compiled import kernel
from scanpilot.scan import Floats, Ints

# No envelope has a gap this wide, so a window always ends at one.
UNBRIDGED_GAP_MZ = 1.05
# Of gaps this much alike the last is cut, so an envelope wider than the window loses only its tail.
SAME_GAP_MZ = 0.005


@kernel
def split_windows(mz: Floats, window_mz: float) -> Ints:
    """Return the first peak of each window, and lastly the number of peaks.

    A window grows to `window_mz`, then shrinks back to its widest gap so as not to cut an envelope.
    The gap to the first peak beyond counts too: a group that stands alone stays whole.
    """
    edges = np.zeros(len(mz) + 1, np.int64)
    count = start = 0
    while start < len(mz):
        end, widest = start + 1, 0.0
        for last in range(start, len(mz)):
            if mz[last] - mz[start] > window_mz:
                break
            gap = mz[last + 1] - mz[last] if last + 1 < len(mz) else np.inf
            if gap > UNBRIDGED_GAP_MZ or (last > start and gap >= widest - SAME_GAP_MZ):
                end, widest = last + 1, gap
            if gap > UNBRIDGED_GAP_MZ:
                break
        count += 1
        edges[count] = start = end
    return edges[: count + 1]
