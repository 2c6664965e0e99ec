"""The service as a process: its start, its log and its stop."""

import logging
import sys
import threading
from contextlib import ExitStack, closing
from pathlib import Path

from scanpilot.cli.display import say
from scanpilot.cli.signals import stop_on_signals
from scanpilot.errors import LinkError
from scanpilot.journal.folders import folders_under, owning, unfinished_run
from scanpilot.method import Method
from scanpilot.report.dashboard import showing
from scanpilot.stream import sockets
from scanpilot.stream.keys import service_keys
from scanpilot.stream.monitoring import start_monitoring
from scanpilot.stream.process import Listening, serve_until
from scanpilot.stream.service import Service
from scanpilot.stream.sockets import Addresses, is_local
from scanpilot.stream.workers import HelperProcess

log = logging.getLogger("scanpilot")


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


def _export(folder: Path) -> None:
    from scanpilot.report.export import export_results

    export_results(folder)


def export_in_own_process(folder: Path) -> None:
    """On a thread, drawing the report would hold the GIL against the next run's answers."""
    with HelperProcess() as helper:
        helper.submit(_export, folder).result()


def serve_anyone(root: Path, method: Method, listen: Listening, *, metrics: str, dashboard: bool) -> None:
    service = Service(method, folders_under(root), export_in_own_process)
    stop = threading.Event()
    with ExitStack() as stack:

        def announce(bound: Addresses) -> None:
            stop_on_signals(stop)
            stack.enter_context(owning(root))
            if folder := unfinished_run(root):
                try:
                    service.resume(folder)
                except Exception as error:
                    log.error("the unfinished run in %s cannot be resumed: %s", folder, error)
            extras = []
            if metrics.lower() != "off":
                endpoint = stack.enter_context(closing(start_monitoring(service, metrics)))
                extras.append(f"Metrics at {endpoint.url}/metrics")
            if dashboard:
                stack.enter_context(showing(root, extras.append))
            print(
                f"Ready. Scans to {bound.scans}, answers from {bound.answers}. Ctrl-C stops it.",
                *extras,
                sep="\n",
                flush=True,
            )

        if sys.stderr.isatty():
            say("Warming up. The first start compiles kernels, which takes about a minute.")
        sockets.run(serve_until(stop, service, listen, announce))
