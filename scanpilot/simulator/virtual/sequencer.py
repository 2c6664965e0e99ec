"""When the virtual instrument runs which scan. Requests reach it through the scheduler, as a bridge's do."""

import math
from collections import deque
from typing import NamedTuple

from scanpilot.request import Answer, Failure, Request
from scanpilot.scan import Scan
from scanpilot.stream.scheduler import Scheduler

# As the Tribrid bridge has it.
IN_FLIGHT = 10
# In lock step, a survey scan is forced after this long, whatever waits.
LONGEST_CYCLE_S = 3.0


class Timing(NamedTuple):
    """A free-running instrument surveys on its own clock, and runs a method of its own in the gaps.

    With no period it is in lock step: it stands still for each answer, and surveys once all of it has run.
    """

    survey_period_s: float | None
    # From placing a request until it can start. Thermo states 20 ms for an Exactive, and 10 for an Exploris.
    delay_s: float = 0.03


LOCK_STEP = Timing(None, 0.0)


class Placed(NamedTuple):
    request: Request
    ready_s: float


class Sequencer:
    def __init__(self, timing: Timing) -> None:
        self.timing = timing
        self._scheduler = Scheduler(self._place, self._settle, IN_FLIGHT)
        self._placed: deque[Placed] = deque()
        self._failures: list[tuple[int, Failure]] = []
        self._survey: Scan | None = None
        self._now_s = 0.0

    def _place(self, request: Request) -> bool:
        self._placed.append(Placed(request, self._now_s + self.timing.delay_s))
        return True

    def _settle(self, request_id: int, failure: Failure) -> None:
        self._failures.append((request_id, failure))

    def take_requests(self, requests: list[Request], now_s: float) -> None:
        """Take the answer to the last survey scan."""
        self._now_s = now_s
        if survey := self._survey:
            self._scheduler.take_answer(
                Answer(survey.index, survey.rt_s, requests=requests), survey.channel, now_s
            )

    def take_follow_up(self, answer: Answer, now_s: float) -> None:
        self._now_s = now_s
        self._scheduler.take_follow_up(answer, now_s)

    def take_scan(self, scan: Scan, now_s: float) -> None:
        """Do what a bridge does as a scan reaches it."""
        self._now_s = now_s
        self._scheduler.take_echo(scan.request_id)
        if scan.is_survey:
            self._survey = scan
            self._scheduler.supersede(scan.channel)
        self._scheduler.advance(now_s)

    def take_failures(self, run_is_over: bool) -> list[tuple[int, Failure]]:
        if run_is_over:
            self._scheduler.clear()
            self._placed.clear()
        failures, self._failures = self._failures, []
        return failures

    @property
    def survey_due_s(self) -> float:
        if self._survey is None:
            return -math.inf
        period_s = self.timing.survey_period_s or (LONGEST_CYCLE_S if self._placed else 0.0)
        return self._survey.rt_s + period_s

    @property
    def request_due_s(self) -> float:
        return self._placed[0].ready_s if self._placed else math.inf

    def next_request(self) -> Request:
        return self._placed.popleft().request
