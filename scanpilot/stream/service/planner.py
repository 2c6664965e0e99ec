"""Each run's plan, from the queue, methods, lists and libraries as they are when it starts.

Files are read on a thread, ahead of time while no run is open. What cannot be read, or is not ready within a
few seconds of a run's start, is replaced by its last good state, and the run says so.
"""

import gc
import logging
from collections.abc import Callable
from concurrent.futures import wait
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from scanpilot.errors import InputError, ScanpilotError
from scanpilot.formats.proteins.database import read_proteins
from scanpilot.formats.results.identification_model import read_identification_model
from scanpilot.journal.snapshots import snapshot_json
from scanpilot.method import Method
from scanpilot.selection.priorities.lists.targets import Target, TargetLists
from scanpilot.series.goals import snapshot_of
from scanpilot.series.library import LAST_BLANK, Library
from scanpilot.series.queue import Assignment, Queue, read_queue
from scanpilot.series.study import (
    Stamp,
    Study,
    group_library,
    library_path,
    sources_of,
    stamp_of,
    stored_library,
)
from scanpilot.stream.annotation.process import AnnotationProcesses
from scanpilot.stream.service.plan import Plan, Plans
from scanpilot.stream.service.preparation import (
    excluded_by,
    read_lists,
    runs_to_exclude,
    warm_up,
    warm_up_library,
)
from scanpilot.stream.worker_thread import Worker

log = logging.getLogger(__name__)

Value = TypeVar("Value")
# Is told of further files that a value depends on, before they are read.
DependsOn = Callable[..., None]

# In place of a method's name: the service's own, as in an Assignment.
USUAL = None
# A client gives up on a service that is silent for 10 s.
LONGEST_WAIT_S = 5.0
# The plans of this many groups are kept up to date, and the MS2 scans of so many runs remembered.
RECENT_GROUPS, REMEMBERED_RUNS = 8, 256
NOT_READY = "the method, its lists or the library were still being read, so the run uses the last ones"


class Reread(Generic[Value]):
    """What was last made from some files without a fault. With no first `value`, the first fault raises."""

    def __init__(self, subject: str, make: Callable[[DependsOn], Value], value: Value | None = None) -> None:
        self.fault = ""
        self._subject, self._make = subject, make
        self._stamps: dict[str | Path, Stamp] = {}
        self._is_stand_in = value is not None
        self.value = make(self._depends_on) if value is None else value

    def _depends_on(self, *paths: str | Path | None) -> None:
        self._stamps |= {path: stamp_of([path]) for path in paths if path}

    def refresh(self, retries: bool) -> None:
        """Make it again if a file has changed. With `retries`, also if the last making failed."""
        has_changed = any(stamp_of([path]) != stamp for path, stamp in self._stamps.items())
        if not (has_changed or self._is_stand_in or (retries and self.fault)):
            return
        self._stamps, self._is_stand_in = {}, False
        try:
            self.value, self.fault = self._make(self._depends_on), ""
        except Exception as error:
            cause = error if isinstance(error, ScanpilotError) else f"{type(error).__name__}: {error}"
            self.fault = f"{self._subject} cannot be read, so its last good state, if any, is used: {cause}"
            log.error("%s", self.fault, extra={"event": "faulty_edit"})
        # As after the service's start: left to the collector, long lists would cost pauses.
        if gc.get_freeze_count():
            gc.freeze()


def _indexed(included: list[Target], excluded: list[Target]) -> TargetLists:
    lists = TargetLists(included, excluded)
    _ = lists.as_json  # made now for the journal, and not as a run starts
    return lists


class Prepared(NamedTuple):
    """A method with all that it names, but for what depends on the sample group."""

    plan: Plan
    sources: Library


