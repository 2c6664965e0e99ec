"""A service's runs, one at a time: starting, resuming and ending them."""

import asyncio
import logging
import math
from collections import Counter, OrderedDict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from scanpilot.errors import InputError, ScanpilotError
from scanpilot.journal.folders import LastRun, ShadowRuns, last_run, unfinished_run
from scanpilot.journal.reader import Journal
from scanpilot.method import Method
from scanpilot.series.queue import Assignment, assignment_of
from scanpilot.stream.protocol import wire
from scanpilot.stream.protocol.admission import ACTIONS, Action, Standing
from scanpilot.stream.service.live_run import Ending, LiveRun, Send, Terms
from scanpilot.stream.service.plan import Plan, Plans
from scanpilot.stream.service.rerun import start_of

log = logging.getLogger(__name__)

# An instrument that has not been heard for this long is reported, and no longer holds the service.
SILENCE_S = 5 * wire.HEARTBEAT_S
# So is one whose computer is heard, but which has sent no scan for longer than the slowest scans take.
SCANLESS_S = 10.0
REMEMBERED_RUNS = 64
# A resumed run whose instrument stays away this long is closed, so that it gets its results.
ABANDONED_S = 300.0


class RefusedError(ScanpilotError):
    """A message cannot have the run that it names. `code` is that of the wire protocol's error."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


class Awaited(NamedTuple):
    """A run that has ended, and is yet to be added to a library."""

    name: str
    assignment: Assignment

    def matters_to(self, plan: Plan) -> bool:
        is_of_group = self.assignment.group_name == plan.assignment.group_name
        return self.assignment.role == "blank" or bool(is_of_group and plan.method.library.goal_in_force)


class Storage:
    """Where a service keeps its runs. This one only gives them folders; a subclass writes their results."""

    def __init__(self, folder_for: Callable[[str], Path]) -> None:
        self.folder_for = folder_for

    def expect(self, folder: Path, run: Awaited) -> None:
        """Learn that a run has ended which is to be added to a library."""

    def not_yet_added(self) -> list[Awaited]:
        return []

    def take_closed(self, folder: Path) -> None:
        """Learn that a run's journal is closed. This must not wait."""

    def give_back(self, folder: Path) -> None:
        """Release the folder of a run that resumes, and drop the results made from its journal so far."""

    def finish(self) -> None:
        """Wait until all is written."""


class Ended(NamedTuple):
    summary: "asyncio.Task[dict[str, Any]]"
    resumable_from: Path | None  # the folder of a run that its instrument did not end
    serial: int  # of the last message that it took


