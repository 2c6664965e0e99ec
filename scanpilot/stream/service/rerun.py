"""Running a journal through the engine again, with its recorded time limits and feedback."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from scanpilot.errors import InputError
from scanpilot.formats import records
from scanpilot.journal.reader import Cycle, Journal, Settlement
from scanpilot.request import Annotation, Answer, Request
from scanpilot.scan import Scan
from scanpilot.selection.engine import Engine
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.selection.plugins import Fragments, Hook, LoadedPlugin, PluginAbsentError, PluginHost
from scanpilot.stream.protocol import wire

# After a restart, request ids skip this far: the last ones before it may be missing from the journal.
RESUME_ID_GAP = 100_000


class Difference(NamedTuple):
    survey_index: int
    description: str


class Step(NamedTuple):
    """One scan of a journal. For a survey scan, `recorded` is what it was answered then."""

    scan_id: int
    recorded: Cycle | None
    answer: Answer | None
    follow_ups: list[Answer]


class Replayable:
    """A plug-in that a rerun keeps from the scans which it was too late for in the run.

    Of survey scans, their answers say so. For the other hooks, `absences` has ranges of scan indices.
    """

    def __init__(self, host: PluginHost, absences: dict[str, list[list[int]]]) -> None:
        self._host = host
        self.was_absent = False
        self.absences, self.has_new_absence = absences, False
        self._last_index: dict[Hook, int] = {}

    def has(self, hook: Hook) -> bool:
        return self._host.has(hook)

    def call(self, hook: Hook, channel_number: int | None, argument: Any) -> Any:
        if not isinstance(argument, Fragments):
            if self.was_absent:
                raise PluginAbsentError("the plug-in strategy did not score this scan in the run")
            return self._host.call(hook, channel_number, argument)
        index, ranges = argument.scan.index, self.absences.setdefault(hook, [])
        if any(first <= index <= last for first, last in ranges):
            raise PluginAbsentError(f"the plug-in's {hook} was not shown this scan in the run")
        try:
            return self._host.call(hook, channel_number, argument)
        except PluginAbsentError:
            if not (ranges and self._last_index.get(hook) == ranges[-1][1]):
                ranges.append([index, index])
            ranges[-1][1], self.has_new_absence = index, True
            raise
        finally:
            self._last_index[hook] = index


def limits_of(start: wire.RunStart) -> InstrumentLimits:
    return InstrumentLimits(
        **start.limits.model_dump(exclude_none=True),
        kinds=start.kinds,
        takes_continuations=start.continuations,
    )


def start_of(journal: Journal) -> wire.RunStart:
    return records.parse(wire.RunStart, journal.meta)


def _answer_again(engine: Engine, scan: Scan, cycle: Cycle, plugin: Replayable | None) -> Answer | None:
    answer = None
    if plugin:
        plugin.was_absent = "plugin" in cycle.answer.cuts
    if cycle.answer.status != "superseded":
        # What failed then fails now, and leaves the engine in the same state.
        with suppress(Exception):
            answer = engine.analyze(scan, cycle.time_left_ms, cycle.slots).answer
    if plugin:
        plugin.was_absent = False
    engine.tidy()
    return answer


def _feed_back(engine: Engine, items: list[Annotation | Settlement]) -> list[Answer]:
    follow_ups = []
    for item in items:
        if isinstance(item, Settlement):
            engine.settle(item.request_id, item.failure)
        elif answer := engine.take_annotation(item):
            follow_ups.append(answer)
    return follow_ups


def rerun(
    journal: Journal, engine: Engine, plugin: Replayable | None, after_scan_id: int = 0
) -> Iterator[Step]:
    """Give an engine, which has this `plugin`, all that followed a scan: by default the whole run."""
    cycles = journal.cycles(after_scan_id)
    feedback = journal.feedback(after_scan_id)
    stale = journal.stale_scan_ids(after_scan_id)
    restarts = journal.meta.get("resumed_after", [])

    def catch_up(scan_id: int) -> list[Answer]:
        follow_ups = _feed_back(engine, feedback.get(scan_id, []))
        engine.memory.next_request_id += RESUME_ID_GAP * restarts.count(scan_id)
        return follow_ups

    follow_ups = catch_up(after_scan_id)
    upcoming = next(cycles, None)
    for scan_id, scan in journal.scans(after_scan_id):
        while upcoming and upcoming.scan_id < scan_id:
            upcoming = next(cycles, None)
        cycle = upcoming if upcoming and upcoming.scan_id == scan_id else None
        answer = _answer_again(engine, scan, cycle, plugin) if cycle else None
        if not scan.is_survey and (follow_up := engine.observe(scan, scan_id in stale)):
            follow_ups.append(follow_up)
        yield Step(scan_id, cycle, answer, follow_ups + catch_up(scan_id))
        follow_ups = []


def _is_same(name: str, then: Any, now: Any) -> bool:
    if isinstance(then, float) and isinstance(now, float):
        # Another processor may round a sum otherwise.
        return math.isclose(then, now, rel_tol=1e-9 if name.endswith(("mz", "mass")) else 1e-5)
    if name == "companions" and then and now:
        return [each["peptide"] for each in then] == [each["peptide"] for each in now]
    if name == "stages" and then and now:
        return bool(then[1:] == now[1:])  # the first stands in the plain fields
    return bool(then == now)


def _difference(old: list[Request], new: list[Request]) -> str:
    for rank, pair in enumerate(zip(old, new, strict=False), 1):
        then, now = map(records.request_fields, pair)
        for name in then | now:
            if not _is_same(name, then.get(name), now.get(name)):
                return f"decision {rank} had {name} {then.get(name)}, and now has {now.get(name)}"
    return "" if len(old) == len(new) else f"it had {len(old)} decisions, and now has {len(new)}"


def verify(journal: Journal, run_plugin: bool = False) -> tuple[int, list[Difference]]:
    """Return how many decisions the journal holds, and each scan whose decisions now differ."""
    if journal.meta.get("kept_by") == "client":
        raise InputError(
            f"{journal.path} was kept by a client: verify the journal of the service that it fed"
        )
    if ":" in (strategy := journal.method.selection.strategy) and not run_plugin:
        raise InputError(
            f"{journal.path} names the plug-in '{strategy}', and verifying it would run that code: "
            "if you trust it, pass --run-plugin"
        )
    plugin = (
        Replayable(LoadedPlugin(strategy), journal.meta.get("plugin_absences", {}))
        if ":" in strategy
        else None
    )
    engine = Engine(
        journal.method,
        journal.lists(),
        limits_of(start_of(journal)),
        journal.identification_model(),
        plugin,
        journal.library(),
    )
    recorded_follow_ups: dict[int, list[Request]] = {}
    for answer in journal.follow_ups():
        recorded_follow_ups.setdefault(answer.survey_index, []).extend(answer.decisions)
    decisions, differences = sum(map(len, recorded_follow_ups.values())), []
    follow_ups: dict[int, list[Request]] = {}

    def compare(index: int, old: list[Request], new: list[Request]) -> None:
        if description := _difference(old, new):
            differences.append(Difference(index, description))

    for step in rerun(journal, engine, plugin):
        engine.memory.ledger.drain()
        if step.recorded:
            decisions += len(step.recorded.answer.decisions)
            compare(
                step.recorded.answer.survey_index,
                step.recorded.answer.decisions,
                step.answer.decisions if step.answer else [],
            )
        for again in step.follow_ups:
            follow_ups.setdefault(again.survey_index, []).extend(again.decisions)
    for index in sorted(recorded_follow_ups.keys() | follow_ups.keys()):
        compare(index, recorded_follow_ups.get(index, []), follow_ups.get(index, []))
    return decisions, differences
