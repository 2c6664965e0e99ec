"""The service as a process: its start, its log and its stop."""

import asyncio
import gc
import json
import logging
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

from scanpilot.cli.display import say
from scanpilot.cli.signals import stop_on_signals
from scanpilot.errors import LinkError, ScanpilotError
from scanpilot.journal.folders import folders_under, owning, unfinished_run
from scanpilot.method import Method, validated
from scanpilot.report.dashboard import showing
from scanpilot.stream import sockets
from scanpilot.stream.keys import Keys, service_keys
from scanpilot.stream.monitoring import start_monitoring
from scanpilot.stream.service import Service
from scanpilot.stream.sockets import ANY_FREE_PORTS, Addresses, is_local
from scanpilot.stream.workers import become_helper

log = logging.getLogger("scanpilot")


class Listening(NamedTuple):
    addresses: Addresses
    keys: Keys | None


async def _serve(
    service: Service, listen: Listening, stop: threading.Event, announce: Callable[[Addresses], None]
) -> None:
    bound = await service.open(*listen)
    try:
        stop_on_signals(stop)
        # All that start-up made stays for good; left in the collector's care, it would cost pauses of 50 ms.
        gc.collect()
        gc.freeze()
        announce(bound)
        await asyncio.to_thread(stop.wait)
    finally:
        stop.set()
        await service.close()


def listening(scans: str, answers: str, key: Path | None, allowed: list[Path], insecure: bool) -> Listening:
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
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), become_helper) as pool:
        pool.submit(_export, folder).result()


def serve_anyone(root: Path, method: Method, listen: Listening, metrics: str, dashboard: bool) -> None:
    service = Service(method, folders_under(root), export_in_own_process)
    with ExitStack() as stack:

        def announce(bound: Addresses) -> None:
            stack.enter_context(owning(root))
            if folder := unfinished_run(root):
                try:
                    service.resume(folder)
                except Exception as error:
                    log.error("the unfinished run in %s cannot be resumed: %s", folder, error)
            extras = []
            if metrics.lower() != "off":
                extras.append(
                    "Metrics at "
                    f"{stack.enter_context(closing(start_monitoring(service, metrics))).url}/metrics"
                )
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
        sockets.run(_serve(service, listen, threading.Event(), announce))


def serve_parent(folder: Path) -> None:
    """Serve one parent process, as `ServiceProcess` expects."""
    logging.basicConfig(level=logging.WARNING, format="service: %(message)s")
    # A plug-in may print, and must not be mistaken for the reply.
    reply, sys.stdout = sys.stdout, sys.stderr
    settings, stop, ready = sys.stdin.readline(), threading.Event(), threading.Event()

    def watch_parent() -> None:
        while os.read(sys.stdin.fileno(), 1):
            pass
        stop.set()
        if not ready.is_set():
            os._exit(0)

    def announce(bound: Addresses) -> None:
        ready.set()
        print(json.dumps(bound._asdict()), file=reply, flush=True)

    threading.Thread(target=watch_parent, daemon=True).start()
    try:
        service = Service(validated(Method, json.loads(settings)), lambda _: folder)
        sockets.run(_serve(service, Listening(ANY_FREE_PORTS, None), stop, announce))
    except ScanpilotError as error:
        print(json.dumps({"error": str(error)}), file=reply, flush=True)
