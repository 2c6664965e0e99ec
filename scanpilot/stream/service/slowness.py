"""This computer's time for an analysis, over what the latency budget's costs expect."""

from collections import deque
from statistics import median_low

# One stalled scan changes nothing, and a load that lasts shows within a few cycles.
RECENT_SCANS = 9
# Scans that happen to be easy must not promise more than this.
LEAST_FACTOR = 0.4


class Slowness:
    def __init__(self, at_warm_up: float) -> None:
        self._ratios = deque([at_warm_up], RECENT_SCANS)
        self.factor = max(at_warm_up, LEAST_FACTOR)

    def add(self, took_ms: float, planned_ms: float) -> None:
        self._ratios.append(took_ms / planned_ms)
        self.factor = max(median_low(self._ratios), LEAST_FACTOR)
