"""The service as a process: its start, its log and its stop."""

import asyncio
import gc
import json
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path

from scanpilot.errors import LinkError, OutputError, ScanpilotError
from scanpilot.formats.method_file import load_method
from scanpilot.formats.output import make_folder
from scanpilot.method import Method, validated
from scanpilot.report.export import export_results
from scanpilot.stream import sockets
from scanpilot.stream.service import Service, folders_under
from scanpilot.stream.sockets import ANY_FREE_PORTS, Addresses, is_local

log = logging.getLogger("scanpilot")


async def _serve(
    service: Service, addresses: Addresses, stop: threading.Event, announce: Callable[[Addresses], None]
) -> None:
    bound = await service.open(addresses)
    # All that start-up made stays for good; left in the collector's care, it would cost pauses of 50 ms.
    gc.collect()
    gc.freeze()
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: stop.set())
    try:
        announce(bound)
        await asyncio.to_thread(stop.wait)
    finally:
        stop.set()
        await service.close()


def serve_anyone(
    root: Path, method_name: str | None, shadow: bool, scans: str, answers: str, insecure: bool
) -> None:
    for address in (scans, answers):
        if "://" in address and not (insecure or is_local(address)):
            raise LinkError(
                f"whoever can reach {address} could steer the instrument: use 127.0.0.1, or pass --insecure"
            )
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    log.setLevel(logging.INFO)
    method = load_method(method_name).changed(service={"shadow": True} if shadow else {})
    service = Service(method, folders_under(root), export_results)

    def announce(bound: Addresses) -> None:
        make_folder(root)
        if not os.access(root, os.W_OK):
            raise OutputError(f"cannot write in {root}: choose another --out")
        print(f"Ready. Scans to {bound.scans}, answers from {bound.answers}. Ctrl-C stops it.", flush=True)

    sockets.run(_serve(service, Addresses(scans, answers), threading.Event(), announce))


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
        sockets.run(_serve(service, ANY_FREE_PORTS, stop, announce))
    except ScanpilotError as error:
        print(json.dumps({"error": str(error)}), file=reply, flush=True)
