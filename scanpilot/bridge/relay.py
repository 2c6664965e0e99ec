"""Scans from a Thermo instrument to the service, and requests back.

Whatever fails, the instrument's own method goes on.
"""

import asyncio
import itertools
import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import PureWindowsPath
from typing import Any, Literal, NamedTuple

from scanpilot.bridge.thermo_api import Family, Instrument, member
from scanpilot.bridge.thermo_requests import ScanValues
from scanpilot.bridge.thermo_scans import Event, copy_event, normal_key
from scanpilot.errors import ScanpilotError
from scanpilot.request import Answer, Request
from scanpilot.stream.client import Client

log = logging.getLogger(__name__)

# Far under a Tribrid's 40 slots, whose oldest would be overwritten. Thermo advises against a queue on
# an Exploris.
IN_FLIGHT: dict[Family, int] = {"tribrid": 10, "exploris": 2}
MAX_WAITING, MAX_EVENTS = 200, 2000
# A request whose scan has not come this long after its expiry is taken to be lost.
ECHO_GRACE_S = 2.0
FROZEN_SURVEYS = 20
RETRY_S = 2.0
MAX_WARNINGS = 10


class Options(NamedTuple):
    family: Family
    control: bool
    settings: Mapping[str, str]
    in_flight: int


class Relay:
    def __init__(self, instrument: Instrument, client: Client, options: Options) -> None:
        self._instrument, self._client, self._options = instrument, client, options
        self._loop, self._indices = asyncio.get_running_loop(), itertools.count()
        # A scan, the name of a run that opens, or None for one that closes.
        self._events: asyncio.Queue[Event | str | None] = asyncio.Queue()
        self._waiting: deque[Request] = deque()
        self._placed: dict[int, Request] = {}
        self._injections_ms: deque[float] = deque(maxlen=FROZEN_SURVEYS)
        self._values: ScanValues | None = None
        self._run_name: str | None = None
        self._is_started, self._retry_at, self._clock_offset_s = False, 0.0, 0.0
        self._warnings: Counter[str] = Counter()

    def _warn(self, kind: str, message: str) -> None:
        self._warnings[kind] += 1
        if self._warnings[kind] <= MAX_WARNINGS:
            log.warning("%s", message, extra={"event": kind})

    def _hand_over(self, make: Callable[[], Event | str | None]) -> None:
        """Runs on a .NET thread, where an exception would leave the instrument's service in an odd state."""
        try:
            event = make()
            if isinstance(event, Event) and self._events.qsize() > MAX_EVENTS:
                return self._warn("backlog", "the bridge is behind, and drops scans")
            self._loop.call_soon_threadsafe(self._events.put_nowait, event)
        except Exception as error:
            self._warn("unreadable", f"an event of the instrument could not be read: {error}")

    async def run(self, now: bool) -> None:
        """Relay until cancelled."""
        self._instrument.listen(
            lambda arguments: self._hand_over(lambda: copy_event(next(self._indices), arguments)),
            lambda arguments: self._hand_over(lambda: _run_name(arguments)),
            lambda: self._hand_over(lambda: None),
        )
        self._run_name = "acquisition" if now else None
        try:
            while True:
                event = await self._events.get()
                try:
                    await self._handle(event)
                except Exception as error:
                    self._warn("fault", f"{error}; the instrument goes on with its own method")
                    self._stand_down()
        finally:
            self._stand_down()
            await self._end_run()

    async def _handle(self, event: Event | str | None) -> None:
        if not isinstance(event, Event):
            self._stand_down()
            await self._end_run()
            self._run_name, self._retry_at = event, 0.0
        if self._run_name is None:
            return
        if not self._is_started:
            await self._start_run(self._run_name)
        if self._is_started and isinstance(event, Event):
            self._forward(event)

    async def _start_run(self, name: str) -> None:
        if time.monotonic() < self._retry_at or self._client.failure:
            return
        self._retry_at = time.monotonic() + RETRY_S
        values = self._scan_values() if self._options.control else None
        if self._options.control and not values:
            return self._warn("parameters", "the instrument lists no scan parameters yet")
        await self._client.start_run(
            name, shadow=not self._options.control, limits=values.limits() if values else None
        )
        self._is_started = True
        self._warnings.clear()
        log.info("run '%s' started, %s", name, "in control" if self._options.control else "listening only")

    def _scan_values(self) -> ScanValues | None:
        if not self._values and (possible := self._instrument.parameters()):
            self._values = ScanValues(self._options.family, possible, self._options.settings)
        return self._values

    async def _end_run(self) -> None:
        if self._is_started:
            self._is_started = False
            try:
                await self._client.end_run()
            except ScanpilotError as error:
                self._warn("service", str(error))

    def _stand_down(self) -> None:
        """Drop all requests and cancel those placed. Control is taken anew with the next one."""
        while self._waiting:
            self._settle(self._waiting.popleft(), "expired")
        self._placed.clear()
        self._values = None
        try:
            self._instrument.release_control()
        except Exception as error:
            self._warn("cancel", f"custom scans could not be cancelled: {error}")

    def _forward(self, event: Event) -> None:
        scan = event.scan
        self._clock_offset_s = scan.rt_s - time.monotonic()
        # An echo that is not of our own requests belongs to other software.
        request = self._placed.pop(scan.request_id or 0, None)
        scan = replace(scan, request_id=None)
        if request:
            scan = replace(scan, request_id=request.id, expires_rt_s=request.expires_rt_s)
        if request and scan.precursor:
            known = replace(
                scan.precursor,
                isolation_mz=request.isolation_mz,
                isolation_width=request.isolation_width,
                activation=request.activation,
            )
            scan = replace(scan, precursor=known)
        if scan.is_survey:
            self._client.ask(scan).add_done_callback(self._take_answer)
            self._watch_injection(event.injection_ms)
        else:
            self._client.send(scan)
        self._place()

    def _watch_injection(self, injection_ms: float | None) -> None:
        if injection_ms is not None and self._options.control:
            self._injections_ms.append(injection_ms)
            if len(self._injections_ms) == FROZEN_SURVEYS and len(set(self._injections_ms)) == 1:
                self._injections_ms.clear()
                self._warn(
                    "frozen",
                    f"the survey injection time has stood at {injection_ms:g} ms for {FROZEN_SURVEYS} "
                    "scans; unless that is its maximum, gain control has stopped: keep a method running "
                    "underneath",
                )

    def _take_answer(self, done: "asyncio.Future[Answer]") -> None:
        if done.cancelled():
            return
        try:
            requests = done.result().requests
            if self._options.control and self._is_started:
                self._waiting.extend(requests)
                self._place()
        except ScanpilotError as error:
            self._warn("service", f"{error}; the instrument goes on with its own method")
        except Exception as error:
            self._warn("fault", f"a request could not be placed: {error}")
            self._stand_down()

    def _settle(self, request: Request, outcome: Literal["expired", "refused"]) -> None:
        if self._is_started:
            self._client.settle(request.id, outcome)

    def _place(self) -> None:
        rt_s = time.monotonic() + self._clock_offset_s
        self._placed = {
            number: request
            for number, request in self._placed.items()
            if rt_s < request.expires_rt_s + ECHO_GRACE_S
        }
        while self._waiting and (len(self._waiting) > MAX_WAITING or self._waiting[0].expires_rt_s < rt_s):
            self._settle(self._waiting.popleft(), "expired")
        while (
            self._waiting and len(self._placed) < self._options.in_flight and (values := self._scan_values())
        ):
            request = self._waiting.popleft()
            try:
                if not self._instrument.place(request.id, values.of(request)):
                    raise ValueError("the instrument did not take it; placing scans needs Thermo's licence")
                self._placed[request.id] = request
            except ValueError as error:
                self._warn("refused", f"a request was not placed: {error}")
                self._settle(request, "refused")


def _run_name(arguments: Any) -> str:
    known = {normal_key(pair.Key): str(pair.Value) for pair in member(arguments, "StartingInformation") or ()}
    return PureWindowsPath(known.get("rawfilename") or known.get("rawfile") or "acquisition").stem
