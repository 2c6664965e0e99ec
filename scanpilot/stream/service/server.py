"""The service: the protocol's side of a run, joined to its sockets and its heartbeat."""

import asyncio
import logging
import math
from collections import Counter

from scanpilot.formats import records
from scanpilot.method import Method
from scanpilot.series.study import NO_STUDY, Study
from scanpilot.stream.health.awake import AwakeClock
from scanpilot.stream.keys import Keys
from scanpilot.stream.protocol import wire
from scanpilot.stream.service.dispatcher import Dispatcher, Senders
from scanpilot.stream.service.live_run import LiveRun
from scanpilot.stream.service.planner import Planner
from scanpilot.stream.service.runs import Runs, Storage
from scanpilot.stream.sockets import Addresses, Sockets

log = logging.getLogger(__name__)


class Service:
    runs: Runs
    dispatcher: Dispatcher
    plans: Planner

    def __init__(self, method: Method, storage: Storage, study: Study = NO_STUDY) -> None:
        method.check_live()
        self.clock = AwakeClock()
        self._method, self._storage, self._study = method, storage, study
        self._is_polling = False

    async def open(self, addresses: Addresses, keys: Keys | None = None, first_run: str = "") -> Addresses:
        """Bind and warm up. Nothing is received until this returns, with the addresses in use.

        If the name of the `first_run` is known, its plan is made ready however long that takes.
        """
        self._sockets = Sockets(self._receive, keys)
        bound = self._sockets.open(*addresses, bind=True)
        try:
            self.plans = Planner(self._method, self._study, first_run)
        except BaseException:
            self._sockets.close()
            raise
        senders = Senders(self._sockets.send)
        self.runs = Runs(self.plans, self._storage, senders.send, self.clock.now_s)
        self.dispatcher = Dispatcher(self.runs, senders, self.clock)
        self.clock.beat()
        self._heart = asyncio.create_task(self._beat())
        return bound

    def open_runs(self) -> list[LiveRun]:
        return [run] if (run := self.runs.current) else []

    def counts(self) -> Counter[str]:
        return self.dispatcher.counts()

    def silence_s(self) -> float:
        """A resumed run whose instrument has not come back is not counted as silent."""
        silent_s = self.runs.silent_s()
        return silent_s if math.isfinite(silent_s) else 0.0

    def problems(self) -> list[str]:
        return list(filter(None, (*self.plans.faults, self.dispatcher.instrument_problem)))

    async def close(self) -> None:
        await self.runs.close()
        self._heart.cancel()
        self.plans.close()
        self._sockets.close()

    async def _beat(self) -> None:
        while True:
            await asyncio.sleep(wire.HEARTBEAT_S)
            try:
                self.dispatcher.beat()
                if self.runs.is_idle:
                    self.plans.look_ahead_soon()
            except Exception:
                log.exception("a heartbeat failed; the service goes on")

    def _receive(self, batch: list[list[records.Frame]]) -> None:
        self.dispatcher.receive(batch)
        if (run := self.runs.current) and run.method.service.busy_poll and not self._is_polling:
            self._stay_awake()

    def _stay_awake(self) -> None:
        """Keep the loop from sleeping in a run: a core that has slept wakes late, and with cold caches."""
        self._is_polling = self.runs.current is not None
        if self._is_polling:
            asyncio.get_running_loop().call_soon(self._stay_awake)
