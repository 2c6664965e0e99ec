"""A journal through the engine again, with the time left and the feedback that it recorded."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from scanpilot.errors import InputError
from scanpilot.formats import records
from scanpilot.journal.reader import Cycle, Journal
from scanpilot.request import Annotation, Answer
from scanpilot.selection.engine import Engine
from scanpilot.selection.limits import NO_LIMITS, InstrumentLimits
from scanpilot.stream import wire

# After a restart, request ids skip this far: the last ones before it may be missing from the journal.
RESUME_ID_GAP = 100_000


class Difference(NamedTuple):
    survey_index: int
    description: str


def limits_of(start: wire.RunStart) -> InstrumentLimits:
    declared = start.limits.model_dump(exclude_none=True)
    return InstrumentLimits(**declared) if declared else NO_LIMITS


def engine_of(journal: Journal) -> Engine:
    return Engine(journal.method, journal.lists(), limits_of(records.parse(wire.RunStart, journal.meta)))


def rerun(journal: Journal, engine: Engine) -> Iterator[tuple[int, Cycle | None, Answer | None]]:
    """Yield each scan's id; for a survey scan also what was recorded, and the new answer if it was
    analysed.
    """
    cycles, feedback, restarts = journal.cycles(), journal.feedback(), journal.meta.get("resumed_after", [])
    upcoming = next(cycles, None)
    engine.writer.next_id += RESUME_ID_GAP * restarts.count(0)
    for scan_id, scan in journal.scans():
        while upcoming and upcoming.scan_id < scan_id:
            upcoming = next(cycles, None)
        cycle, answer = upcoming if upcoming and upcoming.scan_id == scan_id else None, None
        if cycle:
            if cycle.answer.status != "superseded":
                # What failed then fails now, and leaves the engine in the same state.
                with suppress(Exception):
                    answer = engine.analyze(scan, cycle.time_left_ms, cycle.slots).answer
            engine.ledger.give_up(scan.rt_s)
        elif not scan.is_survey:
            engine.observe(scan)
        for item in feedback.get(scan_id, ()):
            if isinstance(item, Annotation):
                engine.feedback.take(item)
            else:
                engine.ledger.close(*item)
        engine.writer.next_id += RESUME_ID_GAP * restarts.count(scan_id)
        yield scan_id, cycle, answer


def _difference(recorded: Answer, again: Answer | None) -> str:
    old, new = recorded.decisions, again.decisions if again else []
    for rank, (then, now) in enumerate(zip(old, new, strict=False), 1):
        for name, a, b in zip(
            records.REQUEST_FIELDS, records.request_values(then), records.request_values(now), strict=True
        ):
            # Another processor may round a sum otherwise.
            if a != b and not (
                isinstance(a, float)
                and isinstance(b, float)
                and math.isclose(a, b, rel_tol=1e-9 if name.endswith(("mz", "mass")) else 1e-5)
            ):
                return f"decision {rank} had {name} {a}, and now has {b}"
    return "" if len(old) == len(new) else f"it had {len(old)} decisions, and now has {len(new)}"


def verify(journal: Journal) -> tuple[int, list[Difference]]:
    """Return how many decisions the journal holds, and each survey scan whose decisions now differ."""
    if journal.meta.get("kept_by") == "client":
        raise InputError(
            f"{journal.path} was kept by a client: verify the journal of the service that it fed"
        )
    decisions, differences = 0, []
    for _, cycle, again in rerun(journal, engine_of(journal)):
        if cycle:
            decisions += len(cycle.answer.decisions)
            if description := _difference(cycle.answer, again):
                differences.append(Difference(cycle.answer.survey_index, description))
    return decisions, differences
