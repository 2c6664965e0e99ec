"""A service or a watch as a process: its start, its log and its stop."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from scanpilot.cli.display import PLAIN_INTERVAL_S
from scanpilot.cli.signals import interrupt_at_once, stop_on_signals
from scanpilot.errors import LinkError
from scanpilot.helper_processes import lower_priority
from scanpilot.series.study import Study
from scanpilot.stream import sockets
from scanpilot.stream.health.awake import AwakeClock
from scanpilot.stream.health.watchdog import start_watchdog
from scanpilot.stream.health.webhook import Webhook
from scanpilot.stream.keys import service_keys
from scanpilot.stream.service.process import Listening, serve_until
from scanpilot.stream.sockets import Addresses, is_local
from scanpilot.workflows.runs.oversight import Outlets, overseeing
from scanpilot.workflows.runs.serve import StandingService
from scanpilot.workflows.runs.watch import WatchOptions, watch_folder

log = logging.getLogger(__name__)


def listening(
    scans: str, answers: str, *, key: Path | None, allowed: list[Path], insecure: bool
) -> Listening:
    if allowed and not key:
        raise LinkError("--allow needs the service's own --key")
    for address in (scans, answers):
        if "://" in address and not (key or insecure or is_local(address)):
            raise LinkError(
                f"whoever can reach {address} could steer the instrument: give --key and --allow (see "
                "`scanpilot keys`), or pass --insecure"
            )
    return Listening(Addresses(scans, answers), service_keys(key, allowed) if key else None)


def _tell_of_stopping(stop: threading.Event, has_stopped: threading.Event) -> None:
    """Say that the service is stopping: a long run's report takes a while, and silence invites a kill."""
    stop.wait()
    started = time.monotonic()
    log.info("stopping, once the journal is closed and the report written", extra={"event": "stopping"})
    while not has_stopped.wait(PLAIN_INTERVAL_S):
        log.info("still writing, after %.0f s", time.monotonic() - started, extra={"event": "stopping"})


def outlets_of(metrics: str, dashboard: bool, dashboard_port: int | None, webhook: str | None) -> Outlets:
    return Outlets(metrics, dashboard, dashboard_port, Webhook(webhook) if webhook else None)


@contextmanager
def _until_stopped() -> Iterator[tuple[threading.Event, Callable[[AwakeClock, str, list[str]], None]]]:
    """Yield the event that a signal sets, and what to call once all is ready."""
    stop, has_stopped = threading.Event(), threading.Event()

    def announce(clock: AwakeClock, state: str, addresses: list[str]) -> None:
        stop_on_signals(stop)
        start_watchdog(clock, stop)
        threading.Thread(target=_tell_of_stopping, args=(stop, has_stopped), daemon=True).start()
        print(f"Ready. {state}. Ctrl-C stops it.", *addresses, sep="\n", flush=True)

    interrupt_at_once()
    try:
        yield stop, announce
    finally:
        has_stopped.set()


def serve_anyone(
    root: Path,
    study: Study,
    listen: Listening,
    outlets: Outlets,
    *,
    keep_gb: float | None,
    writes_refined: bool,
) -> None:
    service = StandingService(
        root, study.overrides.method_of(study.method_file), keep_gb, writes_refined, study
    )
    with _until_stopped() as (stop, announce), ExitStack() as stack:

        def take_over(bound: Addresses) -> None:
            stop_on_signals(stop)
            disk = stack.enter_context(service.taking_over())
            addresses = stack.enter_context(overseeing(service, service.archive, disk, outlets))
            announce(service.clock, f"Scans to {bound.scans}, answers from {bound.answers}", addresses)

        sockets.run(serve_until(stop, service, listen, take_over))


def watch(options: WatchOptions) -> None:
    lower_priority()
    with _until_stopped() as (stop, announce):
        state = f"Watching {options.folder}; results go to {options.root}"
        watch_folder(options, stop, lambda clock, addresses: announce(clock, state, addresses))
