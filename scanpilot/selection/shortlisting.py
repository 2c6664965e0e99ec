"""One kernel from a survey scan's envelopes to the shortlist: track, screen, rate, and pick the best.

The default method goes through it in one call. Lists, rules, other strategies and plug-ins need Python
between two of its phases, so it can stop after any.
"""

from enum import IntEnum
from typing import NamedTuple

from scanpilot.analyzers.compiled import pinned_kernel
from scanpilot.analyzers.tracking import Records
from scanpilot.scan import Ints
from scanpilot.selection.elution import Followed, follow
from scanpilot.selection.filters import Criteria, screen
from scanpilot.selection.ranking import shortlist
from scanpilot.selection.room import Room
from scanpilot.selection.sharing import SharingRules, Weights, rate_shared
from scanpilot.selection.strategy import Offer
from scanpilot.selection.table import Seen, tabulate


class Phase(IntEnum):
    TRACK = 0
    SCREEN = 1
    RATE = 2
    SHORTLIST = 3


class Task(NamedTuple):
    """All that the kernel is given for one survey scan. It takes each array's type and layout on trust."""

    seen: Seen
    elution: Followed
    usual_fragmentation: int
    criteria: Criteria
    offer: Offer
    shares_windows: bool
    sharing: SharingRules
    weights: Weights
    one_charge_per_mass: bool
    shortlist_length: int
    room: Room


@pinned_kernel
def _work_through(task: Task, first: int, last: int) -> int:
    """Run a range of phases. Return the length of the shortlist, if they come so far."""
    seen, traces, room = task.seen, task.elution.traces, task.room
    table = room.table[: seen.found.shape[1]]
    if first <= Phase.TRACK.value <= last:
        tabulate(seen, task.usual_fragmentation, table)
        follow(task.elution, seen, table)
    if first <= Phase.SCREEN.value <= last:
        screen(traces, task.criteria, table)
    if first <= Phase.RATE.value <= last and task.shares_windows:
        rate_shared(seen, traces, task.offer, task.weights, task.sharing, room)
    if first <= Phase.SHORTLIST.value <= last:
        return shortlist(
            table, task.one_charge_per_mass, room.scratch, room.shortlist[: task.shortlist_length]
        )
    return 0


class Shortlisting:
    """One survey scan on its way through the phases."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._next_phase = 0
        self._table = task.room.table[: task.seen.found.shape[1]]

    def table_after(self, phase: Phase) -> Records:
        """Return the table of candidates, which the caller may change before the later phases."""
        if phase >= self._next_phase:
            _work_through(self._task, self._next_phase, int(phase))
            self._next_phase = phase + 1
        return self._table

    def finish(self) -> tuple[Records, Ints]:
        """Return the table, and the rows of its best candidates."""
        length = _work_through(self._task, self._next_phase, int(Phase.SHORTLIST))
        return self._table, self._task.room.shortlist[:length]
