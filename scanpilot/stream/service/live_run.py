"""One run inside the service: its engine, its journal and its counts."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from scanpilot._version import __version__
from scanpilot.errors import OutputError
from scanpilot.formats import records
from scanpilot.formats.output import make_folder
from scanpilot.formats.results.folder import JOURNAL
from scanpilot.journal.reader import Journal
from scanpilot.journal.writer import JournalWriter, first_meta
from scanpilot.method import Method
from scanpilot.request import Annotation, Answer, Failure, Request
from scanpilot.request_table import RequestTable
from scanpilot.scan import Scan
from scanpilot.selection.engine import Analysis, Engine
from scanpilot.stream.annotation.annotating import Annotating
from scanpilot.stream.health.fault_limit import FaultLimit
from scanpilot.stream.health.metrics import Metrics
from scanpilot.stream.health.spray import SprayWatch
from scanpilot.stream.protocol import wire
from scanpilot.stream.protocol.resending import Inbox
from scanpilot.stream.service import checkpoint
from scanpilot.stream.service.plan import Plan
from scanpilot.stream.service.plugin_runner import PluginRunner
from scanpilot.stream.service.rerun import RESUME_ID_GAP, Replayable, limits_of
from scanpilot.stream.service.slowness import Slowness

log = logging.getLogger(__name__)

# A search that has accepted nothing in this many scans is likely to be set up wrongly.
FRUITLESS_SCANS = 300
NOTHING_IDENTIFIED = (
    f"the live search has identified none of its first {FRUITLESS_SCANS} scans. If peptides are eluting by "
    "now, check the organism, the modifications, and the enzyme and activation under [search]"
)


# Publishes a message of some type to a sender.
Send = Callable[[str, str | None, records.Header, Sequence[bytes]], None]


class Terms(NamedTuple):
    """A run's settings and limits. `number` counts the service's runs; an unannounced run has none."""

    start: wire.RunStart
    method: Method
    number: int | None
    continues_run: bool = False  # whether an earlier journal has its first scans


class Ending(NamedTuple):
    ended_by: str
    may_resume: bool
    is_over: bool  # whether its instrument is known to have no more scans for it
    is_aborted: bool = False  # whether the instrument's side stopped it before its end


class LiveRun:
    def __init__(
        self, terms: Terms, folder: Path, plan: Plan, send: Send, resumed: Journal | None = None
    ) -> None:
        self.terms = terms
        self.start = terms.start
        self.method = terms.method
        self.folder = folder
        self.was_resumed = resumed is not None
        self.sender: str | None = None
        self.heard_at_s = 0.0
        self.metrics = Metrics()
        self.spray = SprayWatch()
        self.scanless_s = 0.0  # since the last scan, in whole heartbeats
        self._scan_id_at_beat = 0
        self.plan = plan
        self._publish = send
        self._slowness = Slowness(plan.slowness)
        self._first_model = resumed.identification_model() if resumed else plan.identification_model
        selection = terms.method.selection
        self._plugin = PluginRunner(selection.strategy, self.start.deadline) if selection.has_plugin else None
        absences = resumed.meta.get("plugin_absences", {}) if resumed else {}
        self._replayable = Replayable(self._plugin, absences) if self._plugin else None
        self._engine = Engine(
            terms.method,
            plan.lists,
            limits_of(terms.start),
            self._first_model,
            self._replayable,
            plan.library,
        )
        self.inbox = Inbox(resumed.meta.get("serial", 0) if resumed else 0, partial(self.publish, "resend"))
        self._first_serial = self.inbox.taken
        self._latest_fault = ""  # of the last survey scan that was analysed
        self._marks: list[tuple[str, float]] = []
        self._sent: Answer | None = None  # the answer to the survey scan in hand, once it has left
        self._fault_limit = FaultLimit()
        self._unsaved_surveys = self._unsaved_scans = 0
        self._annotating = plan.annotator and Annotating(
            plan.annotator, terms.start.run, self._take_annotation, self.report
        )
        self._journal = self._resume(resumed) if resumed else self._begin_journal()
        self.resumed_counts = Counter(self.metrics.counts)
        if resumed and self.start.lossless:
            self._annotate_last_cycle(resumed)
        for unmet in self._engine.unmet_settings() if self.is_announced else ():
            self.warn(unmet)
        for warning in plan.warnings:
            self.warn(warning, "plan")

    def _place_in_study(self) -> dict[str, Any]:
        assignment, library = self.plan.assignment, self.plan.library.description
        return {"group": assignment.group_name, "role": assignment.role} | (
            {"library": library} if library else {}
        )

    def _begin_journal(self) -> JournalWriter:
        meta = first_meta(self.start.model_dump(), self.method.model_dump()) | {
            "run_number": self.terms.number,
            "continues_run": self.terms.continues_run,
            "feeds_library": self.plan.feeds_library,
            "is_of_study": self.plan.is_of_study,
            **self._place_in_study(),
        }
        try:
            make_folder(self.folder)
            journal = JournalWriter(self.folder / JOURNAL, meta, self.start.lossless)
        except OutputError as error:
            with suppress(OSError):
                self.folder.rmdir()
            if self.start.lossless:
                raise
            extra = {"event": "no_journal", "run": self.start.name}
            log.error("%s. The run goes on, unrecorded.", error, extra=extra)
            return JournalWriter(None, {})
        journal.set_meta(chance_model=self._first_model.to_json())
        journal.set_meta_json(lists=self.plan.lists.as_json)
        if self.plan.library_json:
            journal.set_meta_json(snapshot=self.plan.library_json)
        return journal

    def _resume(self, journal: Journal) -> JournalWriter:
        if journal.release != __version__:
            log.warning(
                "the run was begun by scanpilot %s, and this is %s: it may not remember the same attempts",
                journal.release,
                __version__,
            )
        self.metrics, last_scan_id = checkpoint.restore(journal, self._engine, self._replayable)
        (self.metrics.counts["ms3_requests"],) = journal.database.execute(
            "SELECT count(*) FROM requests WHERE kind = 'ms3'"
        ).fetchone()
        memory = self._engine.memory
        memory.next_request_id = max(memory.next_request_id, journal.last_request_id() + 1) + RESUME_ID_GAP
        self._unsaved_scans = checkpoint.SCANS_APART
        meta = {"resumed_after": [*journal.meta.get("resumed_after", []), last_scan_id]}
        return JournalWriter(self.folder / JOURNAL, meta, self.start.lossless, journal.last_scan_id())

    def _annotate_last_cycle(self, journal: Journal) -> None:
        """A lossless run waits for annotations at each survey scan, so a kill loses no earlier ones."""
        (survey_id,) = journal.database.execute("SELECT coalesce(max(scan_id), 1) FROM answers").fetchone()
        annotated = {annotation.scan_index for _, annotation in journal.annotations(survey_id)}
        for _, scan in journal.scans(survey_id - 1):
            if scan.index not in annotated:
                self._annotate(scan)

    @property
    def is_announced(self) -> bool:
        return self.terms.number is not None

    @property
    def has_journal(self) -> bool:
        return self._journal.path is not None

    @property
    def journal_dropped(self) -> int:
        """The records lost since the run was started or resumed."""
        return self._journal.dropped

    @property
    def journal_problem(self) -> str:
        if not self.has_journal:
            return "the run has no journal"
        return self._journal.problem or ("the journal has lost records" if self.journal_dropped else "")

    @property
    def analysis_problem(self) -> str:
        return (self._plugin.problem if self._plugin else "") or self._latest_fault

    @property
    def analyzers_are_behind(self) -> bool:
        return bool(self._annotating and self._annotating.is_full)

    @property
    def recent_analyzer_fault(self) -> str:
        return self._annotating.recent_fault if self._annotating else ""

    def beat(self, silent_s: float, instrument_problem: str = "") -> None:
        """Record the link's health in the journal, for the live page, and check on the analyzers."""
        self.publish("heartbeat", {})
        self.inbox.beat()
        counts = {name: self.metrics.counts[name] for name in (*Metrics.UNRECORDED, "other_scans")}
        counts["journal_dropped"] += self.journal_dropped
        # Before its first scan, an instrument may wait for the injection as long as it likes.
        is_waiting = self.sender and self._journal.scan_id == self._scan_id_at_beat > 0
        self.scanless_s = self.scanless_s + wire.HEARTBEAT_S if is_waiting else 0.0
        self._scan_id_at_beat = self._journal.scan_id
        link = {"unix_time_s": time.time(), "silent_s": min(silent_s, 1e9), "scanless_s": self.scanless_s}
        self._journal.set_meta(link={**link, "problem": instrument_problem, **counts})
        if self._annotating:
            self._annotating.replace_if_stopped()

    def publish(self, kind: str, fields: records.Header, frames: Sequence[bytes] = ()) -> None:
        fields = {"run": self.start.run, **fields}
        if self.inbox.is_in_use and kind in ("answer", "heartbeat", "run_started"):
            recorded = self._journal.recorded_serial
            fields["taken"] = self.inbox.taken
            fields["recorded"] = self.inbox.taken if recorded is None else max(recorded, self._first_serial)
        self._publish(kind, self.sender, fields, frames)

    def recording(self, serial: int | None) -> AbstractContextManager[None]:
        """Enclose the handling of one scan or outcome."""
        return self._journal.message(serial)

    def note_source(self, file: Path) -> None:
        """Record the file that the scans are read from."""
        self._journal.set_meta(source=str(file))

    def write_soon(self) -> None:
        self._journal.write_soon()

    def is_stale(self, offset_s: float) -> bool:
        is_stale = self.start.deadline and self.inbox.is_stale(offset_s, self.method.service.expiry_s)
        self.inbox.note_transit(offset_s)
        if is_stale:
            self.metrics.counts["stale"] += 1
        return is_stale

    def take_resending(self, resending: wire.Resending, last: int) -> None:
        if lost := self.inbox.take_resending(resending.round, resending.first, last):
            self.report("lost", f"the instrument no longer has {lost:,} messages that are missing", lost)

    def warn(self, message: str, event: str = "warning") -> None:
        """Say something in the log and the journal."""
        if text := self._fault_limit.to_log(event, message):
            log.warning("%s", text, extra={"event": event, "run": self.start.name})
            self._journal.add_event(text)

    def report(self, count_name: str, message: str, amount: int = 1) -> None:
        """Count a fault, and warn of it."""
        self.metrics.counts[count_name] += amount
        self.warn(message, count_name)

    def observe(self, scan: Scan, is_stale: bool = False) -> None:
        """Take any scan but a survey."""
        self.metrics.counts["other_scans"] += 1
        self._unsaved_scans += 1
        self._journal.add_scan(scan, is_stale)
        request = self._engine.request_of(scan)
        self._follow_up(self._engine.observe(scan, is_stale))
        self._record_outcomes()
        self._annotate(scan, request)

    def _follow_up(self, answer: Answer | None) -> None:
        if answer:
            # No `ack`: this may leave while a survey scan still waits for its answer.
            self.publish("follow_up", records.answer_fields(answer) | {"ack": None})
            self.metrics.add_follow_up(answer)
            self._journal.add_answer(answer)

    def _annotate(self, scan: Scan, request: Request | None = None) -> None:
        if self._annotating:
            if self._annotating.is_full:
                self.catch_up()
            self._annotating.submit(scan, request)

    def _take_annotation(self, annotation: Annotation) -> None:
        self._follow_up(self._engine.take_annotation(annotation))
        self._journal.add_annotation(annotation)
        self._record_outcomes()
        self.publish("annotation", records.annotation_fields(annotation) | {"ack": None})
        self.metrics.add_annotation(annotation)
        searched, identified = (self.metrics.counts[name] for name in ("searched_scans", "identified_scans"))
        if annotation.source == "search" and searched == FRUITLESS_SCANS and not identified:
            self.warn(NOTHING_IDENTIFIED)

    def catch_up(self) -> None:
        """In a lossless run, wait for the annotations, so that they affect the same decisions every time."""
        if self.start.lossless and self._annotating:
            self._annotating.catch_up()

    def settle(self, request_id: int, failure: Failure) -> None:
        self._engine.settle(request_id, failure)
        self._record_outcomes()

    def answer(self, scan: Scan, slots: int | None, received_at: float, superseded: bool) -> None:
        """Answer a survey scan, whatever happens. All bookkeeping waits until the answer has left."""
        waiting_from = time.perf_counter()
        self.catch_up()
        # Only a lossless run waits for the analyzers. That is no part of what an answer takes.
        received_at += time.perf_counter() - waiting_from
        self._marks = [("", received_at), ("decode", time.perf_counter())]
        budget_ms, time_left_ms = self.method.service.budget_ms, None
        if self.start.deadline:
            time_left_ms = (budget_ms - 1e3 * (time.perf_counter() - received_at)) / self._slowness.factor
        self._sent = None
        if superseded and self.start.deadline:
            analysis = Analysis(Answer(scan.index, scan.rt_s, "superseded"))
        else:
            analysis = self._analyze(scan, time_left_ms, slots)
        answer = analysis.answer
        if self._sent is None:
            self._send(answer)

        self._journal.add_scan(scan)
        self._journal.add_answer(
            answer,
            candidates=analysis.candidates,
            list_matches=analysis.list_matches,
            slots=slots,
            time_left_ms=time_left_ms,
        )
        self._end_cycle(scan, analysis)

    def _analyze(self, scan: Scan, time_left_ms: float | None, slots: int | None) -> Analysis:
        sent: list[RequestTable] = []

        def send(answer: Answer, table: RequestTable) -> None:
            self._send(answer, table)
            sent.append(table)

        try:
            return self._engine.analyze(scan, time_left_ms, slots, self._mark, send=send)
        except Exception as error:
            fault = f"analysis failed: {type(error).__name__}: {error}"
        if not (answer := self._sent):
            return Analysis(Answer(scan.index, scan.rt_s, "failed", note=fault), fault=fault)
        answer.note = fault
        if answer.is_continued:
            answer.is_continued = False
            self._send(answer)
        # What has left is journaled, so that its scans and outcomes find their requests.
        decisions = answer.shadow_requests if self.method.service.shadow else answer.requests
        decisions[:] = [request for table in sent for request in table.requests]
        return Analysis(answer, fault=fault)

    def _send(self, answer: Answer, table: RequestTable | None = None) -> None:
        if self._sent:
            self._publish_requests("continuation", answer, table, {"ack": None})
            self._mark("continuation")
            return
        if not self.is_announced:
            answer.note = wire.RUN_START_NEEDED
        _, received_at = self._marks[0]
        answer.latency_ms = 1e3 * (time.perf_counter() - received_at)
        answer.late = self.start.deadline and answer.latency_ms > self.method.service.budget_ms
        self._publish_requests("answer", answer, table, {})
        self._sent = answer
        self._mark("publish")

    def _publish_requests(
        self, kind: str, answer: Answer, table: RequestTable | None, extra: records.Header
    ) -> None:
        fields, frames = records.answer_fields(answer) | extra, []
        is_shadow = self.method.service.shadow
        if table and self.start.request_records and not is_shadow:
            fields["templates"], frames = table.templates, records.table_frames(table)
        elif table:
            maps = [records.request_fields(request, self.start.kinds is None) for request in table.requests]
            fields["shadow_requests" if is_shadow else "requests"] = maps
        self.publish(kind, fields, frames)

    def _mark(self, stage: str) -> None:
        self._marks.append((stage, time.perf_counter()))

    def _end_cycle(self, scan: Scan, analysis: Analysis) -> None:
        stages_ms = [(stage, 1e3 * (end - start)) for (_, start), (stage, end) in pairwise(self._marks)]
        self.metrics.add(analysis.answer, stages_ms)
        if analysis.expected_ms:
            self._note_speed(analysis, dict(stages_ms))
        if analysis.answer.status != "superseded":
            self._latest_fault = analysis.fault
        if analysis.fault:
            self.report("faults", f"scan {scan.index}: {analysis.fault}")
        if self.spray.add(scan, analysis.answer):
            self.report("spray_dropouts", self.spray.problem)
        self._engine.tidy()
        self._record_outcomes()
        self._unsaved_surveys += 1
        if self._unsaved_surveys >= checkpoint.SURVEYS_APART or self._unsaved_scans >= checkpoint.SCANS_APART:
            self._unsaved_surveys = self._unsaved_scans = 0
            self._journal.set_checkpoint(checkpoint.saved(self._engine, self.metrics), checkpoint.sealed)
        self._annotate(scan)

    def _note_speed(self, analysis: Analysis, stages_ms: dict[str, float]) -> None:
        unplanned = {"decode", "publish", "continuation"}
        # The time that a plug-in takes to rate says nothing of the machine, and no cut would save it.
        if self.method.selection.has_plugin:
            unplanned.add("rate")
        took_ms = sum(ms for stage, ms in stages_ms.items() if stage not in unplanned)
        self._slowness.add(took_ms, analysis.expected_ms)

    def _record_outcomes(self) -> None:
        while self._engine.warnings:
            self.warn(self._engine.warnings.pop(0))
        if self._replayable and self._replayable.has_new_absence:
            self._replayable.has_new_absence = False
            self._journal.set_meta(plugin_absences=self._replayable.absences)
        if outcomes := self._engine.memory.ledger.drain():
            self.metrics.outcomes.update(outcome for _, outcome in outcomes)
            self._journal.add_outcomes(outcomes)

    async def finish_annotating(self) -> None:
        if self._annotating:
            await self._annotating.finish()

    def finish(self, ending: Ending) -> dict[str, Any]:
        """Close the journal, which may take a while, and return the summary."""
        learned = self._engine.end_run()
        if self._plugin:
            self._plugin.close()
        self._record_outcomes()
        if (model := self._engine.memory.model).scans:
            self._journal.set_meta(final_chance_model=model.to_json())
        if not ending.may_resume:
            self._journal.set_checkpoint(None)
        settings = self.method.service
        summary = {
            "name": self.start.name,
            "strategy": self.method.selection.strategy,
            "shadow": settings.shadow,
            "budget_ms": settings.budget_ms if self.start.deadline else None,
            **self._place_in_study(),
            "ended_by": ending.ended_by,
            "was_interrupted": ending.is_aborted or not ending.is_over,
            "was_aborted": ending.is_aborted,
            **self.metrics.summary(),
            **learned,
            "journal_dropped": self.metrics.counts["journal_dropped"],
        }
        self._journal.close(summary)
        return summary
