"""Timing the requests that follow MS2 scans, beside a bare echo of the same scans."""

import gc
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import zmq

from scanpilot.formats import records
from scanpilot.helper_processes import HelperProcess
from scanpilot.simulator.bench.echo import serve_echo
from scanpilot.simulator.bench.links import Links, Peer
from scanpilot.stream.service.process import ServiceProcess
from scanpilot.stream.sockets import Addresses
from scanpilot.workflows.progress import no_progress
from scanpilot.workflows.runs.driving import wait_until_ready

# A Tribrid's ion trap acquires at most about this many scans a second.
SCANS_PER_S = 50
TIMED_SCANS = 3000


class Timed(NamedTuple):
    request_ms: dict
    echo_ms: dict
    summary: dict


def _send(links, scans):
    """Send each scan when it is due, and half a period later to the echo. Only MS2 scans are timed."""
    started = time.perf_counter() + 1
    for index, scan in enumerate(scans):
        scan = replace(scan, index=index, rt_s=index / SCANS_PER_S)
        for peer, phase in ((links.service, 0.0), (links.echo, 0.5)):
            frames = [peer.message("scan", records.scan_fields(scan)), *records.scan_frames(scan)]
            links.listen_until(due := started + (index + phase) / SCANS_PER_S)
            peer.send(frames, index, due, is_awaited=peer is links.echo and scan.ms_level == 2)
    links.listen_until(time.perf_counter() + 1)


def time_follow_ups(method, scans):
    with (
        tempfile.TemporaryDirectory() as folder,
        ServiceProcess(method, Path(folder)) as process,
        HelperProcess(low_priority=False) as helper,
    ):
        context = zmq.Context()
        service = Peer(context, wait_until_ready(process, no_progress).addresses, "bench")
        echo = Peer(context, Addresses(*helper.start(serve_echo).result()), "bench")
        service.call("hello", {"nonce": "bench"}, "ready")
        echo.call("hello", {}, "hello")
        service.call("run_start", {"kinds": ["ms2", "ms3"]}, "run_started")
        gc.freeze()
        _send(Links(service, echo), scans)
        summary = service.call("run_end", {}, "run_ended")["summary"]
        context.destroy(0)
    return Timed(service.triggers.percentiles(), echo.answers.percentiles(), summary)
