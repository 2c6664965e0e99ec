import pytest

from scanpilot.method import Method
from scanpilot.selection.engine import Engine
from scanpilot.selection.priorities.lists.targets import ScanColumns, Target, TargetLists
from tests.builders import PEPTIDES, mass_of, peptide_ion, survey

A, B = PEPTIDES[:2]
SCHEDULED = Method().changed(lists={"include": ["unread"], "scheduled": True})
COLUMNS = ScanColumns(energies=(20, 30, 40), max_injection_ms=250, resolution=60_000, isolation_width=0.7)


def requests_at(engine, rt_s, slots=None):
    return engine.analyze(survey(rt_s, peptide_ion(A, 2), peptide_ion(B, 2)), slots=slots).answer.requests


@pytest.mark.parametrize("method", [Method(), Method().changed(selection={"strategy": "topn"}), SCHEDULED])
def test_an_entry_is_acquired_as_its_columns_say(method):
    engine = Engine(method, TargetLists([Target(None, mass_of(A), 2, label="A", columns=COLUMNS)]))
    listed, other = requests_at(engine, 0)
    assert (
        listed.stepped_energies,
        listed.max_injection_ms,
        listed.resolution,
        listed.isolation_width,
    ) == COLUMNS[:4]
    assert (other.stepped_energies, other.resolution) == ((), None)


def test_an_unseen_entry_is_acquired_first_in_each_cycle_of_its_window():
    engine = Engine(SCHEDULED, TargetLists([Target(900.5, None, 2, start_s=2, end_s=5, label="unseen")]))
    cycles = [requests_at(engine, rt_s) for rt_s in range(8)]
    assert [at for at, each in enumerate(cycles) if each and each[0].target == "unseen"] == [2, 3, 4, 5]
    assert (cycles[2][0].isolation_mz, cycles[2][0].reason) == (900.5, "scheduled")
    ids = [request.id for cycle in cycles for request in cycle]
    assert ids == list(range(1, len(ids) + 1))


def test_entries_take_turns_within_a_priority_and_exclusion_wins():
    entries = [Target(500.0 + at, None, label=label) for at, label in enumerate("abcx")]
    lists = TargetLists([*entries, Target(700.0, None, priority=2, label="!")], [Target(503.0, None)])
    engine = Engine(SCHEDULED, lists)
    labels = ["".join(request.target for request in requests_at(engine, rt_s, slots=3)) for rt_s in range(3)]
    assert labels == ["!ab", "!ca", "!ba"]
