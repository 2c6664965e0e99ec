"""Separate memory for each channel of a run."""

from collections.abc import Callable
from typing import Generic, TypeVar

from scanpilot.scan import Channel, Scan

State = TypeVar("State")

MAX_CHANNELS = 256


class ByChannel(Generic[State]):
    """Makes a state when a channel first shows. Past 256 channels, the one unused longest is dropped."""

    def __init__(self, make: Callable[[Scan], State]) -> None:
        self._make = make
        self.states: dict[Channel, State] = {}

    def of(self, scan: Scan) -> State:
        channel = scan.channel
        if channel not in self.states:
            channel = next((known for known in self.states if known.matches(channel)), channel)
        self.states[channel] = self.states.pop(channel) if channel in self.states else self._make(scan)
        if len(self.states) > MAX_CHANNELS:
            del self.states[next(iter(self.states))]
        return self.states[channel]