class Runs:
    """`now_s` is the time for which the service has been awake. `only_folder` is for a feed of one run."""

    def __init__(
        self,
        plans: Plans,
        storage: Storage,
        send: Send,
        now_s: Callable[[], float],
        only_folder: Path | None = None,
    ) -> None:
        self._only_folder = only_folder
        self.current: LiveRun | None = None
        self.is_stopping = False
        self.ended_counts: Counter[str] = Counter()
        self._plans = plans
        self._root = plans.root
        self._storage = storage
        self._send = send
        self._now_s = now_s
        self._ended: OrderedDict[str, Ended] = OrderedDict()
        self._closing: set[asyncio.Task[Any]] = set()
        self._last_numbered: dict[str, LastRun | None] = {}  # by sample group
        self._shadow_runs = ShadowRuns()
        self._cut_off: str | None = None  # the last run whose journal was closed with more of it to come

    def go_on_from(self, root: Path) -> None:
        """Take up what the last service in a folder left."""
        self._root = root
        self._shadow_runs = ShadowRuns(root)
        if folder := unfinished_run(root):
            self.resume(folder)

    @property
    def usual_method(self) -> Method:
        return self._plans.usual.method

    @property
    def is_idle(self) -> bool:
        return not (self.current or self._closing or self.is_stopping)

    def silent_s(self) -> float:
        """Return how long the open run's instrument has not been heard: for ever, if not since a resume."""
        run = self.current
        return self._now_s() - run.heard_at_s if run and run.sender else math.inf

    def _standing(self, body: wire.OfRun, sender: str) -> Standing:
        current = self.current
        if current and current.start.run == body.run:
            if not current.is_announced:
                return Standing.UNANNOUNCED
            return (
                Standing.REANNOUNCED
                if isinstance(body, wire.RunStart) and self._in_force(body) != current.start
                else Standing.OPEN
            )
        is_held = current is not None and self.silent_s() < SILENCE_S
        if ended := self._ended.get(body.run):
            if not ended.resumable_from:
                return Standing.ENDED
            is_in_the_way = is_held and current and (current.is_announced or current.sender != sender)
            return Standing.BLOCKED if is_in_the_way or not ended.summary.done() else Standing.DISPLACED
        return Standing.BLOCKED if is_held and current and current.sender != sender else Standing.NEW

    def admit(self, body: wire.OfRun, sender: str, can_resend: bool = False) -> LiveRun:
        """Return the run that a message belongs to, which is opened if need be, or raise a RefusedError."""
        actions = ACTIONS[self._standing(body, sender)]
        action = actions.on_run_start if isinstance(body, wire.RunStart) else actions.on_scan_or_outcome
        if action is Action.REFUSE_ENDED:
            raise RefusedError("run_ended", "that run has ended")
        if action is Action.REFUSE_BUSY:
            task = (
                f"with the run '{self.current.start.name}'" if self.current else "closing that run's journal"
            )
            raise RefusedError("busy", f"the service is busy {task}")
        if action is Action.LISTEN and can_resend:
            raise RefusedError("run_start_needed", wire.RUN_START_NEEDED)
        if action is not Action.GO_ON:
            self._make_way(body, sender)
            if action is Action.RESUME and (folder := self._ended.pop(body.run).resumable_from):
                self.resume(folder)
                # Its terms may have changed since, or it may have proved impossible to resume.
                return self.admit(body, sender, can_resend)
            self._open(body)
        assert self.current
        if self.current.was_resumed and not self.current.sender:
            self._storage.give_back(self.current.folder)
        self.current.sender = sender
        self.current.heard_at_s = self._now_s()
        return self.current

    def readmit(self, end: wire.RunEnd, sender: str, serial: int | None) -> None:
        """Before an instrument ends its run, reopen the run for any scans that it has yet to resend."""
        standing = self._standing(end, sender)
        has_more = standing is Standing.DISPLACED and (serial or 0) > self._ended[end.run].serial
        if has_more or standing is Standing.OPEN:
            with suppress(RefusedError):
                self.admit(end, sender, can_resend=True)

    def _make_way(self, body: wire.OfRun, sender: str) -> None:
        if not (current := self.current):
            return
        if current.start.run == body.run:
            self._cut_off = body.run
            self._close(current, Ending("run_start", may_resume=False, is_over=False))
        else:
            # Only its own instrument, by announcing another run, shows that a run is over for good.
            is_over = current.sender == sender and isinstance(body, wire.RunStart)
            self.end("next_run", may_resume=not is_over)

    def _in_force(self, start: wire.RunStart) -> wire.RunStart:
        """A run that began as a shadow run stays one, whichever side asked for that."""
        is_shadow = start.shadow or start.run in self._shadow_runs
        return start.model_copy(update={"shadow": is_shadow})

    def _terms(self, start: wire.RunStart, plan: Plan, number: int) -> Terms:
        start, method = self._in_force(start), plan.method.for_run(number)
        shadow = {"shadow": start.shadow or method.service.shadow}
        return Terms(start.model_copy(update=shadow), method.changed(service=shadow), number)

    def _next_number(self, run_id: str, plan: Plan) -> int:
        """Only samples count, and each group on its own. Any other run has the next sample's number."""
        group = plan.assignment.group_name
        if not self._last_numbered.get(group) and self._root:
            self._last_numbered[group] = last_run(self._root, plan.method, group)
        if not (last := self._last_numbered.get(group)):
            return 0
        return last.number if last.run_id == run_id else last.number + 1

    def _open(self, body: wire.OfRun) -> None:
        is_announced = isinstance(body, wire.RunStart)
        listening = wire.RunStart(run=body.run, name="unannounced", shadow=True)
        start = body if isinstance(body, wire.RunStart) else listening
        # Asked first, since an update that ends while the plan is made may have come too late for it.
        awaited = self._storage.not_yet_added()
        plan = self._plans.for_run(start.name) if is_announced else self._plans.usual
        number = self._next_number(body.run, plan)
        terms = self._terms(start, plan, number)
        terms = terms._replace(
            number=number if is_announced else None, continues_run=body.run == self._cut_off
        )
        if terms.start.shadow and (is_announced or plan.method.service.shadow):
            self._shadow_runs.add(body.run)
        try:
            run = LiveRun(terms, self._only_folder or self._storage.folder_for(start.name), plan, self._send)
        except ScanpilotError as error:
            raise RefusedError("cannot_start", str(error)) from None
        self.current = run
        if not run.is_announced:
            return run.warn(f"scans came before their run_start: {wire.RUN_START_NEEDED}")
        if plan.assignment.role == "sample":
            self._last_numbered[plan.assignment.group_name] = LastRun(body.run, number)
            for name in (each.name for each in awaited if each.matters_to(plan)):
                run.warn(f"the run '{name}' is not in the library yet, so this run uses the last library")
        where = f"its results go to {run.folder}" if run.has_journal else "it has no journal"
        log.info(
            "run '%s' started; %s",
            run.start.name,
            where,
            extra={"event": "run_started", "run": run.start.name},
        )

    def resume(self, folder: Path) -> None:
        """Take up the run in this folder, so that its next scan finds the engine as it was, if it can."""
        try:
            with Journal(folder) as journal:
                start = start_of(journal)
                self._cut_off = start.run
                if journal.method.service.shadow:
                    self._shadow_runs.add(start.run)
                plan = self._plans.for_run(start.name)
                terms = self._terms(start, plan, journal.run_number(plan.method.selection.mz_ranges))
                # The journal holds the run's lists, library and limits, so an edit is for the next run.
                journaled = {name: getattr(journal.method, name) for name in ("lists", "library", "quality")}
                if terms.method.model_copy(update=journaled) != journal.method:
                    raise InputError("the method has changed")
                terms = terms._replace(method=journal.method)
                if journal.lists_json() != plan.lists.as_json:
                    plan = plan._replace(lists=journal.lists())
                plan = plan._replace(library=journal.library(), assignment=assignment_of(journal))
                self.current = LiveRun(terms, folder, plan, self._send, journal)
            self.current.heard_at_s = self._now_s()
        except Exception as error:
            log.error(
                "the unfinished run in %s cannot be resumed: %s", folder, error, extra={"event": "no_resume"}
            )
        else:
            log.info(
                "the unfinished run '%s' is ready to go on", terms.start.name, extra={"event": "resumed"}
            )

    def end(self, ended_by: str, may_resume: bool, is_aborted: bool = False) -> None:
        """End the open run, if there is one. Its instrument is told once its journal is closed."""
        if not (run := self.current):
            return
        is_over = not may_resume
        may_resume = may_resume and run.is_announced and run.has_journal
        closing = self._close(run, Ending(ended_by, may_resume, is_over, is_aborted))
        if run.is_announced or ended_by == "instrument":
            closing.add_done_callback(lambda done: run.publish("run_ended", {"summary": done.result()}))
            # One that has no journal to resume from is forgotten, so that it can begin anew.
            if is_over or may_resume:
                self._ended[run.start.run] = Ended(
                    closing, run.folder if may_resume else None, run.inbox.taken
                )
        if len(self._ended) > REMEMBERED_RUNS:
            self._ended.popitem(last=False)

    def close_if_abandoned(self) -> None:
        run = self.current
        if run and not run.sender and self._now_s() - run.heard_at_s > ABANDONED_S:
            self.end("shutdown", may_resume=True)

    def acknowledge_end(self, run_id: str, sender: str, is_aborted: bool) -> None:
        if self.current and self.current.start.run == run_id:
            self.current.sender = sender
            return self.end("instrument", may_resume=False, is_aborted=is_aborted)
        summary: dict[str, Any] = {}
        if ended := self._ended.get(run_id):
            self._ended[run_id] = ended._replace(resumable_from=None)
            if not ended.summary.done():
                return
            summary = ended.summary.result()
        self._send("run_ended", sender, {"run": run_id, "summary": summary}, ())

    def _close(self, run: LiveRun, ending: Ending) -> "asyncio.Task[dict[str, Any]]":
        self.current = None
        if run.plan.feeds_library and run.has_journal and ending.is_over:
            self._storage.expect(run.folder, Awaited(run.start.name, run.plan.assignment))
        self.ended_counts.update(own_counts(run))
        task = asyncio.create_task(self._finish(run, ending))
        self._closing.add(task)
        task.add_done_callback(self._closing.discard)
        return task

    async def _finish(self, run: LiveRun, ending: Ending) -> dict[str, Any]:
        await run.finish_annotating()
        summary = await asyncio.to_thread(run.finish, ending)
        log.info(
            "run '%s' ended: %d survey scans, %d decisions",
            run.start.name,
            summary["survey_scans"],
            summary["decisions"],
            extra={"event": "run_ended", "run": run.start.name},
        )
        if ending.is_over:
            self._shadow_runs.discard(run.start.run)
        if run.has_journal:
            self._storage.take_closed(run.folder)
        return summary

    async def wait_until_closed(self) -> None:
        """Wait for the journals of the runs that have ended."""
        if self._closing:
            await asyncio.wait(self._closing)

    async def close(self) -> None:
        self.is_stopping = True
        self.end("shutdown", may_resume=True)
        await self.wait_until_closed()
        await asyncio.to_thread(self._storage.finish)


def own_counts(run: LiveRun) -> Counter[str]:
    """Return a run's counts since it was started or resumed. Another thread may call this."""
    counts = Counter(dict(run.metrics.counts)) - run.resumed_counts
    counts["journal_dropped"] += run.journal_dropped
    return counts
