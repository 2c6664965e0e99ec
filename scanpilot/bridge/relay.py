"""An instrument's acquisitions as runs of the service. Whatever fails, its own method goes on."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from scanpilot.bridge.instrument import (
    Abilities,
    Acquired,
    Closed,
    Disconnected,
    Event,
    Instrument,
    MethodValues,
    NotConnectedError,
    NotReadyError,
    Opened,
    Selected,
    Unreadable,
)
from scanpilot.bridge.traffic import Traffic
from scanpilot.bridge.warning_log import WarningLog
from scanpilot.errors import ScanpilotError
from scanpilot.stream.client import Client

log = logging.getLogger(__name__)

UNNAMED = "acquisition"
MAX_BACKLOG = 2000
# How often requests expire and a broken link is tried, when no event comes.
TICK_S = 0.25
RETRY_S = 2.0
# How long a run waits to learn the instrument's abilities, before it only listens.
ABILITIES_WAIT_S = 10.0
# The last acquisition's scans may arrive for this long after the next has opened.
LATE_SCANS_S = 10.0
# How far a scan's time may stray from the bridge's clock.
CLOCK_SLACK_S = 5.0
LISTENING = Abilities({}, (), in_flight=0)


class Options(NamedTuple):
    """With `now`, a run starts without waiting for an acquisition.

    `in_flight` asks for a plain queue of that length, whatever the instrument's abilities say.
    """

    control: bool = False
    now: bool = False
    in_flight: int | None = None


class Relay:
    def __init__(
        self,
        instrument: Instrument,
        client: Client,
        options: Options,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._instrument = instrument
        self._client = client
        self._options = options
        self._clock = clock
        self._loop = asyncio.get_running_loop()
        self._events: asyncio.Queue[tuple[Event, float]] = asyncio.Queue()
        self._warnings = WarningLog()
        self._problems: dict[str, str] = {}
        self._acquisition = UNNAMED if options.now else None
        self._opened_s: float | None = None
        self._last_rt_s = 0.0
        self._last_number: int | None = None
        # Scans that the service will never get. Only the instrument's thread changes the first count.
        self._dropped_on_arrival = self._lost = self._lost_and_told = 0
        self._has_missed_events = False
        self._reconnected_s = -math.inf
        self._traffic: Traffic | None = None  # set while the service has a run open
        self._unsent: deque[tuple[Acquired, float]] = deque(maxlen=MAX_BACKLOG)  # until the run opens
        self._retry_s = 0.0
        self._objection = ""  # why the instrument cannot run the method that the service last named
        self._has_lost_control = False

    async def run(self) -> None:
        """Relay until cancelled."""
        self._client.on_method = self._review
        if self._client.method:
            self._review(self._client.method)
        self._instrument.listen(self._hand_over)
        awaited = "scans" if self._options.now else "an acquisition to open"
        log.info("attached to %s; waiting for %s", self._instrument.name, awaited)
        try:
            while True:
                try:
                    await self._step()
                except Exception as error:
                    self._warnings.warn("fault", f"{error}; the instrument goes on with its own method")
                    if self._traffic:
                        self._traffic.withdraw()
        finally:
            # A run that began with --now has no other end than this.
            await self._end_run(aborted=self._acquisition != UNNAMED)

    def _hand_over(self, event: Event) -> None:
        """Runs on the instrument's thread, which must neither wait nor see an exception."""
        if isinstance(event, Acquired) and self._events.qsize() > MAX_BACKLOG:
            self._dropped_on_arrival += 1
            return self._warnings.warn("backlog", "the bridge is behind, and drops scans")
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._events.put_nowait, (event, self._clock()))

    async def _step(self) -> None:
        try:
            async with asyncio.timeout(TICK_S):
                event, arrived_s = await self._events.get()
        except TimeoutError:
            await self._tick()
        else:
            await self._handle(event, arrived_s)
        obstacle = self._traffic.obstacle if self._traffic else ""
        self._set_problem("not_ready", obstacle and f"requests cannot be placed: {obstacle}")
        if self._problems.get("link"):
            await self._reconnect()

    async def _handle(self, event: Event, arrived_s: float) -> None:
        match event:
            case Opened(name):
                await self._turn_to(name, opened_s=arrived_s)
            case Closed():
                await self._turn_to(None)
            case Acquired():
                await self._take_scan(event, arrived_s)
            case Selected() if self._traffic:
                self._traffic.take_selected(arrived_s)
            case Unreadable(cause):
                self._warnings.warn("unreadable", f"an event of the instrument could not be read: {cause}")
            case Disconnected() if arrived_s < self._reconnected_s:
                pass  # one outage raises several events, and renewing the link again would lose scans
            case Disconnected(cause):
                self._lose_link(cause)

    def _lose_link(self, cause: str) -> None:
        self._has_missed_events = True
        self._set_problem("link", cause)
        if self._traffic:
            self._traffic.withdraw()

    async def _tick(self) -> None:
        if self._traffic:
            self._traffic.advance()
        await self._start_run()
        self._forward()

    async def _reconnect(self) -> None:
        began_s = self._clock()
        if await asyncio.to_thread(self._instrument.reconnect):
            self._reconnected_s = began_s
            log.info("%s is connected again", self._instrument.name, extra={"event": "reconnected"})
            self._set_problem("link", "")

    def _set_problem(self, kind: str, problem: str) -> None:
        """Show a problem in the service's health check, until it is set to ""."""
        if problem:
            self._warnings.warn(kind, problem)
        else:
            self._warnings.forget(kind)
        if problem != self._problems.get(kind, ""):
            self._problems[kind] = problem
            self._client.report_problem("; ".join(filter(None, self._problems.values())))

    async def _turn_to(self, acquisition: str | None, opened_s: float | None = None) -> None:
        await self._end_run()
        if self._unsent:
            log.warning("'%s' ended before the service opened a run, so it has no results", self._acquisition)
        self._unsent.clear()
        self._lost_and_told, self._last_number = self._lost + self._dropped_on_arrival, None
        self._acquisition = acquisition
        self._opened_s = opened_s
        self._last_rt_s = 0.0
        self._retry_s = 0.0
        self._warnings.forget_all()
        await self._start_run()

    async def _take_scan(self, event: Acquired, arrived_s: float) -> None:
        rt_s = event.scan.rt_s
        if self._acquisition is None:
            return
        if self._is_of_last_acquisition(rt_s, arrived_s):
            return log.info("a late scan of the last acquisition was dropped", extra={"event": "late_scan"})
        if self._has_missed_events and rt_s < self._last_rt_s - CLOCK_SLACK_S:
            log.warning("'%s' ended while the link was down", self._acquisition, extra={"event": "link"})
            await self._turn_to(UNNAMED if self._options.now else None)
        if self._has_missed_events and event.scan.number and self._last_number:
            self._lost += max(event.scan.number - self._last_number - 1, 0)
        self._has_missed_events = False
        self._last_rt_s, self._last_number = rt_s, event.scan.number
        if len(self._unsent) == MAX_BACKLOG:
            self._lost += 1
            self._warnings.warn("unsent", "the service has opened no run, so the oldest scans are dropped")
        self._unsent.append((event, arrived_s))
        await self._start_run()
        self._forward()

    def _forward(self) -> None:
        if self._traffic and (untold := self._lost + self._dropped_on_arrival - self._lost_and_told):
            self._client.report_lost(untold)
            self._lost_and_told += untold
        while self._traffic and self._unsent:
            self._traffic.forward(*self._unsent.popleft())

    def _is_of_last_acquisition(self, rt_s: float, arrived_s: float) -> bool:
        """Such a scan has a time that the new acquisition cannot have reached."""
        if self._opened_s is None:
            return False
        open_for_s = arrived_s - self._opened_s
        return open_for_s < LATE_SCANS_S and rt_s > open_for_s + CLOCK_SLACK_S

    async def _start_run(self) -> None:
        """See that an open acquisition has a run, if the service can be reached."""
        if self._has_lost_control:
            await self._end_run()
        name = self._acquisition
        if name is None or self._traffic or self._client.failure or self._clock() < self._retry_s:
            return
        self._retry_s = self._clock() + RETRY_S
        abilities = await self._await_abilities() if self._options.control else None
        # A service that has restarted names its method as a run starts. If that changes the verdict,
        # this run stays empty.
        had_objection = bool(self._objection)
        await self._open_run(name, None if had_objection else abilities)
        if abilities and bool(self._objection) != had_objection:
            await self._end_run()
            await self._open_run(name, None if self._objection else abilities)

    async def _await_abilities(self) -> Abilities | None:
        deadline_s = self._clock() + ABILITIES_WAIT_S
        while True:
            try:
                abilities = await self._ask_abilities()
            except ScanpilotError as error:
                if isinstance(error, NotReadyError) and self._clock() < deadline_s:
                    await asyncio.sleep(TICK_S)
                    continue
                self._set_problem("abilities", f"the bridge only listens: {error}")
                return None
            self._set_problem("abilities", "")
            return abilities

    async def _ask_abilities(self) -> Abilities:
        try:
            abilities = self._instrument.abilities()
        except NotConnectedError as error:
            # The event that tells of it is handled only after this wait.
            self._lose_link(str(error))
            await self._reconnect()
            raise
        if not abilities:
            raise NotReadyError("the instrument does not say what it can acquire")
        return abilities

    async def _open_run(self, name: str, abilities: Abilities | None) -> None:
        """Without `abilities` it is a shadow run."""
        if abilities:
            await self._client.start_run(
                name, limits=abilities.limits, kinds=abilities.kinds, continuations=True
            )
        else:
            await self._client.start_run(name, shadow=True)
        if abilities and self._options.in_flight:
            abilities = Abilities(abilities.limits, abilities.kinds, self._options.in_flight)
        traffic = Traffic(
            self._instrument, self._client, self._warnings, abilities or LISTENING, clock=self._clock
        )
        traffic.is_in_control = bool(abilities) and not self._objection
        self._client.on_follow_up = traffic.take_follow_up
        self._client.on_continuation = traffic.take_continuation
        self._traffic = traffic
        log.info("run '%s' started, %s", name, "in control" if traffic.is_in_control else "listening only")

    def _review(self, method: MethodValues) -> None:
        if not self._options.control:
            return
        try:
            self._objection, warnings = self._instrument.review(method)
        except Exception as error:
            self._objection, warnings = f"the service's method could not be checked: {error}", ()
        for warning in warnings:
            self._warnings.warn("method", warning)
        self._set_problem("objection", self._objection and f"the bridge only listens: {self._objection}")
        if self._objection and self._traffic and self._traffic.is_in_control:
            # The service has restarted with another method. The rest becomes a shadow run.
            self._traffic.is_in_control = False
            self._traffic.withdraw()
            self._has_lost_control = True
            self._retry_s = 0.0

    async def _end_run(self, aborted: bool = False) -> None:
        traffic, self._traffic = self._traffic, None
        self._has_lost_control = False
        if not traffic:
            return
        traffic.is_in_control = False
        traffic.withdraw()
        try:
            await self._client.end_run(aborted=aborted)
        except ScanpilotError as error:
            self._warnings.warn("run_end", str(error))
