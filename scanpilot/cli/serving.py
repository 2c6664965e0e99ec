"""The service as a process: its start, its log and its stop."""

import logging
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path

from scanpilot.cli.display import PLAIN_INTERVAL_S
from scanpilot.cli.signals import interrupt_at_once, stop_on_signals
from scanpilot.errors import LinkError
from scanpilot.report.live.dashboard import showing
from scanpilot.series.study import Study
from scanpilot.stream import sockets
from scanpilot.stream.health.monitoring import start_monitoring
from scanpilot.stream.health.watchdog import start_watchdog
from scanpilot.stream.keys import service_keys
from scanpilot.stream.service.process import Listening, serve_until
from scanpilot.stream.sockets import Addresses, is_local
from scanpilot.workflows.runs.serve import StandingService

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


def serve_anyone(
    root: Path,
    study: Study,
    listen: Listening,
    *,
    metrics: str,
    dashboard: bool,
    dashboard_port: int | None,
    keep_gb: float | None,
    writes_refined: bool,
) -> None:
    service = StandingService(
        root, study.overrides.method_of(study.method_file), keep_gb, writes_refined, study
    )
    stop = threading.Event()
    has_stopped = threading.Event()
    with ExitStack() as stack:
        stack.callback(has_stopped.set)

        def announce(bound: Addresses) -> None:
            stop_on_signals(stop)
            disk = stack.enter_context(service.taking_over())
            extras = []
            if metrics.lower() != "off":
                endpoint = stack.enter_context(closing(start_monitoring(service, disk, metrics)))
                extras.append(f"Metrics at {endpoint.url}/metrics")
            if dashboard or dashboard_port:
                stack.enter_context(showing(root, extras.append, port=dashboard_port))
            start_watchdog(service.clock, stop)
            threading.Thread(target=_tell_of_stopping, args=(stop, has_stopped), daemon=True).start()
            print(
                f"Ready. Scans to {bound.scans}, answers from {bound.answers}. Ctrl-C stops it.",
                *extras,
                sep="\n",
                flush=True,
            )

        interrupt_at_once()
        sockets.run(serve_until(stop, service, listen, announce))
