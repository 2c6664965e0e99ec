"""Latency as an instrument would feel it, beside that of a bare echo of the same scans.

Scans leave on a fixed schedule, and each is timed from when it was due. So a stall counts against
every scan that it holds up. This side uses blocking sockets: asyncio's timers are too coarse.
"""

import gc
import heapq
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import psutil
import zmq

from scanpilot.errors import LinkError
from scanpilot.formats import records
from scanpilot.scan import Scan
from scanpilot.simulator.echo import serve_echo
from scanpilot.stream import wire
from scanpilot.stream.metrics import Times
from scanpilot.stream.sockets import HIGH_WATER_MARK, Addresses
from scanpilot.stream.workers import HelperProcess

RUN = "bench"
# The last stretch before a scan is due is spent awake.
SPIN_S = 0.0003
REPLY_S = 30.0
USUAL_CYCLE_S = 1.5


class Load(NamedTuple):
    seconds: float
    surveys_per_s: float
    ms2_per_s: float


class Peer:
    """The instrument's end of a link, and the times of the survey scans sent over it."""

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", addresses: Addresses) -> None:
        self.outbound, self.inbound = context.socket(zmq.PUB), context.socket(zmq.SUB)
        self.outbound.hwm = self.inbound.hwm = HIGH_WATER_MARK
        self.inbound.subscribe(b"")
        self.outbound.connect(addresses.scans)
        self.inbound.connect(addresses.answers)
        self.times, self.first_ms, self._seq = Times(), 0.0, 0
        self.due: dict[int, float] = {}

    def message(self, kind: str, fields: records.Header) -> bytes:
        self._seq += 1
        return wire.pack(
            {"v": wire.VERSION, "type": kind, "sender": RUN, "seq": self._seq, "run": RUN, **fields}
        )

    def receive(self) -> records.Header:
        header = wire.unpack(self.inbound.recv_multipart()[0])
        index: Any = header.get("survey_index", header.get("index"))
        if due := self.due.pop(index, None):
            elapsed_ms = 1e3 * (time.perf_counter() - due)
            self.times.add(elapsed_ms)
            self.first_ms = self.first_ms or elapsed_ms
        return header

    def call(self, kind: str, fields: records.Header, reply: str) -> records.Header:
        deadline = time.monotonic() + REPLY_S
        while time.monotonic() < deadline:
            self.outbound.send(self.message(kind, fields))
            while self.inbound.poll(100) and time.monotonic() < deadline:
                if (header := self.receive())["type"] == reply:
                    return header
        raise LinkError(f"no reply to {kind} in {REPLY_S:g} s")


def crowded(surveys: list[Scan], factor: int) -> list[Scan]:
    """Merge each survey scan with others from across the run, for `factor` times the peaks."""
    merged = []
    for at, scan in enumerate(surveys):
        parts = [surveys[(at + len(surveys) * n // factor) % len(surveys)] for n in range(factor)]
        mz, intensity = np.concatenate([[part.mz, part.intensity] for part in parts], axis=1)
        merged.append(replace(scan, mz=np.sort(mz), intensity=intensity[np.argsort(mz)]))
    return merged


def _schedule(surveys: list[Scan], others: list[Scan], load: Load) -> Iterator[tuple[float, bool, Scan]]:
    """Yield each scan's due time, and whether it goes to the echo, which gets it half a period later."""
    gaps_s = np.diff([scan.rt_s for scan in surveys])
    cycle_s = float(np.median(gaps_s)) if len(gaps_s) else USUAL_CYCLE_S

    def stream(
        scans: list[Scan], per_s: float, phase: float, to_echo: bool
    ) -> Iterator[tuple[float, bool, Scan]]:
        for count, scan in zip(range(int(load.seconds * per_s)), cycle(scans)):
            due_s = (count + phase) / per_s
            # The run's clock goes at the recorded pace, so that peptides elute as they did.
            yield due_s, to_echo, replace(scan, rt_s=due_s * load.surveys_per_s * cycle_s)

    streams = (
        stream(surveys, load.surveys_per_s, 0, False),
        stream(surveys, load.surveys_per_s, 0.5, True),
        stream(others, load.ms2_per_s, 0.7, False),
    )
    return heapq.merge(*streams, key=lambda entry: entry[0])


def _wait_until(due: float, poller: zmq.Poller, peers: dict[Any, Peer]) -> None:
    while (left_s := due - time.perf_counter()) > 0:
        if SPIN_S < left_s < 0.001 + SPIN_S and not any(peer.due for peer in peers.values()):
            time.sleep(left_s - SPIN_S)
        for socket, _ in poller.poll(max(int(1e3 * (left_s - SPIN_S)), 0) if left_s >= 0.001 + SPIN_S else 0):
            peers[socket].receive()
    for socket, _ in poller.poll(0):
        peers[socket].receive()


def measure(
    service_at: Addresses,
    service_pid: int,
    surveys: list[Scan],
    others: list[Scan],
    load: Load,
    on_time: Callable[[float], None],
) -> dict[str, Any]:
    context = zmq.Context()
    with HelperProcess(low_priority=False) as helper:
        try:
            service = Peer(context, service_at)
            echo = Peer(context, Addresses(*helper.start(serve_echo).result()))
            service.call("hello", {"nonce": RUN}, "ready")
            echo.call("hello", {}, "hello")
            service.call("run_start", {"name": RUN}, "run_started")
            peers, poller = {peer.inbound: peer for peer in (service, echo)}, zmq.Poller()
            for socket in peers:
                poller.register(socket, zmq.POLLIN)
            gc.freeze()
            started, sent, memory_mb = time.perf_counter() + 0.2, 0, list[int]()
            for index, (due_s, to_echo, scan) in enumerate(_schedule(surveys, others, load)):
                peer = echo if to_echo else service
                frames = [
                    peer.message("scan", records.scan_fields(scan) | {"index": index}),
                    *records.scan_frames(scan),
                ]
                _wait_until(started + due_s, poller, peers)
                if scan.is_survey:
                    peer.due[index] = started + due_s
                peer.outbound.send_multipart(frames)
                sent += not to_echo
                # Chores wait for a moment when no reply is awaited.
                if not any(other.due.keys() - {index} for other in peers.values()) and not (
                    scan.is_survey and others and load.ms2_per_s
                ):
                    on_time(due_s)
                    if due_s >= load.seconds * (len(memory_mb) + 1) / 10:
                        memory_mb.append(round(psutil.Process(service_pid).memory_info().rss / 2**20))
            _wait_until(time.perf_counter() + 0.2, poller, peers)
            summary = service.call("run_end", {}, "run_ended")["summary"]
        finally:
            context.destroy(0)
    return {
        "latency_ms": service.times.percentiles(),
        "echo_ms": echo.times.percentiles(),
        "first_scan_ms": round(service.first_ms, 3),
        "lost": max(len(service.due), sent - summary["survey_scans"] - summary["other_scans"]),
        "in_service_ms": summary["latency_ms"],
        "memory_mb": memory_mb,
        **{
            name: summary[name]
            for name in (
                "strategy",
                "budget_ms",
                "survey_scans",
                "other_scans",
                "late",
                "cut",
                "superseded",
                "journal_dropped",
                "stages_ms",
            )
        },
    }
