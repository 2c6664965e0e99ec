"""Working memory that one thread reuses from scan to scan.

Fresh memory comes with a page fault every 4 kB, which for a large scan costs as much as solving it.
"""

import threading
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scanpilot.analyzers.envelopes import ODDS
from scanpilot.scan import Floats, Ints

Indices = NDArray[np.int32]
# Unsigned where no -1 is needed: indexing with them spares the test for a negative index.
Unsigned = NDArray[np.uint32]

BINS_PER_PEAK = 32
# Two rows beyond the public ones: the summed odds of all rivals, and those of the runner-up alone.
RIVAL_ODDS, RUNNER_UP_ODDS = ODDS + 1, ODDS + 2


class Scratch(NamedTuple):
    by_peak: Floats
    following: Indices  # its last column stays -1, so that no peak follows "no peak"
    bins: Indices
    by_link: Unsigned
    queue_numbers: Floats
    queue_counts: Ints
    found: Floats


class ScratchKeeper(threading.local):
    peaks = max_charge = 0
    _scratch: Scratch

    def room_for(self, peaks: int, max_charge: int) -> Scratch:
        if peaks >= self.peaks or max_charge > self.max_charge:
            # An odd size keeps the rows from falling on the same lines of the processor's cache.
            self.peaks = size = max(2 * peaks, self.peaks, 8192) | 73
            self.max_charge = max(max_charge, self.max_charge)
            links = size * self.max_charge
            self._scratch = Scratch(
                np.empty((5, size)),
                np.full((self.max_charge + 1, size), -1, np.int32),
                np.empty(BINS_PER_PEAK * size + 4, np.int32),
                np.empty((2, links), np.uint32),
                np.empty((2, links)),
                np.empty((4, links), np.int64),
                np.empty((RUNNER_UP_ODDS + 1, size)),
            )
        return self._scratch


KEEPER = ScratchKeeper()
