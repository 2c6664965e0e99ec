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
from scanpilot.helper_processes import HelperProcess
from scanpilot.scan import Scan
from scanpilot.simulator.echo import serve_echo
from scanpilot.stream.health.metrics import Times
from scanpilot.stream.protocol import wire
from scanpilot.stream.sockets import HIGH_WATER_MARK, Addresses

RUN = "bench"
# This last part of the wait for a scan is a busy wait.
SPIN_S = 0.0003
REPLY_S = 30.0
USUAL_CYCLE_S = 1.5
# ZeroMQ's poller counts in whole milliseconds.
POLL_STEP_S = 0.001
# A pause before the first scan, and for the replies to the last.
SETTLE_S = 0.2
MEMORY_READINGS = 10
# Where in their periods the scans leave, so that no two are due together.
SURVEY_PHASE, ECHO_PHASE, MS2_PHASE = 0.0, 0.5, 0.7
FROM_SUMMARY = (
    "strategy", "budget_ms", "survey_scans", "other_scans", "late", "cut", "superseded", "journal_dropped",
    "faults", "stages_ms",
)  # fmt: skip


class Load(NamedTuple):
    seconds: float
    surveys_per_s: float
    ms2_per_s: float
    request_records: bool = True  # as scanpilot's client asks; else each request comes as a map


class Traffic(NamedTuple):
    """The scans to send, in a loop."""

    surveys: list[Scan]
    others: list[Scan]


class Departure(NamedTuple):
    due_s: float
    to_echo: bool
    scan: Scan


class Peer:
    """The instrument's end of a link, and the times of the survey scans sent over it."""

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", addresses: Addresses) -> None:
        self.outbound = context.socket(zmq.PUB)
        self.inbound = context.socket(zmq.SUB)
        self.outbound.hwm = self.inbound.hwm = HIGH_WATER_MARK
        self.inbound.subscribe(b"")
        self.outbound.connect(addresses.scans)
        self.inbound.connect(addresses.answers)
        self.times = Times()
        self.first_ms = 0.0
        self.due: dict[int, float] = {}  # when each unanswered survey scan was due, by its index
        self._seq = 0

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


def _schedule(traffic: Traffic, load: Load) -> Iterator[Departure]:
    """Yield the scans as they are due. The echo gets each survey scan half a period after the service."""
    gaps_s = np.diff([scan.rt_s for scan in traffic.surveys])
    cycle_s = float(np.median(gaps_s)) if len(gaps_s) else USUAL_CYCLE_S

    def stream(scans: list[Scan], per_s: float, phase: float, to_echo: bool = False) -> Iterator[Departure]:
        for count, scan in zip(range(int(load.seconds * per_s)), cycle(scans)):
            due_s = (count + phase) / per_s
            # Retention time advances by the recorded cycle time, so that peptides elute as they did.
            yield Departure(due_s, to_echo, replace(scan, rt_s=due_s * load.surveys_per_s * cycle_s))

    return heapq.merge(
        stream(traffic.surveys, load.surveys_per_s, SURVEY_PHASE),
        stream(traffic.surveys, load.surveys_per_s, ECHO_PHASE, to_echo=True),
        stream(traffic.others, load.ms2_per_s, MS2_PHASE),
        key=lambda departure: departure.due_s,
    )


class Links:
    """The links to the service and to the echo, listened to together."""

    def __init__(self, service: Peer, echo: Peer) -> None:
        self.service = service
        self.echo = echo
        self._peers = {peer.inbound: peer for peer in (service, echo)}
        self._poller = zmq.Poller()
        for socket in self._peers:
            self._poller.register(socket, zmq.POLLIN)

    def awaited(self) -> set[int]:
        """Return the indices of the survey scans that have had no reply yet."""
        return self.service.due.keys() | self.echo.due.keys()

    def _receive(self, timeout_ms: int) -> None:
        for socket, _ in self._poller.poll(timeout_ms):
            self._peers[socket].receive()

    def listen_until(self, due: float) -> None:
        while (left_s := due - time.perf_counter()) > 0:
            sleep_s = left_s - SPIN_S
            if 0 < sleep_s < POLL_STEP_S and not self.awaited():
                time.sleep(sleep_s)
            self._receive(max(int(sleep_s / POLL_STEP_S), 0))
        self._receive(0)


def _send_all(links: Links, traffic: Traffic, load: Load, on_idle: Callable[[float], None]) -> int:
    """Send every scan when it is due, and return how many went to the service."""
    has_ms2 = bool(traffic.others and load.ms2_per_s)
    started = time.perf_counter() + SETTLE_S
    sent = 0
    for index, (due_s, to_echo, scan) in enumerate(_schedule(traffic, load)):
        peer = links.echo if to_echo else links.service
        header = peer.message("scan", records.scan_fields(scan) | {"index": index})
        frames = [header, *records.scan_frames(scan)]
        links.listen_until(started + due_s)
        if scan.is_survey:
            peer.due[index] = started + due_s
        peer.outbound.send_multipart(frames)
        if not to_echo:
            sent += 1
        # Housekeeping waits until no reply is awaited. Without MS2 scans, that moment never comes.
        if not links.awaited() or (not has_ms2 and links.awaited() == {index}):
            on_idle(due_s)
    links.listen_until(time.perf_counter() + SETTLE_S)
    return sent


def measure(
    service_at: Addresses, traffic: Traffic, load: Load, *, service_pid: int, on_time: Callable[[float], None]
) -> dict[str, Any]:
    memory_mb: list[int] = []

    def read_memory() -> None:
        try:
            memory_mb.append(round(psutil.Process(service_pid).memory_info().rss / 2**20))
        except psutil.NoSuchProcess:
            raise LinkError("the service stopped while it was being measured") from None

    def on_idle(elapsed_s: float) -> None:
        on_time(elapsed_s)
        if elapsed_s >= load.seconds * (len(memory_mb) + 1) / MEMORY_READINGS:
            read_memory()

    context = zmq.Context()
    with HelperProcess(low_priority=False) as helper:
        try:
            service = Peer(context, service_at)
            echo = Peer(context, Addresses(*helper.start(serve_echo).result()))
            service.call("hello", {"nonce": RUN}, "ready")
            echo.call("hello", {}, "hello")
            service.call("run_start", {"name": RUN, "request_records": load.request_records}, "run_started")
            gc.freeze()
            sent = _send_all(Links(service, echo), traffic, load, on_idle)
            # A service that is overloaded leaves no idle moment before this one.
            read_memory()
            summary = service.call("run_end", {}, "run_ended")["summary"]
        finally:
            gc.unfreeze()
            context.destroy(0)
    return {
        "latency_ms": service.times.percentiles(),
        "echo_ms": echo.times.percentiles(),
        "first_scan_ms": round(service.first_ms, 3),
        "lost": max(len(service.due), sent - summary["survey_scans"] - summary["other_scans"]),
        "in_service_ms": summary["latency_ms"],
        "memory_mb": memory_mb,
        **{name: summary[name] for name in FROM_SUMMARY},
    }
