import numpy as np
import pytest

from scanpilot.method import Method
from scanpilot.scan import to_mz
from scanpilot.selection.engine import Engine
from scanpilot.selection.targets import Target, TargetLists
from scanpilot.simulator.instrument import VirtualInstrument
from scanpilot.simulator.sample import RECIPES, make_sample
from tests.builders import PEPTIDES, mass_of, peptide_ion, survey

A, B, C = PEPTIDES[:3]


def taken(included=(), excluded=(), rt_s=0.0, **lists):
    method = Method().changed(selection={"strategy": "topn"}, lists=lists)
    scan = survey(
        0,
        peptide_ion(A, 2, 3e6),
        peptide_ion(B, 2, 2e6),
        peptide_ion(C, 2, 1e6),
        peptide_ion(PEPTIDES[3], 1),
        rt_s=rt_s,
    )
    requests = Engine(method, TargetLists(included, excluded)).analyze(scan).answer.requests
    names = {round(mass_of(peptide)): name for peptide, name in zip(PEPTIDES, "ABCD", strict=False)}
    return "".join(names[round(request.mono_mass)] + request.target for request in requests)


def by_mz(peptide, charge=2, **fields):
    return Target(float(to_mz(mass_of(peptide), charge)), None, **fields)


def test_listed_entries_go_first_by_priority():
    assert taken([by_mz(B), Target(None, mass_of(C), priority=2, label="!")]) == "C!BA"
    assert taken([by_mz(B)], include="list.csv", only_included=True) == "B"


def test_a_listed_ion_passes_the_charge_filter():
    assert taken([by_mz(PEPTIDES[3], 1)]) == "DABC"


def test_time_windows_charge_and_polarity_must_fit():
    assert [taken([by_mz(C, start_s=10, end_s=20)], rt_s=rt_s) for rt_s in (5.0, 15.0, 25.0)] == [
        "ABC",
        "CAB",
        "ABC",
    ]
    assert taken([by_mz(C)._replace(charge=3), by_mz(B, polarity=-1)]) == "ABC"


def test_exclusion_wins():
    assert taken([by_mz(A)], [Target(None, mass_of(A))]) == "BC"


@pytest.mark.parametrize("correct", [True, False])
def test_drift_in_mass_and_time_is_learned_among_many_absent_entries(correct):
    sample, random = make_sample(RECIPES["typical"], 180, 2), np.random.default_rng(0)
    present = [
        (sample.mass[at] * (1 - 18e-6), sample.apex_s[at] - 70, "x")
        for at in range(0, len(sample.sequences), 3)
    ]
    absent = zip(
        random.integers(800, 3000, 20_000) * 1.0005 + random.normal(0, 0.07, 20_000),
        random.uniform(0, 7200, 20_000),
        [""] * 20_000,
        strict=True,
    )
    lists = TargetLists(
        Target(None, mass, 0, 0, rt_s - 20, rt_s + 20, 1, label) for mass, rt_s, label in [*present, *absent]
    )
    instrument, engine = (
        VirtualInstrument(sample, 2),
        Engine(Method().changed(lists={"correct_drift": correct}), lists),
    )
    hits = 0
    for instrument.rt_s in np.arange(0.0, 170, 1.5):
        hits += sum(bool(request.target) for request in engine.analyze(instrument.acquire()).answer.requests)
    assert (hits > 100) == correct
    assert engine.learned()["drift_s"] == pytest.approx(70 * correct, abs=6)
    assert engine.learned()["drift_ppm"] == pytest.approx(18 * correct, abs=5)
