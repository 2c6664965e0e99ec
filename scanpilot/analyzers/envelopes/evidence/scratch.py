"""Working memory that one thread reuses from scan to scan.

Fresh memory comes with a page fault every 4 kB, which for a large scan costs as much as solving it.
"""

import threading
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scanpilot.analyzers.envelopes.table import HINTED
from scanpilot.scan import Floats, Ints

Indices = NDArray[np.int32]
# Unsigned where no -1 is needed: indexing with them spares the test for a negative index.
Unsigned = NDArray[np.uint32]

# The grid on which links.py looks up the peak at an m/z.
BINS_PER_PEAK, SPARE_BINS = 32, 4
# Rows beyond those of envelopes.py: the summed odds of all rivals, those of the runner-up alone, and the
# factor in ODDS that comes from neighbouring scans.
RIVAL_ODDS, RUNNER_UP_ODDS, DUE_ODDS = HINTED + 1, HINTED + 2, HINTED + 3


class Scratch(NamedTuple):
    descriptions: Floats  # the rows of `DescribedPeaks`
    explained: Floats
    following: Indices  # its last column stays -1, so that no peak follows "no peak"
    bins: Indices
    link_start: Unsigned
    link_charge: Unsigned
    queue_floats: Floats  # the rows of `Queue`
    queue_unsigned: Unsigned
    queue_next_in_level: Indices
    queue_members: Ints
    found: Floats


def _allocate(peaks: int, max_charge: int) -> Scratch:
    links = peaks * max_charge
    return Scratch(
        descriptions=np.empty((4, peaks)),
        explained=np.empty(peaks),
        following=np.full((max_charge + 1, peaks), -1, np.int32),
        bins=np.empty(BINS_PER_PEAK * peaks + SPARE_BINS, np.int32),
        link_start=np.empty(links, np.uint32),
        link_charge=np.empty(links, np.uint32),
        queue_floats=np.empty((2, links)),
        queue_unsigned=np.empty((2, links), np.uint32),
        queue_next_in_level=np.empty(links, np.int32),
        queue_members=np.empty(links, np.int64),
        found=np.empty((DUE_ODDS + 1, peaks)),
    )


class ScratchKeeper(threading.local):
    peaks = max_charge = 0
    _scratch: Scratch

    def scratch_for(self, peaks: int, max_charge: int) -> Scratch:
        if peaks >= self.peaks or max_charge > self.max_charge:
            # An odd size keeps the rows from falling on the same lines of the processor's cache.
            self.peaks = max(2 * peaks, self.peaks, 8192) | 73
            self.max_charge = max(max_charge, self.max_charge)
            self._scratch = _allocate(self.peaks, self.max_charge)
        return self._scratch


KEEPER = ScratchKeeper()
