"""The service as a process: its life from start to stop, and one that runs for a single caller."""

import asyncio
import gc
import logging
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

from scanpilot.errors import LinkError
from scanpilot.helper_processes import HelperProcess, HelperStoppedError, Parent
from scanpilot.method import Method
from scanpilot.stream import sockets
from scanpilot.stream.health.watchdog import start_watchdog
from scanpilot.stream.keys import Keys
from scanpilot.stream.sockets import ANY_FREE_PORTS, Addresses
from scanpilot.stream.worker_thread import Worker

if TYPE_CHECKING:
    from scanpilot.series.study import Study
    from scanpilot.stream.service.server import Service

STOP_WAIT_S = 30.0


class Listening(NamedTuple):
    addresses: Addresses
    keys: Keys | None


async def serve_until(
    stop: threading.Event,
    service: "Service",
    listening: Listening,
    on_ready: Callable[[Addresses], None],
    first_run: str = "",
) -> None:
    bound = await service.open(*listening, first_run)
    try:
        # Start-up objects live for good. Unfrozen, they would cost garbage-collection pauses of 50 ms.
        gc.collect()
        gc.freeze()
        on_ready(bound)
        await asyncio.to_thread(stop.wait)
    finally:
        stop.set()
        await service.close()


def _service(method: Method, folder: Path, study: "Study | None") -> "Service":
    from scanpilot.series.study import NO_STUDY
    from scanpilot.stream.service.runs import Storage
    from scanpilot.stream.service.server import Service

    return Service(method, Storage(lambda _: folder), study or NO_STUDY)


def _serve_parent(method: Method, folder: Path, study: "Study | None", run_name: str, parent: Parent) -> None:
    logging.basicConfig(level=logging.WARNING, format="service: %(message)s")
    stop = threading.Event()

    def on_ready(bound: Addresses) -> None:
        parent.on_leaving = stop.set
        signal.signal(signal.SIGTERM, lambda *_: stop.set())
        start_watchdog(service.clock, stop)
        parent.reply((bound, os.getpid()))

    service = _service(method, folder, study)
    sockets.run(serve_until(stop, service, Listening(ANY_FREE_PORTS, None), on_ready, run_name))


class ServiceProcess:
    """A service on free ports of loopback, which keeps its journal in `folder`."""

    def __init__(
        self, method: Method, folder: Path, study: "Study | None" = None, run_name: str = ""
    ) -> None:
        self._helper = HelperProcess(low_priority=False)
        self._started = self._helper.start(partial(_serve_parent, method, folder, study, run_name))

    async def ready(self) -> Addresses:
        """Wait until the service has warmed up, and return where it listens."""
        try:
            addresses, _ = await asyncio.wrap_future(self._started)
        except HelperStoppedError:
            raise LinkError(f"the service stopped as it started, with status {self.status()}") from None
        return Addresses(*addresses)

    @property
    def pid(self) -> int:
        """The service reports it once ready: in a Windows venv, the child process is only a launcher."""
        _, pid = self._started.result()
        return int(pid)

    def status(self) -> int | None:
        """Return the exit status, or None while it runs."""
        return self._helper.status()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._helper.close(STOP_WAIT_S if self._started.done() else 0.0)


class ServiceThread(ServiceProcess):
    """The same on a thread, for a plug-in that is an object of this process."""

    def __init__(
        self, method: Method, folder: Path, study: "Study | None" = None, run_name: str = ""
    ) -> None:
        self._stop, self._started = threading.Event(), Future()
        self._serving = Worker("service").call(partial(self._serve, method, folder, study, run_name))
        self._serving.add_done_callback(self._fail_start)

    def _serve(self, method: Method, folder: Path, study: "Study | None", run_name: str) -> None:
        async def serve() -> None:
            service = _service(method, folder, study)
            self._started.set_result((await service.open(ANY_FREE_PORTS, None, run_name), os.getpid()))
            try:
                await asyncio.to_thread(self._stop.wait)
            finally:
                await service.close()

        sockets.run(serve())

    def _fail_start(self, serving: "Future[None]") -> None:
        if not self._started.done():
            self._started.set_exception(serving.exception() or LinkError("the service stopped as it started"))

    def status(self) -> int | None:
        return int(self._serving.exception() is not None) if self._serving.done() else None

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        wait([self._serving], STOP_WAIT_S if self._started.done() else 0.0)
