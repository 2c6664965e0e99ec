"""The counts and timings of one run."""

from array import array
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from scanpilot.selection.answer import Answer

COUNTS = (
    "survey_scans", "other_scans", "answers", "envelopes", "decisions", "lost", "late", "cut", "superseded",
    "failed", "malformed", "duplicates", "faults", "annotations", "unannotated",
)  # fmt: skip


def percentiles(times_ms: Sequence[float]) -> dict[str, float | None]:
    values = (
        np.percentile(times_ms, [50, 99, 100], method="higher").round(3).tolist() if times_ms else [None] * 3
    )
    return dict(zip(("p50", "p99", "max"), values, strict=True))


class Metrics:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.outcomes: Counter[str] = Counter()
        self._latencies_ms = array("f")

    def add(self, answer: Answer) -> None:
        counts = self.counts
        counts["answers"] += 1
        counts["envelopes"] += answer.envelopes
        counts["decisions"] += len(answer.decisions)
        counts["late"] += answer.late
        counts["cut"] += bool(answer.cuts)
        counts[answer.status] += 1
        self._latencies_ms.append(answer.latency_ms)

    def summary(self) -> dict[str, Any]:
        counts = {name: self.counts[name] for name in COUNTS}
        return {**counts, "latency_ms": percentiles(self._latencies_ms), "outcomes": dict(self.outcomes)}
