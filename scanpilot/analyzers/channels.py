"""Separate memory for each channel of a run."""

from collections.abc import Callable
from typing import Generic, TypeVar

from scanpilot.scan import Channel, Scan

State = TypeVar("State")

# Some files state each scan's lowest and highest peak as its range. Ranges that share this much of
# their joint span are one channel; gas-phase fractions share far less.
SAME_RANGE_SHARE = 0.5
MAX_CHANNELS = 256


def _alike(a: Channel, b: Channel) -> bool:
    if a[:3] != b[:3] or not (a.scan_range_mz and b.scan_range_mz):
        return a[:3] == b[:3]
    (low, inner_low), (inner_high, high) = (
        sorted(ends) for ends in zip(a.scan_range_mz, b.scan_range_mz, strict=True)
    )
    return inner_high - inner_low >= SAME_RANGE_SHARE * (high - low)


class ByChannel(Generic[State]):
    """Makes a state when a channel first shows. Past 256 channels, the one unused longest is dropped."""

    def __init__(self, make: Callable[[Scan], State]) -> None:
        self._make = make
        self.states: dict[Channel, State] = {}

    def of(self, scan: Scan) -> State:
        channel = scan.channel
        if channel not in self.states:
            channel = next((known for known in self.states if _alike(known, channel)), channel)
        self.states[channel] = self.states.pop(channel) if channel in self.states else self._make(scan)
        if len(self.states) > MAX_CHANNELS:
            del self.states[next(iter(self.states))]
        return self.states[channel]
