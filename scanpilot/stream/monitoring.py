"""Prometheus metrics and the health check."""

import json
import time
from collections.abc import Iterator
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from scanpilot.stream import wire
from scanpilot.stream.metrics import COUNTS, LATENCY_BUCKETS_MS
from scanpilot.stream.service import SILENCE_S, Service
from scanpilot.stream.web import Reply, WebEndpoint


class ServiceCollector(Collector):
    """Reads the service's own counts when asked, so that nothing is added to an answer's work."""

    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        counts, run = self._service.counts(), self._service.run
        for name in (*COUNTS, "journal_dropped"):
            yield CounterMetricFamily(
                f"scanpilot_{name}", f"The summary's {name}, over all runs.", counts[name]
            )
        bounds = [*(str(bound / 1e3) for bound in LATENCY_BUCKETS_MS), "+Inf"]
        buckets = list(
            zip(bounds, accumulate(counts[f"latency bucket {at}"] for at in range(len(bounds))), strict=True)
        )
        yield HistogramMetricFamily(
            "scanpilot_latency_seconds", "From receipt to answer.", buckets, counts["latency us"] / 1e6
        )
        yield GaugeMetricFamily("scanpilot_run_open", "Whether a run is open.", bool(run))
        silence_s = time.monotonic() - run.heard_at if run and run.sender else 0
        yield GaugeMetricFamily(
            "scanpilot_silence_seconds", "Since the open run's instrument was last heard.", silence_s
        )


def health(service: Service) -> Reply:
    run = service.run
    checks = {
        "the service is held up": time.monotonic() - service.beat_at > 5 * wire.HEARTBEAT_S,
        "the journal is losing records": run and run.journal_dropped,
        "the instrument is silent in an open run": run
        and run.sender
        and time.monotonic() - run.heard_at > SILENCE_S,
        service.instrument_problem: service.instrument_problem,
    }
    problems = [problem for problem, is_so in checks.items() if is_so]
    body = {"ok": not problems, "problems": problems, "run": run.start.name if run else None}
    return Reply(json.dumps(body).encode(), "application/json", 503 if problems else 200)


def start_monitoring(service: Service, address: str) -> WebEndpoint:
    registry = CollectorRegistry()
    registry.register(ServiceCollector(service))
    ProcessCollector(registry=registry)
    routes = {
        "/metrics": lambda: Reply(generate_latest(registry), "text/plain; version=0.0.4"),
        "/health": lambda: health(service),
    }
    return WebEndpoint(address, routes)
