"""The counts and timings of one run."""

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from hdrh.histogram import HdrHistogram

from scanpilot.request import Annotation, Answer

LONGEST_US = 3_600_000_000
LATENCY_BUCKETS_MS = (0.5, 1, 2, 5, 10, 20, 50, 100)
COUNTS = (
    "survey_scans", "other_scans", "answers", "envelopes", "decisions", "lost", "late", "cut", "superseded",
    "failed", "malformed", "duplicates", "faults", "annotations", "unannotated", "searched_scans",
    "identified_scans", "peptides", "proteins", "ms3_requests", "spray_dropouts", "stale",
)  # fmt: skip


class Times:
    """Durations to three significant digits, from a microsecond to an hour, in fixed memory."""

    def __init__(self) -> None:
        self._histogram = HdrHistogram(1, LONGEST_US, 3)

    def as_pairs(self) -> list[list[int]]:
        """Return the bins that are in use, and their counts. The histogram's own encoding is slow."""
        counts = np.frombuffer(self._histogram.counts, np.uint64)
        bins = np.flatnonzero(counts)
        return [bins.tolist(), counts[bins].tolist()]

    @classmethod
    def from_pairs(cls, pairs: list[list[int]]) -> "Times":
        times = cls()
        for at, count in zip(*pairs, strict=True):
            times._histogram.record_value(times._histogram.get_value_from_index(at), count)
        return times

    def add(self, duration_ms: float) -> None:
        self._histogram.record_value(min(max(round(1e3 * duration_ms), 0), LONGEST_US))

    @property
    def count(self) -> int:
        return int(self._histogram.get_total_count())

    def recorded_ms(self) -> tuple[list[float], list[int]]:
        """Return the durations that occur, and how often."""
        bins, counts = self.as_pairs()
        return [self._histogram.get_value_from_index(at) / 1e3 for at in bins], counts

    def percentiles(self) -> dict[str, float | None]:
        if not self.count:
            return dict.fromkeys(("p50", "p99", "max"))
        found, longest = self._histogram.get_percentile_to_value_dict([50, 99]), self._histogram.max_value
        return {
            "p50": min(found[50], longest) / 1e3,
            "p99": min(found[99], longest) / 1e3,
            "max": longest / 1e3,
        }


@dataclass(slots=True)
class Metrics:
    # The counts of events that have no row in the journal.
    UNRECORDED = (
        "lost", "malformed", "duplicates", "faults", "unannotated", "journal_dropped", "spray_dropouts",
        "stale",
    )  # fmt: skip

    counts: Counter[str] = field(default_factory=Counter)
    outcomes: Counter[str] = field(default_factory=Counter)
    peptides: set[str] = field(default_factory=set)
    proteins: set[str] = field(default_factory=set)
    latency: Times = field(default_factory=Times)
    stages: dict[str, Times] = field(default_factory=dict)

    def add(self, answer: Answer, stages_ms: list[tuple[str, float]]) -> None:
        counts = self.counts
        counts["survey_scans"] += 1
        counts["answers"] += 1
        counts["envelopes"] += answer.envelopes
        counts["decisions"] += len(answer.decisions)
        if answer.late:
            counts["late"] += 1
        if answer.cuts:
            counts["cut"] += 1
        counts[answer.status] += 1
        counts[f"latency bucket {bisect_left(LATENCY_BUCKETS_MS, answer.latency_ms)}"] += 1
        counts["latency us"] += round(1e3 * answer.latency_ms)
        self.latency.add(answer.latency_ms)
        for stage, duration_ms in stages_ms:
            if stage not in self.stages:
                self.stages[stage] = Times()
            self.stages[stage].add(duration_ms)

    def add_follow_up(self, answer: Answer) -> None:
        self.counts["decisions"] += len(answer.decisions)
        self.counts["ms3_requests"] += sum(request.kind == "ms3" for request in answer.decisions)

    def add_annotation(self, annotation: Annotation) -> None:
        self.counts["annotations"] += 1
        if annotation.source != "search":
            return
        self.counts["searched_scans"] += 1
        if annotation.accepted:
            self.counts["identified_scans"] += 1
        for match in annotation.matches:
            if match.accepted:
                self.peptides.add(match.peptide)
                # A peptide that a protein already counted explains is no evidence of another.
                if self.proteins.isdisjoint(match.proteins):
                    self.proteins.add(match.proteins[0])
        self.counts["peptides"] = len(self.peptides)
        self.counts["proteins"] = len(self.proteins)

    def summary(self) -> dict[str, Any]:
        counts = {name: self.counts[name] for name in COUNTS}
        return {
            **counts,
            "latency_ms": self.latency.percentiles(),
            "stages_ms": {stage: times.percentiles() for stage, times in self.stages.items()},
            "outcomes": dict(self.outcomes),
        }
