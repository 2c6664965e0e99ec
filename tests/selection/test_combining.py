"""A list or a plug-in switches nothing else off, under any strategy."""

from dataclasses import replace

import numpy as np
import pytest

from scanpilot import Annotation
from scanpilot.formats.method_file import load_method
from scanpilot.jit.kernels import when_compiling
from scanpilot.method import Method
from scanpilot.selection.engine import Engine
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.selection.priorities.lists.targets import Target, TargetLists
from scanpilot.simulator.samples.sample import RECIPES, make_sample
from scanpilot.simulator.virtual.instrument import VirtualInstrument
from scanpilot.stream.service.preparation import warm_up
from tests.builders import PEPTIDES, accepted, echo, mass_of, noise, peptide_ion, survey

pytestmark = pytest.mark.usefixtures("compiled")


@pytest.fixture(scope="module")
def surveys():
    instrument, scans = VirtualInstrument(make_sample(RECIPES["dense"], 60, 0), 0), []
    instrument.rt_s = 25.0
    while len(scans) < 8:
        if (scan := instrument.acquire()).is_survey:
            scans.append(scan)
    return scans


def requests_of(engine, surveys):
    return [request for scan in surveys for request in engine.analyze(scan).answer.requests]


def windows(requests):
    return [
        (each.isolation_mz, each.isolation_width, each.max_injection_ms, each.companions) for each in requests
    ]


def with_plugin(tmp_path, body, method=None):
    (tmp_path / "mine.py").write_text(f"rank = lambda c: {body}")
    return (method or Method()).changed(selection={"strategy": f"{tmp_path / 'mine.py'}:rank"})


@pytest.mark.parametrize("top_n", [20, 300])
def test_a_plugin_that_returns_smarts_score_gets_smarts_windows(surveys, tmp_path, top_n):
    method = Method().changed(selection={"top_n": top_n})
    plain = requests_of(Engine(method), surveys)
    assert windows(requests_of(Engine(with_plugin(tmp_path, "c.smart_score", method)), surveys)) == windows(
        plain
    )


def test_a_plugin_that_ranks_otherwise_keeps_shared_and_placed_windows(surveys, tmp_path):
    plain = requests_of(Engine(Method()), surveys)
    heavy = requests_of(Engine(with_plugin(tmp_path, "c.smart_score * (c.mono_mass > 1300)")), surveys)
    assert min(each.mono_mass for each in heavy) > 1300
    assert np.mean([each.isolation_width != 2 for each in heavy]) > 0.7
    assert sum(bool(each.companions) for each in heavy) > 0.25 * sum(bool(each.companions) for each in plain)


def test_a_plugin_cannot_decline_a_listed_target(tmp_path):
    engine = Engine(with_plugin(tmp_path, "0 * c.charge"), TargetLists([Target(None, mass_of(PEPTIDES[0]))]))
    requests = engine.analyze(survey(0, *(peptide_ion(each, 2) for each in PEPTIDES))).answer.requests
    assert [each.reason for each in requests] == ["listed"]


def test_a_listed_protein_that_failed_is_retried_at_another_charge():
    method = load_method("topn").changed(identify={"fasta": ["unread"]})
    engine = Engine(method, TargetLists([Target(None, mass_of(PEPTIDES[5]))]))
    ions = peptide_ion(PEPTIDES[5], 2, 1e6), peptide_ion(PEPTIDES[5], 3, 8e5)
    (first,) = engine.analyze(survey(0, *ions)).answer.requests
    engine.observe(echo(first))
    engine.take_annotation(Annotation(1, first.id, "identify"))
    (second,) = engine.analyze(survey(2, *ions)).answer.requests
    assert {first.charge, second.charge} == {2, 3}


def test_lists_that_match_nothing_change_nothing(surveys):
    absent = TargetLists([Target(None, 50.0)], [Target(None, 60.0)])
    assert requests_of(Engine(Method(), absent), surveys) == requests_of(Engine(Method()), surveys)


def test_a_listed_target_has_its_own_window_and_the_others_stay_shared(surveys):
    shared = next(
        each for each in Engine(Method()).analyze(surveys[0]).answer.requests[5:] if each.companions
    )
    lists = TargetLists([Target(None, shared.mono_mass, shared.charge, label="wanted")])
    first, *others = requests = Engine(Method(), lists).analyze(surveys[0]).answer.requests
    assert (first.target, first.companions, first.isolation_width <= 2) == ("wanted", (), True)
    assert first.peptide not in {ion.peptide for each in others for ion in (each, *each.companions)}
    assert sum(bool(each.companions) for each in others) > len(others) / 3
    assert sum(each.max_injection_ms for each in requests) == 20 * 50


@pytest.mark.parametrize("strategy", ["bottom-up", "clean", "topn", "plug-in"])
def test_an_excluded_ion_is_no_target_and_no_companion(surveys, tmp_path, strategy):
    method = with_plugin(tmp_path, "c.intensity") if strategy == "plug-in" else load_method(strategy)

    def masses(lists):
        requests = requests_of(Engine(method, lists), surveys)
        return np.array([ion.mono_mass for each in requests for ion in (each, *each.companions)])

    excluded = masses(None)[:30]
    left = masses(TargetLists([], [Target(None, mass) for mass in excluded]))
    assert len(left) > 30
    assert np.abs(left[:, None] / excluded - 1).min() > 5e-6


@pytest.mark.parametrize("strategy", ["bottom-up", "clean", "topn", "plug-in"])
def test_every_strategy_heeds_close_out(tmp_path, strategy):
    method = with_plugin(tmp_path, "c.intensity") if strategy == "plug-in" else load_method(strategy)
    engine = Engine(method.changed(search={"fasta": ["unread"]}, selection={"close_out_peptides": 1}))
    first, *closed, foreign = PEPTIDES
    (request,) = engine.analyze(survey(0, peptide_ion(first, 2))).answer.requests
    engine.observe(echo(request, peaks=noise()))
    masses = {"P": [mass_of(each) for each in closed]}
    engine.take_annotation(
        Annotation(1, request.id, "search", matches=[accepted(first)], masses_by_protein=masses)
    )
    scan = survey(2, *(peptide_ion(each, 2, 2e6) for each in closed), peptide_ion(foreign, 2))
    assert engine.analyze(scan, slots=1).answer.requests[0].mono_mass == pytest.approx(
        mass_of(foreign), abs=0.01
    )


def test_after_the_warm_up_neither_a_listed_target_nor_whole_numbers_compile_anything(surveys):
    lists = TargetLists([Target(None, mass_of(PEPTIDES[0]), start_s=0, end_s=100, priority=2)])
    warm_up(Method(), lists)
    limits = InstrumentLimits(min_mz=300, max_mz=2000, max_isolation_width=3, max_injection_ms=200)
    engine, compilations = Engine(Method(), lists, limits), []
    with when_compiling(lambda: compilations.append(1)):
        scan = replace(survey(0, peptide_ion(PEPTIDES[0], 2)), index=np.int32(0), rt_s=3)
        (request,) = engine.analyze(scan, 10, np.int32(5)).answer.requests
        engine.observe(echo(request))
        requests_of(engine, surveys)
    assert (request.reason, compilations) == ("listed", [])
