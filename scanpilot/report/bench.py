"""A benchmark as a page: the verdict, the latency histograms, the stages and the sweep."""

import os
import platform
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from scanpilot._version import __version__
from scanpilot.formats.output import whole_file
from scanpilot.report.charts import Spec, render_page, titled
from scanpilot.report.plots.drawing import ALARM, BOTH, MUTED, OURS
from scanpilot.simulator.bench.fitness import Figures, limits_in_words
from scanpilot.simulator.bench.measure import Measurement
from scanpilot.stream.health.metrics import Times

CHART_PX = 300
BINS_PER_DECADE = 25
TICKS_MS = [step * 10.0**power for power in range(-2, 5) for step in (1, 2, 5)]
TIMES = {
    "latency_ms": "Survey scan to its answer",
    "whole_answer_ms": "Survey scan to its last request",
    "echo_ms": "Bare echo of a survey scan",
    "search_ms": "MS2 scan to its search result",
    "triggered_ms": "MS2 scan to a triggered request",
}
STAGES = {
    "decode": "Decoding",
    "peaks": "Centroids",
    "detect": "Envelopes",
    "track": "Tracking and filters",
    "rate": "Isolation windows",
    "choose": "Fourier check and ranking",
    "request": "Requests",
    "publish": "Sending",
    "continuation": "The rest, after the answer",
}


def measured_times(figures: Figures) -> dict[str, dict[str, float]]:
    """Return the percentiles by their labels, of what occurred."""
    is_in_parts = "continuation" in figures["stages_ms"]
    return {
        label: figures[name]
        for name, label in TIMES.items()
        if figures[name]["p50"] is not None and (is_in_parts or name != "whole_answer_ms")
    }


def _histogram(times: Times, label: str, colour: str) -> Spec:
    values_ms, counts = times.recorded_ms()
    bins = np.floor(BINS_PER_DECADE * np.log10(np.maximum(values_ms, 1e-3))).astype(int)
    heights = np.bincount(bins - bins.min() + 1, counts, np.ptp(bins) + 3)
    starts_ms = 10 ** ((bins.min() - 1 + np.arange(len(heights))) / BINS_PER_DECADE)
    steps = {"x": starts_ms.round(4).tolist(), "y": heights.tolist(), "name": label, "mode": "lines"}
    return steps | {"line": {"color": colour, "shape": "hv", "width": 1.5}, "fill": "tozeroy"}


def _histograms(measurement: Measurement, colours: dict[str, str], budget_ms: float | None = None) -> Spec:
    shown = measured_times(measurement.figures)
    data = [
        _histogram(measurement.times[name], TIMES[name], colour)
        for name, colour in colours.items()
        if TIMES[name] in shown
    ]
    if budget_ms and data:
        line = {"x": [budget_ms] * 2, "y": [0, max(max(each["y"]) for each in data)], "mode": "lines"}
        data.append(line | {"name": "Budget", "line": {"color": ALARM, "dash": "dash"}})
    axes = {
        "xaxis": titled("Time, ms", type="log", tickvals=TICKS_MS, tickformat="~g"),
        "yaxis": titled("Scans", rangemode="tozero"),
    }
    return {"data": data, "layout": {"height": CHART_PX, "showlegend": True, **axes}}


def _stages(stages_ms: dict[str, dict[str, float]]) -> Spec:
    bars = {"y": [STAGES[stage] for stage in stages_ms], "type": "bar", "orientation": "h"}
    data = [
        bars | {"x": [times[key] for times in stages_ms.values()], "name": name, "marker": {"color": colour}}
        for key, name, colour in (("p50", "Median", OURS), ("p99", "99th percentile", MUTED))
    ]
    axes = {"xaxis": titled("Time, ms"), "yaxis": {"autorange": "reversed"}}
    return {"data": data, "layout": {"height": CHART_PX + 60, "showlegend": True, **axes}}


def write_bench_page(path: Path, measurement: Measurement) -> None:
    figures = measurement.figures
    of_surveys = {"latency_ms": OURS, "whole_answer_ms": BOTH, "echo_ms": MUTED}
    charts = {
        "Survey scans": _histograms(measurement, of_surveys, figures["budget_ms"]),
        "MS2 scans": _histograms(measurement, {"search_ms": OURS, "triggered_ms": BOTH}),
        "Stages in the service": _stages(figures["stages_ms"]),
    }
    page = render_page(
        "bench.html",
        ("charts.js", "bench.js"),
        figures=figures,
        computer=f"{platform.node()}, {os.cpu_count()} cores",
        date=datetime.now(UTC).date(),
        release=__version__,
        times=measured_times(figures),
        limits=limits_in_words(figures["sweep"]) if "sweep" in figures else "",
        charts={title: chart for title, chart in charts.items() if chart["data"]},
    )
    with whole_file(path) as file:
        file.write(page)
