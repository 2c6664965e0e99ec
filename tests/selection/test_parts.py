from dataclasses import replace

import pytest

from scanpilot.method import Method
from scanpilot.selection.candidates.verdicts import Verdict
from scanpilot.selection.engine import Engine
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.selection.parts import FIRST_SLOTS, LEAST_SLOTS
from scanpilot.selection.priorities.lists.targets import Target, TargetLists
from tests.builders import PEPTIDES, many_peptides, mass_of

IN_PARTS = InstrumentLimits(takes_continuations=True)
LONG_CYCLE = Method().changed(selection={"top_n": 50})
AMPLE_MS = 1e6


def sent_by(engine, time_left_ms=AMPLE_MS):
    sent = []
    analysis = engine.analyze(
        many_peptides(),
        time_left_ms,
        send=lambda answer, table: sent.append((replace(answer), table.requests)),
    )
    return analysis, sent


def slots_of(requests):
    return round(sum(each.max_injection_ms for each in requests) / LONG_CYCLE.fragmentation.max_injection_ms)


def test_two_parts_fill_the_cycle_once_and_the_journal_gets_one_answer():
    analysis, ((head, first), (tail, rest)) = sent_by(Engine(LONG_CYCLE, limits=IN_PARTS))
    assert (head.is_continued, tail.is_continued, analysis.answer.is_continued) == (True, False, False)
    assert (slots_of(first), slots_of(first + rest)) == (FIRST_SLOTS, 50)
    requests = analysis.answer.requests
    assert requests == first + rest
    assert [each.id for each in requests] == list(range(1, len(requests) + 1))
    targets = {each.peptide for each in requests}
    assert len(targets) == len(requests)
    verdicts = dict(analysis.candidates[["peptide", "verdict"]].tolist())
    assert all(Verdict(verdicts[each.peptide]).name.lower() == each.reason for each in requests)
    companions = {companion.peptide for each in requests for companion in each.companions} - targets
    assert (
        {peptide for peptide, verdict in verdicts.items() if verdict == Verdict.SHARED} == companions != set()
    )


def test_two_parts_cover_the_features_that_one_does():
    def covered(limits):
        requests = Engine(LONG_CYCLE, limits=limits).analyze(many_peptides(), AMPLE_MS).answer.requests
        return {each.peptide for request in requests for each in (request, *request.companions)}

    assert covered(IN_PARTS) == covered(InstrumentLimits())


def test_a_listed_ion_gets_the_scan_that_a_whole_answer_gives_it():
    def listed(limits):
        lists = TargetLists([Target(None, mass_of(PEPTIDES[0]))])
        analysis, _ = sent_by(Engine(LONG_CYCLE.changed(selection={"top_n": 150}), lists, limits))
        return [each.max_injection_ms for each in analysis.answer.requests if each.reason == "listed"]

    (injection_ms,) = listed(IN_PARTS)
    assert [injection_ms] == listed(InstrumentLimits())


def test_listed_ions_that_fill_the_cycle_lose_no_slot_to_the_first_part():
    masses = Engine(LONG_CYCLE).analyze(many_peptides()).candidates["mono_mass"]
    lists = TargetLists([Target(None, mass) for mass in sorted(masses.tolist())[:50]])
    analysis, _ = sent_by(Engine(LONG_CYCLE, lists, IN_PARTS))
    assert [each.reason for each in analysis.answer.requests] == ["listed"] * 50


@pytest.mark.parametrize(
    ("changes", "limits", "time_left_ms"),
    [
        ({}, InstrumentLimits(), AMPLE_MS),
        ({}, IN_PARTS, None),
        ({}, InstrumentLimits(takes_continuations=True, max_requests=8), AMPLE_MS),
        ({"selection": {"top_n": LEAST_SLOTS - 1}}, IN_PARTS, AMPLE_MS),
        ({"selection": {"strategy": "topn"}}, IN_PARTS, AMPLE_MS),
        ({"service": {"shadow": True}}, IN_PARTS, AMPLE_MS),
    ],
)
def test_all_other_answers_are_whole(changes, limits, time_left_ms):
    _, ((answer, _),) = sent_by(Engine(LONG_CYCLE.changed(**changes), limits=limits), time_left_ms)
    assert not answer.is_continued


def test_only_the_first_part_counts_against_the_budget():
    in_parts, whole = (
        sent_by(Engine(LONG_CYCLE, limits=limits), 1.35)[0] for limits in (IN_PARTS, InstrumentLimits())
    )
    assert (in_parts.answer.cuts, bool(whole.answer.cuts)) == ([], True)
