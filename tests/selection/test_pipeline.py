import pytest

from scanpilot.analyzers import tracking
from scanpilot.formats.method_file import load_method
from scanpilot.method import Method, Rule
from scanpilot.selection import pipeline
from scanpilot.selection.engine import Engine
from scanpilot.selection.strategies.shared import strategy
from scanpilot.simulator.samples.sample import RECIPES, make_sample
from scanpilot.simulator.virtual.instrument import VirtualInstrument

pytestmark = pytest.mark.usefixtures("compiled")


@pytest.fixture(scope="module")
def surveys():
    instrument, scans = VirtualInstrument(make_sample(RECIPES["typical"], 60, 0), 0), []
    instrument.rt_s = 20.0
    for _ in range(8):
        scans.append(instrument.acquire())
        instrument.submit([], 1.0)
    return scans


def decided(method, surveys):
    engine = Engine(method)
    analyses = [engine.analyze(scan) for scan in surveys]
    assert all(analysis.answer.requests for analysis in analyses)
    return [(analysis.answer.requests, analysis.candidates.tolist()) for analysis in analyses]


def test_a_rule_that_fits_nothing_changes_nothing(surveys):
    assert decided(Method(rules=(Rule(min_charge=30, energy=20),)), surveys) == decided(Method(), surveys)


@pytest.mark.parametrize("preset", ["bottom-up", "clean", "topn"])
def test_neither_growing_arrays_nor_what_was_left_in_them_changes_a_decision(preset, surveys, monkeypatch):
    def littered(make):
        def make_littered(candidates, max_slots_per_scan):
            made = make(candidates, max_slots_per_scan)
            for part in made:
                for values in part if isinstance(part, tuple) else [part]:
                    values.view("u1").fill(1)
            return made

        return make_littered

    expected = decided(load_method(preset), surveys)
    monkeypatch.setattr(pipeline, "workspace_for", littered(pipeline.workspace_for))
    monkeypatch.setattr(strategy, "arrays_for", littered(strategy.arrays_for))
    for module in (pipeline, strategy):
        monkeypatch.setattr(module, "FIRST_CANDIDATES", 1)
    monkeypatch.setattr(tracking, "FIRST_SLOTS", 1)
    assert decided(load_method(preset), surveys) == expected
