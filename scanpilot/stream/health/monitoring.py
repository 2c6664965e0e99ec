"""Prometheus metrics and the health check."""

import json
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple, Protocol

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from scanpilot.journal.disk import DiskWatch
from scanpilot.stream.health.awake import AwakeClock
from scanpilot.stream.health.metrics import COUNTS, LATENCY_BUCKETS_MS
from scanpilot.stream.health.outliers import Outliers
from scanpilot.stream.health.web import Reply, WebEndpoint
from scanpilot.stream.service.live_run import LiveRun
from scanpilot.stream.service.runs import SCANLESS_S, SILENCE_S


class Monitored(Protocol):
    """A service or a watch, as other threads may ask it."""

    clock: AwakeClock

    def open_runs(self) -> list[LiveRun]: ...

    def counts(self) -> Counter[str]:
        """Return the totals of all runs so far."""

    def silence_s(self) -> float:
        """Return how long the open run's instrument has not been heard."""

    def problems(self) -> list[str]:
        """Return those that are no open run's own."""


class Sources(NamedTuple):
    service: Monitored
    disk: DiskWatch
    outliers: Outliers


class ServiceCollector(Collector):
    """Reads the service's own counts when asked, so that nothing is added to an answer's work."""

    def __init__(self, sources: Sources) -> None:
        self._sources = sources

    def collect(self) -> Iterator[Metric]:
        counts = self._sources.service.counts()
        for name in (*COUNTS, "journal_dropped"):
            yield CounterMetricFamily(
                f"scanpilot_{name}", f"The summary's {name}, over all runs.", counts[name]
            )
        yield CounterMetricFamily(
            "scanpilot_outliers", "Injections that were outliers.", self._sources.outliers.count
        )
        bounds = [*(str(bound / 1e3) for bound in LATENCY_BUCKETS_MS), "+Inf"]
        up_to = accumulate(counts[f"latency bucket {at}"] for at in range(len(bounds)))
        buckets = list(zip(bounds, up_to, strict=True))
        yield HistogramMetricFamily(
            "scanpilot_latency_seconds", "From receipt to answer.", buckets, counts["latency us"] / 1e6
        )
        for name, meaning, value in self._gauges():
            yield GaugeMetricFamily(f"scanpilot_{name}", meaning, value)

    def _gauges(self) -> Iterator[tuple[str, str, float]]:
        service, disk, outliers = self._sources
        runs = service.open_runs()
        yield "run_open", "Whether a run is open.", bool(runs)
        yield "ion_current", "Of the open run's last survey scan.", runs[0].spray.current if runs else 0
        yield "spray_out", "Whether the spray has dropped out.", any(run.spray.problem for run in runs)
        scanless_s = max((run.scanless_s for run in runs), default=0)
        yield "scanless_seconds", "Since the open run's last scan.", scanless_s
        yield "silence_seconds", "Since the open run's instrument was last heard.", service.silence_s()
        yield "disk_free_bytes", "Space left for runs.", disk.space.free_bytes or 0
        yield "disk_left_seconds", "Until the disk is full, at the present rate.", disk.space.seconds_left
        is_stalled = any(run.journal_problem for run in runs)
        yield "journal_stalled", "Whether the open run's journal cannot be written.", is_stalled
        yield "outlier", "Whether the open or the last injection is an outlier.", bool(outliers.verdicts())
        yield "problems", "Those of the folder, files, method or instrument.", len(service.problems())


def _problems_of(run: LiveRun, is_silent: bool) -> Iterator[str]:
    yield from filter(None, (run.journal_problem, run.analysis_problem, run.recent_analyzer_fault))
    # A lossless run waits for them.
    if run.analyzers_are_behind and not run.start.lossless:
        yield "the analyzers are behind, so selection goes on without them"
    if not run.is_announced:
        yield "the run's run_start has not come, so nothing is requested"
    if is_silent:
        yield "the instrument is silent in an open run"
    elif run.scanless_s >= SCANLESS_S:
        yield "the instrument is heard, but has stopped sending scans"
    if run.spray.problem:
        yield run.spray.problem


def problems(sources: Sources) -> Iterator[str]:
    service, disk, outliers = sources
    if service.clock.since_beat_s() > SILENCE_S:
        yield "the service is held up"
    runs = service.open_runs()
    for run in runs:
        named = f"'{run.start.name}': " if len(runs) > 1 else ""
        yield from (named + problem for problem in _problems_of(run, service.silence_s() > SILENCE_S))
    yield from (verdict.problem for verdict in outliers.verdicts())
    yield from filter(None, (*service.problems(), disk.problem))


def open_run_name(service: Monitored) -> str | None:
    return next((run.start.name for run in service.open_runs()), None)


def health(sources: Sources) -> Reply:
    found = list(problems(sources))
    body = {"ok": not found, "problems": found, "run": open_run_name(sources.service)}
    return Reply(json.dumps(body).encode(), "application/json", 503 if found else 200)


def start_monitoring(sources: Sources, address: str) -> WebEndpoint:
    registry = CollectorRegistry()
    registry.register(ServiceCollector(sources))
    ProcessCollector(registry=registry)
    routes = {
        "/metrics": lambda: Reply(generate_latest(registry), "text/plain; version=0.0.4"),
        "/health": lambda: health(sources),
    }
    return WebEndpoint(address, routes, option="--metrics")
