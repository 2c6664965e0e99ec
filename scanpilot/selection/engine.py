"""The engine: it answers survey scans through the pipeline, and gives all other events to the handlers."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.envelopes.detector import Detector
from scanpilot.analyzers.envelopes.run_evidence import RunEvidence
from scanpilot.analyzers.identifiability import IdentificationModel
from scanpilot.analyzers.instruments import resolves_isotopes
from scanpilot.analyzers.precursor.purity import Peaks
from scanpilot.analyzers.signal.peaks import capped_centroids
from scanpilot.analyzers.tracking import Records
from scanpilot.method import Method
from scanpilot.request import Annotation, Answer, Failure, Request
from scanpilot.request_table import RequestTable
from scanpilot.scan import Scan
from scanpilot.selection import budget
from scanpilot.selection.candidates.choice import Choice, planned_attempts
from scanpilot.selection.candidates.survey import Survey
from scanpilot.selection.candidates.unresolved import as_envelopes
from scanpilot.selection.candidates.verdicts import CandidateRecords
from scanpilot.selection.context import Context
from scanpilot.selection.extension import Setup
from scanpilot.selection.fragmentation import Fragmentation
from scanpilot.selection.handlers import Awaiting, FragmentScan, Handler, Identification
from scanpilot.selection.limits import NO_LIMITS, InstrumentLimits
from scanpilot.selection.parts import FIRST_SLOTS, LEAST_SLOTS, Part, in_two_parts
from scanpilot.selection.pipeline import Pipeline
from scanpilot.selection.plugins import LoadedPlugin, PluginHost
from scanpilot.selection.priorities import Priority
from scanpilot.selection.priorities.library.snapshot import NO_LIBRARY, Snapshot
from scanpilot.selection.priorities.lists.targets import TargetLists
from scanpilot.selection.registry import extensions_for
from scanpilot.selection.requests import RequestWriter
from scanpilot.selection.state.attempts import AttemptEvent, AttemptSpan
from scanpilot.selection.state.capacity import MAX_SLOTS, Slots
from scanpilot.selection.state.channels import ChannelMemory
from scanpilot.selection.state.ledger import Entry
from scanpilot.selection.state.memory import Memory
from scanpilot.selection.strategies.probability import Probability, first_model

NO_POINTS = np.empty(0)


class Analysis(NamedTuple):
    """An answer, with what only the journal needs."""

    answer: Answer
    candidates: CandidateRecords | None = None
    list_matches: Records | None = None
    fault: str = ""
    expected_ms: float = 0.0  # until the answer could leave, by the budget's costs


class Engine:
    """Chooses precursors for one run. The same scans, events and times left always give the same answers.

    `plugin` runs the method's plug-in. Without it, the engine calls that code itself.
    """

    def __init__(
        self,
        method: Method,
        lists: TargetLists | None = None,
        limits: InstrumentLimits = NO_LIMITS,
        model: IdentificationModel | None = None,
        plugin: PluginHost | None = None,
        library: Snapshot = NO_LIBRARY,
    ) -> None:
        self.method = method
        self.memory = Memory(first_model(method, model), RunEvidence.of(method, method.detector.neighbours))
        self.unidentified: Awaiting[FragmentScan] = Awaiting()
        self.warnings: list[str] = []  # for the caller to log and clear
        self._limits = limits
        self._fragmentation = Fragmentation(method, limits)
        if method.selection.has_plugin:
            plugin = plugin or LoadedPlugin(method.selection.strategy)
        setup = Setup(
            method,
            limits,
            self._fragmentation,
            lists or TargetLists(),
            library,
            plugin,
            self.memory,
            self.warnings.append,
        )
        self.extensions = extensions_for(setup)
        self._handlers = [each for each in self.extensions if isinstance(each, Handler)]
        self._detector = Detector(method.detector)
        self._peak_cost_us = budget.peak_cost_us(method.detector)
        self._priorities = [each for each in self.extensions if isinstance(each, Priority)]
        self._pipeline = Pipeline(setup, self._detector.variant_names, self._priorities)
        self._may_have_parts = (
            limits.takes_continuations and self._pipeline.gains_from_parts and not method.service.shadow
        )
        self._probability = Probability(setup)
        self._writer = RequestWriter(method, limits, self._fragmentation, setup.lists.labels)

    @property
    def last_survey(self) -> Survey | None:
        channel = self.memory.channels.latest
        return channel.last_survey if channel else None

    def unmet_settings(self) -> list[str]:
        """Say what the method asks for, and this instrument cannot be given."""
        unmet, limits, wanted = (
            self._fragmentation.unmet_settings(),
            self._limits,
            self.method.selection,
        )
        if max(limits.min_mz, wanted.min_mz) > min(limits.max_mz, wanted.max_mz) or not limits.max_requests:
            unmet.append("the instrument's limits leave nothing that can be requested")
        return unmet + [each for extension in self.extensions for each in extension.unmet_settings()]

    def analyze(
        self,
        scan: Scan,
        time_left_ms: float | None = None,
        slots: int | None = None,
        on_stage_end: Callable[[str], None] | None = None,
        *,
        send: Callable[[Answer, RequestTable], object] | None = None,
    ) -> Analysis:
        """Answer a survey scan. Call `tidy` once the answer has left.

        Without `time_left_ms` nothing is cut; `slots` replaces the method's count. `send` is called as soon
        as the choice is made, with the answer still empty and its requests as a table. If that answer
        `is_continued`, it is called again with the rest. The stages end with the first call.
        """
        memory, end_stage = self.memory, on_stage_end or (lambda _: None)
        wanted = min(
            memory.capacity.wanted_slots(self.method.selection) if slots is None else slots, MAX_SLOTS
        )
        has_parts = time_left_ms is not None and self._may_have_parts and wanted >= LEAST_SLOTS
        work = budget.Work(self._peak_cost_us, len(scan.mz), FIRST_SLOTS if has_parts else wanted)
        plan = work.plan(time_left_ms)
        mz, intensity, was_capped = capped_centroids(scan, self.method.peaks, plan.max_peaks)
        end_stage("peaks")
        channel, survey = self._detect(scan, Peaks(mz, intensity))
        end_stage("detect")
        cycle_slots = self._start_cycle(scan, channel, slots)
        context = self._pipeline.prioritise(scan, survey, channel, cycle_slots, plan)
        end_stage("track")
        parts: Iterable[Part]
        if has_parts and survey.resolved and cycle_slots.in_cycle >= LEAST_SLOTS:
            parts = in_two_parts(self._pipeline, context, end_stage)
        else:
            parts = [Part(context, self._pipeline.choose(context, end_stage))]
        answer = Answer(
            scan.index, scan.rt_s, peaks=len(mz), envelopes=len(survey.found), ms_level=scan.ms_level
        )
        requests: list[Request] = []
        for part in parts:
            table = self._writer.write(part.context, part.choice, memory.next_request_id)
            memory.next_request_id += len(table.rows)
            answer.is_continued = part.is_continued
            if part.earlier is None:
                answer.cuts = plan.cuts(was_capped) + context.cuts
                answer.note = (
                    context.fault or self._pipeline.withheld(context.table) or survey.found.empty_reason
                )
                end_stage("request")
            if send:
                send(answer, table)
            requests += table.requests
            self._enter_attempts(table.requests, part.context, part.choice)
            last_part = part
        self._hand_over(answer, requests)
        for priority in self._priorities:
            priority.learn(context)
        memory.evidence.look_ahead()
        channel.look_ahead()
        return Analysis(
            answer, last_part.records(), context.list_matches, context.fault, work.expected_ms(plan, len(mz))
        )

    def _detect(self, scan: Scan, peaks: Peaks) -> tuple[ChannelMemory, Survey]:
        memory, resolved = self.memory, resolves_isotopes(self.method.detector, scan.analyzer, peaks.mz)
        if resolved:
            found = memory.evidence.detect(self._detector, scan, peaks.mz, peaks.intensity)
        else:
            found = as_envelopes(peaks.mz, peaks.intensity, scan.polarity)
        rt_s = memory.clock.read(float(scan.rt_s))
        channel = memory.channels.of_survey(scan, resolved, self.method)
        channel.last_survey = Survey(
            scan_index=int(scan.index),
            rt_s=rt_s,
            stated_rt_s=float(scan.rt_s),
            believed_rt_s=memory.clock.instruments_s,
            peaks=peaks,
            found=found,
            resolved=resolved,
            tolerance=channel.tolerance,
        )
        return channel, channel.last_survey

    def _start_cycle(self, scan: Scan, channel: ChannelMemory, offered: int | None) -> Slots:
        """The slots are those that the instrument `offered`, or in a shadow run as many as it used itself."""
        method, memory, capacity = self.method, self.memory, self.memory.capacity
        capacity.note_scan(scan.rt_s, is_survey=True)
        free = MAX_SLOTS
        if memory.ledger.is_in_control:
            waiting = memory.ledger.waiting_slots(memory.clock.now_s)
            capacity.end_cycle(has_backlog=bool(waiting))
            free = capacity.free_slots(waiting.get(channel.number, 0))
        counts_scans = offered is not None or method.service.shadow
        if offered is None and method.service.shadow:
            offered = channel.ms2_since_survey
        channel.ms2_since_survey = 0
        if offered is None:
            offered = min(capacity.wanted_slots(method.selection), free)
        # Further slots gain nothing beyond the longest injection that the instrument allows.
        longest = self._limits.max_injection_ms / method.fragmentation.max_injection_ms
        most_per_scan = 1 if counts_scans else max(int(min(longest, method.smart.max_slots_per_scan)), 1)
        return Slots(int(min(offered, MAX_SLOTS, self._limits.max_requests)), most_per_scan)

    def _add_attempts(self, channel: ChannelMemory, survey: Survey, planned: Records) -> int:
        self._probability.fill_in(planned, survey, channel.elution.traces)
        return channel.add_attempts(survey, planned)

    def _enter_attempts(self, requests: list[Request], context: Context, choice: Choice) -> None:
        channel, survey, fixed = context.channel, context.survey, len(context.fixed_requests)
        number = self._add_attempts(channel, survey, planned_attempts(choice))
        slots_taken = iter(choice.table["slots"][choice.chosen].tolist())
        deadline_s = survey.rt_s + self.method.service.expiry_s
        for request in requests[:fixed]:
            self._enter(Entry(request, deadline_s, AttemptSpan(channel.number, number, 0), slots=1))
        for request in requests[fixed:]:
            if request.kind == "ms2":
                attempts = AttemptSpan(channel.number, number, 1 + len(request.companions))
                self._enter(Entry(request, deadline_s, attempts, next(slots_taken)))
                number += attempts.length
            else:
                self._enter(Entry(request, deadline_s))

    def _enter(self, entry: Entry) -> None:
        self.memory.ledger.open[entry.request.id] = entry
        if self.method.service.shadow:
            self.memory.ledger.close(entry.request.id, "shadow", self.memory.channels)

    def _hand_over(self, answer: Answer, requests: list[Request]) -> Answer:
        if self.method.service.shadow:
            answer.shadow_requests = requests
        else:
            answer.requests = requests
        return answer

    def tidy(self) -> None:
        """Time out the requests that have no outcome. No answer needs to wait for this."""
        self.memory.ledger.give_up(self.memory.clock.now_s, self.memory.channels)

    def request_of(self, scan: Scan) -> Request | None:
        """Return the request that a scan fulfils, before that scan is observed."""
        entry = self.memory.ledger.open.get(scan.request_id or 0)
        return entry.request if entry else None

    def observe(self, scan: Scan, is_stale: bool = False) -> Answer | None:
        """Take any scan but a survey, and answer it if it triggers requests. A stale one triggers none."""
        memory = self.memory
        entry = memory.ledger.close(scan.request_id or 0, "acquired", memory.channels)
        memory.capacity.note_scan(scan.rt_s, is_survey=False, slots=entry.slots if entry else 0)
        event = FragmentScan(scan, entry.request if entry else None, 1, None, None, is_stale)
        if scan.ms_level == 3:
            return self._follow_up(event, [handler.on_ms3(event) for handler in self._handlers])
        if scan.ms_level != 2:
            return None
        if entry:
            event.is_follow_up = bool(entry.request.trigger)
        else:
            event.is_follow_up = memory.instruments_scans.followed_by_scan(scan) is not None
        if not event.is_follow_up:
            memory.allowance.note_other_scan(self.method.selection)
            if latest := memory.channels.latest:
                latest.ms2_since_survey = (latest.ms2_since_survey or 0) + 1
        # A request that has been forgotten may have been a triggered one.
        event.is_follow_up |= bool(scan.request_id and not entry)
        if entry and entry.attempts:
            event.slots, event.attempts = entry.slots, entry.attempts
            event.channel_number = entry.attempts.channel_number
        elif channel := memory.channels.of_fragments(scan):
            event.channel_number = channel.number
            if not (scan.request_id or event.is_follow_up) and memory.ledger.is_in_control:
                event.attempts = self._add_instruments_attempts(channel, scan)
        if self.method.identifies:
            header = replace(scan, mz=NO_POINTS, intensity=NO_POINTS)
            self.unidentified.add(scan.index, replace(event, scan=header))
        return self._follow_up(event, [handler.on_ms2(event) for handler in self._handlers])

    def _add_instruments_attempts(self, channel: ChannelMemory, scan: Scan) -> AttemptSpan:
        """Count an MS2 scan of the instrument's own method as an attempt at each envelope it selected."""
        span = AttemptSpan(channel.number, 0, 0)
        if (survey := channel.last_survey) and scan.precursors:
            usual_width_mz = self.method.selection.usual_width
            planned = np.concatenate(
                [channel.planned_by_instrument(each, usual_width_mz) for each in scan.precursors]
            )
            span = AttemptSpan(channel.number, self._add_attempts(channel, survey, planned), len(planned))
            self.memory.channels.tell(span, AttemptEvent.ACQUIRED)
        return span

    def take_annotation(self, annotation: Annotation) -> Answer | None:
        """Take an analyzer's result for a scan, and answer that scan if it now triggers requests."""
        if not (annotation.is_identification and (scan := self.unidentified.find(annotation.scan_index))):
            return None
        event = Identification(scan, annotation, [match for match in annotation.matches if match.accepted])
        return self._follow_up(scan, [handler.on_identification(event) for handler in self._handlers])

    def _follow_up(self, event: FragmentScan, by_handler: list[Iterable[Request]]) -> Answer | None:
        limits, scan, expiry_s = self._limits, event.scan, self.method.service.expiry_s
        requests = [
            limits.request_within(each) for wanted in by_handler for each in wanted if limits.allows(each)
        ]
        is_possible = limits.takes_follow_ups and not event.is_stale
        requests = requests[: limits.max_requests] if is_possible else []
        requests = [each for each in requests if not each.trigger or self._may_trigger(event)]
        for request in requests:
            request.id = self.memory.next_request_id
            self.memory.next_request_id += 1
            request.expires_rt_s = scan.rt_s + expiry_s
            self._enter(Entry(request, self.memory.clock.now_s + expiry_s))
        return (
            self._hand_over(Answer(scan.index, scan.rt_s, ms_level=scan.ms_level), requests)
            if requests
            else None
        )

    def _may_trigger(self, event: FragmentScan) -> bool:
        settings, memory = self.method.selection, self.memory
        return not event.is_follow_up and memory.allowance.grant(
            settings, memory.capacity.wanted_slots(settings)
        )

    def settle(self, request_id: int, failure: Failure) -> None:
        """Take note of a request that will never run."""
        if self.memory.ledger.close(request_id, failure, self.memory.channels) and failure != "refused":
            self.memory.capacity.note_leftover()

    def end_run(self) -> dict[str, float]:
        """Close the open requests, and return what the run has shown, for its summary."""
        self.memory.ledger.give_up(np.inf, self.memory.channels)
        figures = self.memory.learned()
        for handler in self._handlers:
            figures |= handler.on_run_end()
        return {name: round(value, 2) for name, value in figures.items()}