class Planner(Plans):
    """Making one reads and compiles all that the study needs, and raises its first fault."""

    def __init__(self, method: Method, study: Study, first_run: str = "") -> None:
        self._first_method, self._study, self.root = method, study, study.root
        self._annotators = AnnotationProcesses()
        self._excluded_by = lru_cache(REMEMBERED_RUNS)(lambda path, window_s, _: excluded_by(path, window_s))
        self._methods: dict[str | None, Reread[Prepared]] = {}
        self._groups: dict[Assignment, tuple[Prepared, Reread[Plan]]] = {}
        self._worker = Worker("plans")
        try:
            self._methods[USUAL] = Reread("the method", partial(self._prepare, USUAL))
            self._queue = Reread("the queue", self._read_queue)
            assignment = self._queue.value.assign(first_run)
            prepared = self._methods[assignment.method].value
            # A wrong `exclude_runs` is refused now. A damaged library is only warned of.
            self._with_excluded_runs(prepared.plan, assignment.group_name)
            self.usual = self._methods[USUAL].value.plan
            self._worker.call(partial(self._plan_for, first_run)).result()
        except BaseException:
            self.close()
            raise

    @property
    def methods(self) -> list[Method]:
        return [each.value.plan.method for each in list(self._methods.values())]

    @property
    def faults(self) -> list[str]:
        """Another thread may ask."""
        parts: list[Reread[Any]] = [self._queue, *self._methods.values()]
        parts += [plan for _, plan in list(self._groups.values())]
        return list(dict.fromkeys(part.fault for part in parts if part.fault))

    def _read_queue(self, depends_on: DependsOn) -> Queue:
        depends_on(self._study.queue_file)
        queue = read_queue(self._study.queue_file) if self._study.queue_file else Queue()
        for name in (each for each in queue.methods if each not in self._methods):
            depends_on(name)
            self._methods[name] = Reread(f"the method {name}", partial(self._prepare, name))
        return queue

    def _prepare(self, name: str | None, depends_on: DependsOn) -> Prepared:
        file = name or self._study.method_file
        depends_on(file)
        # The caller has read the usual method once, and it may have no file to be read from again.
        is_read_already = name is USUAL and (not file or USUAL not in self._methods)
        method = self._first_method if is_read_already else self._study.overrides.method_of(file)
        method.check_live()
        depends_on(*method.lists.include, *method.lists.exclude, *method.library.sources)
        depends_on(method.smart.chance_model)
        lists = _indexed(*read_lists(method))
        model = read_identification_model(method.smart.chance_model)
        annotator = self._annotators.of(method)
        if method.library.fasta:
            read_proteins(method.library.fasta)  # so that its fault shows before a run is spent
        sources = sources_of(method, self.root)
        slowness = warm_up(method, lists)
        if method.library.goal_in_force or self._study.queue_file:
            warm_up_library(method)
        if annotator:
            annotator.wait_until_ready()
        return Prepared(Plan(method, lists, model, annotator, slowness), sources)

    def _with_excluded_runs(self, plan: Plan, group: str) -> Plan:
        excluded: list[Target] = []
        for path in runs_to_exclude(plan.method, group, self.root):
            excluded += self._excluded_by(path, plan.method.lists.window_s, repr(stamp_of([path])))
        if not excluded:
            return plan
        return plan._replace(lists=_indexed(plan.lists.included, plan.lists.excluded + excluded))

    def _assigned(self, prepared: Prepared, assignment: Assignment) -> Plan:
        settings = prepared.plan.method.library
        keeps_library = (
            self._study.queue_file
            or self._study.is_one_series
            or settings.goal_in_force
            or settings.mass_list
        )
        return prepared.plan._replace(assignment=assignment, is_of_study=bool(self.root and keeps_library))

    def _for_group(self, assignment: Assignment, depends_on: DependsOn) -> Plan:
        prepared, group = self._methods[assignment.method].value, assignment.group_name
        method = prepared.plan.method
        depends_on(*method.lists.exclude_runs)
        if self.root:
            depends_on(library_path(self.root, group), library_path(self.root, LAST_BLANK))
        plan = self._with_excluded_runs(self._assigned(prepared, assignment), group)
        if assignment.role != "sample":
            return plan
        is_steered = method.library.goal_in_force
        library = group_library(self.root, group, prepared.sources, method) if is_steered else Library()
        try:
            blank = stored_library(self.root if self._study.queue_file else None, LAST_BLANK)
        except InputError as error:
            blank, plan = Library(), plan._replace(warnings=(f"no blank counts as background: {error}",))
        snapshot = snapshot_of(library, blank, method)
        if not snapshot.description:
            return plan
        _ = snapshot.reference, snapshot.blank_index  # made now, and not as a run starts
        return plan._replace(library=snapshot, library_json=snapshot_json(snapshot))

    def _refresh_methods(self, retries: bool) -> None:
        self._queue.refresh(retries)
        for name in [each for each in self._methods if each and each not in self._queue.value.methods]:
            del self._methods[name]
            self._groups = {key: each for key, each in self._groups.items() if key.method != name}
        for method in self._methods.values():
            method.refresh(retries)
        self.usual = self._methods[USUAL].value.plan

    def _refresh_group(self, assignment: Assignment, retries: bool) -> None:
        prepared = self._methods[assignment.method].value
        before, plan = self._groups.get(assignment, (None, None))
        if not plan or before is not prepared:
            subject = f"the library or the earlier runs of the group '{assignment.group_name}'"
            plan = Reread(subject, partial(self._for_group, assignment), self._assigned(prepared, assignment))
        plan.refresh(retries)
        others = [item for item in self._groups.items() if item[0] != assignment]
        self._groups = dict([*others, (assignment, (prepared, plan))][-RECENT_GROUPS:])

    def _plan_for(self, name: str) -> None:
        self._refresh_methods(retries=True)
        self._refresh_group(self._queue.value.assign(name), retries=True)

    def for_run(self, name: str) -> Plan:
        planning = self._worker.call(partial(self._plan_for, name))
        is_ready = bool(wait([planning], LONGEST_WAIT_S).done) and not planning.exception()
        queue, methods = self._queue, dict(self._methods)
        assignment = queue.value.assign(name)
        method = methods.get(assignment.method, methods[USUAL])
        prepared, of_group = self._groups.get(assignment, (None, None))
        plan = (
            of_group.value
            if of_group and prepared is method.value
            else self._assigned(method.value, assignment)
        )
        if self.usual.method.service.shadow:
            plan = plan._replace(method=plan.method.changed(service={"shadow": True}))
        faults = (
            queue.fault,
            method.fault,
            of_group.fault if of_group else "",
            "" if is_ready else NOT_READY,
        )
        return plan._replace(warnings=(*plan.warnings, *filter(None, faults)))

    def _look_ahead(self) -> None:
        self._annotators.keep_only(each.value.plan.annotator for each in self._methods.values())
        self._refresh_methods(retries=False)
        for assignment in list(self._groups):
            self._refresh_group(assignment, retries=False)

    def look_ahead_soon(self) -> None:
        """Call this only between runs: it competes for the GIL, and stops the analyzers of old methods."""
        if self._worker.latest.done():
            self._worker.call(self._look_ahead)

    def close(self) -> None:
        self._worker.close()
        self._annotators.keep_only([])
