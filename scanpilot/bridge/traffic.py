"""The scans and requests of one run, on their way between an instrument and the service."""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from scanpilot.bridge.handshake import Handshake
from scanpilot.bridge.instrument import (
    Abilities,
    Acquired,
    Instrument,
    NotConnectedError,
    NotReadyError,
    RefusalError,
)
from scanpilot.bridge.warning_log import WarningLog
from scanpilot.errors import ScanpilotError
from scanpilot.request import Answer, Request
from scanpilot.scan import Channel, Precursor, Scan
from scanpilot.stream.client import Client
from scanpilot.stream.scheduler import Scheduler

# This many survey scans in a row with the same injection time are no coincidence.
FROZEN_SURVEYS = 20


class FirstPart(NamedTuple):
    """An answer that is to be continued, and when its survey scan arrived."""

    answer: Answer
    channel: Channel
    arrived_s: float


class Traffic:
    """Places requests only while `is_in_control`, which it is not at first.

    `obstacle` says why the connected instrument took no request when it was last given one.
    """

    def __init__(
        self,
        instrument: Instrument,
        client: Client,
        warnings: WarningLog,
        abilities: Abilities,
        *,
        clock: Callable[[], float],
    ) -> None:
        self._instrument = instrument
        self._client = client
        self._warn = warnings.warn
        self._clock = clock
        self._scheduler = Scheduler(self._place, client.settle, abilities.in_flight)
        self._handshake = Handshake(abilities.has_handshake)
        self._has_pipeline = abilities.has_pipeline
        self._injections_ms: deque[float] = deque(maxlen=FROZEN_SURVEYS)
        self._continued: FirstPart | None = None
        self._next_index = 0
        self._latest_rt_s = 0.0
        self.is_in_control = False
        self.obstacle = ""

    def forward(self, event: Acquired, arrived_s: float) -> None:
        scan = replace(event.scan, index=self._next_index, request_id=None)
        self._next_index += 1
        self._latest_rt_s = scan.rt_s
        self._handshake.take_scan(event.scan.request_id, arrived_s)
        if scan.is_survey:
            self._ask(scan, arrived_s)
            self._watch_injection(event.injection_ms)
        elif request := self._scheduler.take_echo(event.scan.request_id):
            self._client.send(_fulfilling(scan, request))
        else:
            self._client.send(scan)
            if scan.ms_level == 2:
                self._check_precursor(scan.precursor)
        self.advance()

    def take_selected(self, arrived_s: float) -> None:
        self._handshake.take_signal(arrived_s)
        self.advance()

    def advance(self) -> None:
        self._scheduler.advance(self._clock())
        if self._handshake.is_instrument_waiting:
            self._cancel()  # what it waits for has expired or was refused

    def take_follow_up(self, answer: Answer) -> None:
        if self.is_in_control:
            # The wait for it counts against its requests' time.
            aged = replace(answer, rt_s=max(answer.rt_s, self._latest_rt_s))
            self._scheduler.take_follow_up(aged, self._clock())

    def withdraw(self) -> None:
        """Give every request back to the service, and cancel those that are placed."""
        self._scheduler.clear()
        self._cancel()

    def _cancel(self) -> None:
        self._handshake.clear()
        try:
            self._instrument.cancel()
        except Exception as error:
            self._warn("cancel", f"placed scans could not be cancelled: {error}")

    def _ask(self, survey: Scan, arrived_s: float) -> None:
        # Placed requests go first, so this scan was in the pipeline before them. If it superseded the
        # rest, the service would conclude that the instrument has no capacity for them.
        was_ahead = self._has_pipeline and self._scheduler.has_placed
        if not was_ahead:
            self._scheduler.supersede(survey.channel)
        take_answer = partial(self._take_answer, survey.channel, arrived_s, was_ahead)
        self._client.ask(survey).add_done_callback(take_answer)

    def _take_answer(
        self, channel: Channel, arrived_s: float, was_ahead: bool, done: "asyncio.Future[Answer]"
    ) -> None:
        if done.cancelled():
            return
        try:
            answer = done.result()
        except ScanpilotError as error:
            return self._warn("service", f"{error}; the instrument goes on with its own method")
        if self.is_in_control:
            now_s = self._clock()
            # The wait for the answer counts against its requests' time.
            aged = replace(answer, rt_s=answer.rt_s + now_s - arrived_s)
            self._scheduler.take_answer(aged, channel, now_s, one_for_one=was_ahead)
            self._continued = FirstPart(answer, channel, arrived_s) if answer.is_continued else None

    def take_continuation(self, rest: Answer) -> None:
        first, self._continued = self._continued, None
        if first and first.answer.survey_index == rest.survey_index and self.is_in_control:
            now_s = self._clock()
            aged = replace(rest, rt_s=rest.rt_s + now_s - first.arrived_s)
            return self._scheduler.take_continuation(aged, first.answer, first.channel, now_s)
        if self.is_in_control:
            for request in rest.requests:
                self._client.settle(request.id, "expired")

    def _place(self, request: Request) -> bool | None:
        if not self._handshake.may_place:
            return None
        has_delay = self._handshake.may_delay and self._scheduler.has_next
        place = self._instrument.place_with_delay if has_delay else self._instrument.place
        try:
            differences = place(request)
        except NotConnectedError:
            return None
        except NotReadyError as error:
            self.obstacle = str(error)
            return None
        except RefusalError as error:
            self._warn("refused", f"a request was not placed: {error}")
            return False
        except Exception as error:
            self._warn("place", f"a request could not be placed: {error}")
            return False
        self.obstacle = ""
        self._handshake.note_placed(request.id, self._clock(), has_delay)
        if self._handshake.has_failed:
            self._warn(
                "handshake", "the instrument does not signal when it takes a request, so they are queued"
            )
        for difference in differences:
            self._warn("altered", difference)
        return True

    def _check_precursor(self, precursor: Precursor | None) -> None:
        if not (precursor and precursor.center_mz):
            self._warn(
                "precursor", "the instrument's own MS2 scans name no precursor, so they count as no attempts"
            )
        elif not precursor.isolation_width:
            self._warn(
                "isolation_width",
                "the instrument's own MS2 scans state no isolation width, so the service assumes its own: "
                "set selection.isolation_width to that of the instrument's method",
            )

    def _watch_injection(self, injection_ms: float | None) -> None:
        if injection_ms is None or not self.is_in_control:
            return
        self._injections_ms.append(injection_ms)
        if self._injections_ms.count(injection_ms) == FROZEN_SURVEYS:
            self._warn(
                "frozen",
                f"the survey injection time has stood at {injection_ms:g} ms for {FROZEN_SURVEYS} scans; "
                "unless that is its maximum, gain control has stopped: keep a method running underneath",
            )


def _fulfilling(scan: Scan, request: Request) -> Scan:
    first, *others = request.precursors
    return replace(
        scan,
        request_id=request.id,
        expires_rt_s=request.expires_rt_s,
        precursor=first,
        other_precursors=tuple(others),
    )
