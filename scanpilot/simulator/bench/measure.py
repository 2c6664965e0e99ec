"""Latency as an instrument would feel it, beside that of a bare echo of the same scans.

Scans leave on a fixed schedule, and each is timed from when it was due. So a stall counts against
every scan that it holds up.
"""

import gc
import heapq
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import cycle
from typing import Any, NamedTuple, get_args

import numpy as np
import psutil
import zmq

from scanpilot.errors import LinkError
from scanpilot.formats import records
from scanpilot.request import Kind
from scanpilot.scan import Scan
from scanpilot.simulator.bench.links import Links, Peer
from scanpilot.simulator.bench.loads import Load, ScanLoop, median_peaks
from scanpilot.stream.health.metrics import Times
from scanpilot.stream.sockets import Addresses

USUAL_CYCLE_S = 1.5
# A pause before the first scan, and for the replies to the last.
SETTLE_S = 0.2
MEMORY_READINGS = 10
# Where in their periods the scans leave, so that no two are due together.
SURVEY_PHASE, ECHO_PHASE, MS2_PHASE = 0.0, 0.5, 0.7
FROM_SUMMARY = (
    "strategy", "budget_ms", "survey_scans", "other_scans", "cut", "superseded", "journal_dropped",
    "faults", "stages_ms",
)  # fmt: skip


class Rig(NamedTuple):
    """A service and an echo that are running, and what the instrument's side declares to that service."""

    service_at: Addresses
    service_pid: int
    echo_at: Addresses
    is_searching: bool
    request_records: bool = True  # as scanpilot's client asks; else each request comes as a map
    continuations: bool = True  # as the bridge asks


class Measurement(NamedTuple):
    figures: dict[str, Any]  # what `bench --json` prints
    times: dict[str, Times]  # by the names of their percentiles among the figures


class Departure(NamedTuple):
    due_s: float
    to_echo: bool
    scan: Scan


def _schedule(looped: ScanLoop, load: Load, seconds: float) -> Iterator[Departure]:
    """Yield the scans as they are due. The echo gets each survey scan half a period after the service."""
    gaps_s = np.diff([scan.rt_s for scan in looped.surveys])
    cycle_s = float(np.median(gaps_s)) if len(gaps_s) else USUAL_CYCLE_S

    def stream(scans: list[Scan], per_s: float, phase: float, to_echo: bool = False) -> Iterator[Departure]:
        for count, scan in zip(range(int(seconds * per_s)), cycle(scans)):
            due_s = (count + phase) / per_s
            # Retention time advances by the recorded cycle time, so that peptides elute as they did.
            yield Departure(due_s, to_echo, replace(scan, rt_s=due_s * load.surveys_per_s * cycle_s))

    return heapq.merge(
        stream(looped.surveys, load.surveys_per_s, SURVEY_PHASE),
        stream(looped.surveys, load.surveys_per_s, ECHO_PHASE, to_echo=True),
        stream(looped.others, load.ms2_per_s, MS2_PHASE),
        key=lambda departure: departure.due_s,
    )


def _send_all(
    links: Links, looped: ScanLoop, load: Load, seconds: float, on_idle: Callable[[float], None]
) -> Counter[int]:
    """Send every scan when it is due, and return how many of each MS level went to the service."""
    has_ms2 = bool(looped.others and load.ms2_per_s)
    started = time.perf_counter() + SETTLE_S
    sent: Counter[int] = Counter()
    for index, (due_s, to_echo, scan) in enumerate(_schedule(looped, load, seconds)):
        peer = links.echo if to_echo else links.service
        header = peer.message("scan", records.scan_fields(scan) | {"index": index})
        frames = [header, *records.scan_frames(scan)]
        links.listen_until(started + due_s)
        peer.send(frames, index, started + due_s, is_awaited=scan.is_survey)
        if not to_echo:
            sent[scan.ms_level] += 1
        # Housekeeping waits until no reply is awaited. Without MS2 scans, that moment never comes.
        if not links.awaited() or (not has_ms2 and links.awaited() == {index}):
            on_idle(due_s)
    links.listen_until(time.perf_counter() + SETTLE_S)
    return sent


def _count_over(times: Times, limit_ms: float) -> int:
    return sum(count for time_ms, count in zip(*times.recorded_ms(), strict=True) if time_ms > limit_ms)


def measure(
    rig: Rig, looped: ScanLoop, load: Load, seconds: float, on_time: Callable[[float], None]
) -> Measurement:
    """Hold one run against the service. `looped` is brought to the load's numbers of peaks."""
    memory_mb: list[int] = []
    looped = looped.under(load)

    def read_memory() -> None:
        try:
            memory_mb.append(round(psutil.Process(rig.service_pid).memory_info().rss / 2**20))
        except psutil.NoSuchProcess:
            raise LinkError("the service stopped while it was being measured") from None

    def on_idle(elapsed_s: float) -> None:
        on_time(elapsed_s)
        if elapsed_s >= seconds * (len(memory_mb) + 1) / MEMORY_READINGS:
            read_memory()

    context, run = zmq.Context(), uuid.uuid4().hex
    declared = {
        "kinds": get_args(Kind),
        "request_records": rig.request_records,
        "continuations": rig.continuations,
    }
    try:
        service, echo = Peer(context, rig.service_at, run), Peer(context, rig.echo_at, run)
        service.call("hello", {"nonce": run}, "ready")
        echo.call("hello", {}, "hello")
        service.call("run_start", {"name": "bench", **declared}, "run_started")
        gc.freeze()
        sent = _send_all(Links(service, echo), looped, load, seconds, on_idle)
        # What is searched only after the scans have stopped coming was not kept up with.
        searched_share = service.searches.count / sent[2] if rig.is_searching and sent[2] else None
        # A service that is overloaded leaves no idle moment before this one.
        read_memory()
        summary = service.call("run_end", {}, "run_ended")["summary"]
    finally:
        gc.unfreeze()
        context.destroy(0)
    times = {
        "latency_ms": service.answers,
        "echo_ms": echo.answers,
        "whole_answer_ms": service.whole_answers,
        "search_ms": service.searches,
        "triggered_ms": service.triggers,
    }
    figures = {
        **{name: each.percentiles() for name, each in times.items()},
        "first_scan_ms": round(service.first_ms, 3),
        "lost": max(len(service.awaited), sent.total() - summary["survey_scans"] - summary["other_scans"]),
        "searched_share": searched_share and round(searched_share, 4),
        "in_service_ms": summary["latency_ms"],
        "memory_mb": memory_mb,
        "surveys_per_s": load.surveys_per_s,
        "ms2_per_s": load.ms2_per_s if looped.others else 0,
        "survey_peaks": median_peaks(looped.surveys),
        "ms2_peaks": median_peaks(looped.others),
        **{name: summary[name] for name in FROM_SUMMARY},
        # The service cannot see how long a scan waited to be read.
        "late": max(
            summary["late"], _count_over(service.answers, summary["budget_ms"]) - summary["superseded"]
        ),
    }
    return Measurement(figures, times)
