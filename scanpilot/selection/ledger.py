"""The fate of every request."""

from collections.abc import Callable
from typing import NamedTuple

from scanpilot.request import Outcome, Request

# A scan that starts just before its request expires may arrive this much later.
GRACE_S = 10.0
MAX_OPEN = 100_000
REMEMBERED = 4096


class Entry(NamedTuple):
    expires_rt_s: float
    undo: Callable[[], None] | None  # makes the strategy forget that it chose this precursor


class Ledger:
    """Requests stay open until they are acquired, expire or are refused. Past that they end as unknown."""

    def __init__(self) -> None:
        self._open: dict[int, Entry] = {}
        self._latest: dict[int, Request] = {}
        self._closed: list[tuple[int, Outcome]] = []

    def open(self, request: Request, undo: Callable[[], None] | None) -> None:
        self._open[request.id], self._latest[request.id] = Entry(request.expires_rt_s, undo), request
        self._latest.pop(request.id - REMEMBERED, None)

    def close(self, request_id: int, outcome: Outcome) -> None:
        """Settle a request. If its scan never ran, its precursor may be chosen again."""
        if entry := self._open.pop(request_id, None):
            self._closed.append((request_id, outcome))
            if outcome in ("expired", "refused") and entry.undo:
                entry.undo()

    def request(self, request_id: int | None) -> Request | None:
        """Return one of the latest requests, settled or not."""
        return self._latest.get(request_id or 0)

    def give_up(self, rt_s: float) -> None:
        """End as unknown what nothing has been heard of by this time."""
        overdue: list[int] = []
        excess = len(self._open) - MAX_OPEN
        for request_id, entry in self._open.items():
            if entry.expires_rt_s + GRACE_S >= rt_s and len(overdue) >= excess:
                break
            overdue.append(request_id)
        for request_id in overdue:
            self.close(request_id, "unknown")

    def drain(self) -> list[tuple[int, Outcome]]:
        """Return the outcomes that are new since the last call."""
        closed, self._closed = self._closed, []
        return closed
