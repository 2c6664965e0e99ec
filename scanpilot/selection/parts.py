"""Answering a survey scan in two parts: the first few requests within the budget, and the rest after it.

The instrument is busy with the first for several times as long as the rest take to choose.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.arrays import keep_greatest
from scanpilot.analyzers.tracking import Records
from scanpilot.jit.kernels import kernel
from scanpilot.scan import Flags, Floats
from scanpilot.selection.candidates.choice import Choice, records_of
from scanpilot.selection.candidates.elution import Traces
from scanpilot.selection.candidates.table import Scratch
from scanpilot.selection.candidates.verdicts import CandidateRecords, Verdict
from scanpilot.selection.context import Context
from scanpilot.selection.pipeline import Pipeline

# At 270 MS2 scans a second, the first part lasts 30 ms.
FIRST_SLOTS = 8
# A cycle with fewer slots is answered in one part, which takes hardly longer.
LEAST_SLOTS = 32
# The first part is chosen from this many of the tallest candidates that have had no MS2 scan on their peak.
# A height counts as far as its candidate is wanted.
FIRST_POOL = 200
PUT_OFF = Verdict.NO_SLOT.value


class Part(NamedTuple):
    """Valid until the next part is asked for."""

    context: Context
    choice: Choice
    is_continued: bool = False
    earlier: CandidateRecords | None = None  # of the first part

    def records(self) -> CandidateRecords:
        """Return the journal's record of every candidate, for this part and any before it."""
        records = records_of(self.choice)
        if self.earlier is not None:
            taken = self.earlier["verdict"] < Verdict.RISING
            is_shared = self.earlier["verdict"] == Verdict.SHARED
            # What was only co-isolated in the first part may be a target of the second.
            stands = taken & (~is_shared | (records["verdict"] >= Verdict.RISING))
            records[stands] = self.earlier[stands]
        return records


@kernel
def _keep_tallest_open(traces: Traces, table: Records, scratch: Scratch, spare: Floats) -> int:
    """Put off the other candidates, and return the slots that those with a priority need at least.

    These wait too, with all their charges, since their injection times depend on the whole cycle.
    """
    has_priority, reserved, count = np.zeros(len(table), np.bool_), 0, 0
    for row in table:
        if row["verdict"] == Verdict.OPEN.value and row["priority"]:
            has_priority[row["group"]] = True
            reserved += row["least_slots"]
    for i in range(len(table)):
        if table[i]["verdict"] == Verdict.OPEN.value:
            table[i]["verdict"] = PUT_OFF
            if not (has_priority[table[i]["group"]] or traces.states[traces.row[i]]["attempts_this_peak"]):
                scratch.order[count] = i
                count += 1
    heights = table["intensity"] * table["wanted"]
    for i in scratch.order[: keep_greatest(heights, scratch.order[:count], FIRST_POOL, spare)]:
        table[i]["verdict"] = Verdict.OPEN.value
    return reserved


@kernel
def _reopen(table: Records, is_served: Flags) -> None:
    """Undo what the strategy and the ranking wrote. `is_served` tells of each group whether it has a scan."""
    for i in range(len(table)):
        row = table[i]
        row["score"] = row["fourier_score"] = 0.0
        row["companions"] = row["fourier_charge"] = 0
        row["slots"] = row["least_slots"]
        row["checked_confidence"] = row["confidence"]
        if row["verdict"] < Verdict.RISING.value or row["verdict"] in (PUT_OFF, Verdict.OTHER_CHARGE.value):
            row["verdict"] = Verdict.OTHER_CHARGE.value if is_served[row["group"]] else Verdict.OPEN.value


def in_two_parts(pipeline: Pipeline, context: Context, end_stage: Callable[[str], None]) -> Iterator[Part]:
    """The caller enters the first part's attempts before it asks for the second."""
    table, in_cycle = context.table, context.slots.in_cycle
    reserved = _keep_tallest_open(context.traces, table, context.workspace.scratch, np.empty(len(table)))
    first_slots = context.slots._replace(in_cycle=max(min(FIRST_SLOTS, in_cycle - reserved), 0))
    first = replace(context, slots=first_slots, is_first_part=True)
    choice = pipeline.choose(first, end_stage)
    yield Part(first, choice, is_continued=True)
    earlier, chosen = records_of(choice), choice.table[choice.chosen]
    is_served = np.zeros(len(table), np.bool_)
    is_served[chosen["group"]] = True
    _reopen(table, is_served)
    slots_left = context.slots._replace(in_cycle=in_cycle - int(chosen["slots"].sum()))
    rest = replace(context, slots=slots_left, fixed_requests=[])
    yield Part(rest, pipeline.choose(rest), earlier=earlier)
