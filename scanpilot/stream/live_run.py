"""One run inside the service: its engine, its clock, its journal and its counts."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import asdict
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scanpilot._version import __version__
from scanpilot.formats import records
from scanpilot.formats.output import make_folder
from scanpilot.formats.results import JOURNAL
from scanpilot.journal.reader import Journal
from scanpilot.journal.writer import JournalWriter
from scanpilot.method import Method
from scanpilot.request import Annotation, Answer, Failure
from scanpilot.scan import Scan
from scanpilot.selection.engine import Analysis, Engine
from scanpilot.selection.targets import TargetLists
from scanpilot.stream import wire
from scanpilot.stream.annotation_process import AnnotationProcess
from scanpilot.stream.metrics import Metrics
from scanpilot.stream.rerun import RESUME_ID_GAP, limits_of, rerun

log = logging.getLogger(__name__)

# A fault that repeats on every scan is logged this many times, and then only counted.
MAX_LOGGED = 20
# Scans that may wait for the analyzers. Later ones go without annotation until there is room.
MAX_ANNOTATING = 256
LAST_ANNOTATIONS_S = 5.0


def journal_meta(start: wire.RunStart, method: dict[str, Any]) -> dict[str, Any]:
    return {
        **start.model_dump(),
        "scanpilot": __version__,
        "method": method,
        "started": datetime.now(UTC).isoformat(),
    }


class Resources(NamedTuple):
    """What the service prepared once, for all of its runs."""

    lists: TargetLists
    slowness: float
    annotator: AnnotationProcess | None


class LiveRun:
    """`send` publishes a message of some type to the run's instrument."""

    def __init__(
        self,
        start: wire.RunStart,
        sender: str,
        folder: Path,
        method: Method,
        resources: Resources,
        send: Callable[[str, str, records.Header], None],
        resume: Journal | None = None,
    ) -> None:
        self.start, self.sender, self.folder, self.method = start, sender, folder, method
        self.heard_at = time.monotonic()
        self.metrics, self._engine = Metrics(), Engine(method, resources.lists, limits_of(start))
        self._marks: list[tuple[str, float]] = []
        self._slowness, self._annotator, self._send = resources.slowness, resources.annotator, send
        self._annotating: deque[Future[list[Annotation]]] = deque()
        self._loop = asyncio.get_running_loop()
        make_folder(folder)
        meta = self._restore(resume) if resume else journal_meta(start, method.model_dump())
        self._journal = JournalWriter(folder / JOURNAL, meta, start.lossless, append=bool(resume))
        if not resume:
            self._journal.set_meta_json(lists=resources.lists.as_json)
        for unmet in self._engine.unmet_settings():
            self.report("faults", unmet)

    def _restore(self, journal: Journal) -> dict[str, Any]:
        """Bring the engine and the counts to where a journal ends, and return the record of doing so."""
        last_scan_id = 0
        for last_scan_id, cycle, *_ in rerun(journal, self._engine):  # noqa: B007
            self.metrics.counts["survey_scans" if cycle else "other_scans"] += 1
            if cycle:
                self.metrics.add(cycle.answer, [])
        self.metrics.outcomes.update(outcome for _, outcome in self._engine.memory.ledger.drain())
        self._engine.memory.next_request_id += RESUME_ID_GAP
        self.heard_at = -np.inf
        return {"resumed_after": [*journal.meta.get("resumed_after", []), last_scan_id]}

    def record_link(self) -> None:
        """Leave the link's health in the journal, where the live page reads it."""
        counts = {
            name: self.metrics.counts[name]
            for name in ("lost", "malformed", "duplicates", "faults", "other_scans")
        }
        self._journal.set_meta(
            link={
                "unix_time_s": time.time(),
                "silent_s": min(time.monotonic() - self.heard_at, 1e9),
                **counts,
            }
        )

    @property
    def journal_dropped(self) -> int:
        return self._journal.dropped

    def publish(self, kind: str, fields: records.Header) -> None:
        self._send(kind, self.sender, {"run": self.start.run, **fields})

    def report(self, count: str, message: str, amount: int = 1) -> None:
        """Count a fault, and say so in the log and the journal."""
        if self.metrics.counts[f"logged {count}"] < MAX_LOGGED:
            log.warning("%s", message, extra={"event": count, "run": self.start.name})
            self._journal.add_event(message)
        self.metrics.counts.update({count: amount, f"logged {count}": 1})

    def observe(self, scan: Scan) -> None:
        self.metrics.counts["other_scans"] += 1
        follow_up = self._engine.observe(scan)
        self._journal.add_scan(scan)
        if follow_up:
            self.publish("follow_up", records.answer_fields(follow_up))
            self.metrics.counts["decisions"] += len(follow_up.decisions)
            self._journal.add_answer(follow_up)
        self._record_outcomes()
        self._annotate(scan)

    def _annotate(self, scan: Scan) -> None:
        if not self._annotator:
            return
        if len(self._annotating) >= MAX_ANNOTATING:
            self.catch_up()
        if len(self._annotating) >= MAX_ANNOTATING:
            self.report("unannotated", f"scan {scan.index} is not annotated: the analyzers are behind")
            return
        entry = self._engine.memory.ledger.acquired(scan.request_id)
        future = self._annotator.submit(self.start.run, scan, entry.request if entry else None)
        future.add_done_callback(lambda _: self._loop.call_soon_threadsafe(self._collect))
        self._annotating.append(future)

    def catch_up(self) -> None:
        """In a lossless run, wait for the annotations so far, so that their feedback comes at the
        same point every time.
        """
        if self.start.lossless and self._annotating:
            wait([self._annotating[-1]])
            self._collect()

    def _collect(self) -> None:
        while self._annotating and self._annotating[0].done():
            future = self._annotating.popleft()
            if error := future.exception():
                self.report(
                    "faults", f"an analyzer failed, and decisions go on: {type(error).__name__}: {error}"
                )
                continue
            for annotation in future.result():
                # No `ack`: this may leave while a survey scan still waits for its answer.
                self.publish("annotation", asdict(annotation) | {"ack": None})
                self.metrics.counts["annotations"] += 1
                self._journal.add_annotation(annotation)
                self._engine.take_annotation(annotation)

    async def finish_annotating(self) -> None:
        if self._annotating:
            await asyncio.to_thread(wait, [self._annotating[-1]], LAST_ANNOTATIONS_S)
        self._collect()
        self.metrics.counts["unannotated"] += len(self._annotating)
        self._annotating.clear()

    def settle(self, request_id: int, outcome: Failure) -> None:
        self._engine.settle(request_id, outcome)
        self._record_outcomes()

    def answer(self, scan: Scan, slots: int | None, received_at: float, superseded: bool) -> None:
        """Answer a survey scan, whatever happens. All bookkeeping waits until the answer has left."""
        self.catch_up()
        self._marks = [("", received_at), ("decode", time.perf_counter())]
        budget_ms = self.method.service.budget_ms
        analysis, time_left_ms = Analysis(Answer(scan.index, scan.rt_s, "superseded")), None
        if self.start.deadline:
            time_left_ms = (budget_ms - 1e3 * (time.perf_counter() - received_at)) / self._slowness
        if not (superseded and self.start.deadline):
            try:
                analysis = self._engine.analyze(scan, time_left_ms, slots, self._mark)
            except Exception as error:
                fault = f"analysis failed: {type(error).__name__}: {error}"
                analysis = Analysis(Answer(scan.index, scan.rt_s, "failed", note=fault), fault=fault)
        answer = analysis.answer
        answer.latency_ms = 1e3 * (time.perf_counter() - received_at)
        answer.late = self.start.deadline and answer.latency_ms > budget_ms
        self.publish("answer", records.answer_fields(answer))
        self._mark("publish")

        self.metrics.counts["survey_scans"] += 1
        self.metrics.add(
            answer, [(stage, 1e3 * (end - start)) for (_, start), (stage, end) in pairwise(self._marks)]
        )
        self._journal.add_scan(scan)
        self._journal.add_answer(
            answer,
            candidates=analysis.candidates,
            list_matches=analysis.list_matches,
            slots=slots,
            time_left_ms=time_left_ms,
        )
        if analysis.fault:
            self.report("faults", f"scan {scan.index}: {analysis.fault}")
        self._engine.tidy()
        self._record_outcomes()
        self._annotate(scan)
        self._journal.write_soon()

    def _mark(self, stage: str) -> None:
        self._marks.append((stage, time.perf_counter()))

    def _record_outcomes(self) -> None:
        if outcomes := self._engine.memory.ledger.drain():
            self.metrics.outcomes.update(outcome for _, outcome in outcomes)
            self._journal.add_outcomes(outcomes)

    def finish(self, ended_by: str) -> dict[str, Any]:
        """Close the journal, which may take a while, and return the summary."""
        self._engine.tidy(run_is_over=True)
        self._record_outcomes()
        settings = self.method.service
        summary = {
            "name": self.start.name,
            "strategy": self.method.selection.strategy,
            "shadow": settings.shadow,
            "budget_ms": settings.budget_ms if self.start.deadline else None,
            "ended_by": ended_by,
            **self.metrics.summary(),
            **self._engine.memory.learned(),
        }
        self._journal.close(summary)
        return summary
