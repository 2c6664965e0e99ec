"""The only queue of requests, between a service's answers and an instrument. It owns no socket or clock."""

from collections import deque
from collections.abc import Callable, Container
from typing import NamedTuple

from scanpilot.request import Answer, Failure, Request
from scanpilot.scan import Channel

# Past this many waiting requests, the oldest expire.
MAX_WAITING = 1000
# A placed request whose scan has not come this long after its expiry no longer holds its place.
ECHO_GRACE_S = 2.0


class Queued(NamedTuple):
    request: Request
    channel: Channel | None  # that of its survey scan; None where it follows up a fragment scan
    deadline_s: float


class Scheduler:
    """Keeps `in_flight` requests with the instrument, and the others here, where they can be superseded.

    `place` hands a request to the instrument, and tells whether it was taken. None means "not yet", and the
    request stays first in its queue. `settle` is told of each request that will never run. `now_s` is the
    caller's own steady clock, so a scan's faulty timestamp does no harm.
    """

    def __init__(
        self, place: Callable[[Request], bool | None], settle: Callable[[int, Failure], None], in_flight: int
    ) -> None:
        self._place = place
        self._settle = settle
        self._in_flight = in_flight
        self._follow_ups: deque[Queued] = deque()
        self._waiting: deque[Queued] = deque()
        self._placed: dict[int, Queued] = {}

    @property
    def has_placed(self) -> bool:
        return bool(self._placed)

    @property
    def has_next(self) -> bool:
        """Whether a request waits and can be placed. Within `place`, that is the one after it."""
        return bool(self._follow_ups or self._waiting) and len(self._placed) < self._in_flight

    def supersede(self, channel: Channel, at_most: int = MAX_WAITING, spared: Container[int] = ()) -> None:
        """Give back a channel's waiting requests, or the last `at_most` of them, but none that is `spared`.

        Call this before its survey scan is sent, so that the answer can choose their precursors again.
        """
        ids = [each.request.id for each in self._waiting if each.channel and each.channel.matches(channel)]
        ids = [request_id for request_id in ids if request_id not in spared]
        superseded = dict.fromkeys(ids[max(len(ids) - at_most, 0) :])
        self._waiting = deque(each for each in self._waiting if each.request.id not in superseded)
        for request_id in superseded:
            self._settle(request_id, "superseded")

    def take_answer(
        self, answer: Answer, channel: Channel, now_s: float, *, one_for_one: bool = False
    ) -> None:
        """Queue the answer to a survey scan in place of its channel's last one.

        With `one_for_one`, it supersedes only as many requests as it brings.
        """
        if answer.status == "ok":
            self.supersede(channel, len(answer.requests) if one_for_one else MAX_WAITING)
        self._enqueue(self._waiting, answer, channel, now_s)

    def take_continuation(self, rest: Answer, first: Answer, channel: Channel, now_s: float) -> None:
        """Queue the rest of an answer. It supersedes as many as it brings of what the `first` part left."""
        self.supersede(channel, len(rest.requests), spared={request.id for request in first.requests})
        self._enqueue(self._waiting, rest, channel, now_s)

    def take_follow_up(self, answer: Answer, now_s: float) -> None:
        """Queue the answer to a fragment scan ahead of the others: its precursor is eluting now."""
        self._enqueue(self._follow_ups, answer, None, now_s)

    def _enqueue(self, queue: deque[Queued], answer: Answer, channel: Channel | None, now_s: float) -> None:
        for request in answer.requests:
            queue.append(Queued(request, channel, now_s + request.expires_rt_s - answer.rt_s))
        while len(queue) > MAX_WAITING:
            self._settle(queue.popleft().request.id, "expired")
        self.advance(now_s)

    def take_echo(self, request_id: int | None) -> Request | None:
        """Return the placed request that a scan fulfils. Any other echo belongs to other software."""
        queued = self._placed.pop(request_id or 0, None)
        return queued.request if queued else None

    def take_failure(self, request_id: int, failure: Failure) -> None:
        """Settle a placed request that the instrument has dropped."""
        if self._placed.pop(request_id, None):
            self._settle(request_id, failure)

    def advance(self, now_s: float) -> None:
        """Drop expired requests, and place as many as `in_flight` allows. Call this after each scan."""
        for request_id, queued in list(self._placed.items()):
            if now_s > queued.deadline_s + ECHO_GRACE_S:
                self.take_failure(request_id, "expired")
        for queue in (self._follow_ups, self._waiting):
            self._drain(queue, now_s)

    def _drain(self, queue: deque[Queued], now_s: float) -> None:
        while queue and (now_s > queue[0].deadline_s or len(self._placed) < self._in_flight):
            queued = queue.popleft()
            request = queued.request
            if now_s > queued.deadline_s:
                self._settle(request.id, "expired")
                continue
            # Entered first, so that `clear` still settles it if the instrument raises.
            self._placed[request.id] = queued
            is_taken = self._place(request)
            if is_taken is None:
                queue.appendleft(self._placed.pop(request.id))
                return
            if not is_taken:
                self.take_failure(request.id, "refused")

    def clear(self) -> None:
        """Give back every request, as when a run ends or the instrument's custom scans are cancelled."""
        dropped = [*self._placed.values(), *self._follow_ups, *self._waiting]
        self._placed.clear()
        self._follow_ups.clear()
        self._waiting.clear()
        for queued in dropped:
            self._settle(queued.request.id, "expired")
