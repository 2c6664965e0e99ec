import numpy as np
import pytest

from scanpilot.method import Method
from scanpilot.selection.engine import Engine
from scanpilot.selection.priorities.lists.targets import Target, TargetLists
from scanpilot.simulator.samples.sample import RECIPES, make_sample
from scanpilot.simulator.virtual.instrument import VirtualInstrument


@pytest.fixture(scope="module")
def sample():
    return make_sample(RECIPES["typical"], 240, 2)


@pytest.fixture(scope="module")
def surveys(sample):
    instrument = VirtualInstrument(sample, 2)
    return [instrument.acquire() for instrument.rt_s in np.arange(0.0, 230, 1.5)]


def peptides(sample, every=3):
    return [(sample.mass[at], sample.apex_s[at]) for at in range(0, len(sample.sequences), every)]


def absent(count, first_s, last_s):
    random = np.random.default_rng(0)
    masses = random.integers(800, 3000, count) * 1.0005 + random.normal(0, 0.07, count)
    times_s = random.uniform(first_s, last_s, count)
    return [
        Target(None, mass, 0, 0, rt_s - 20, rt_s + 20) for mass, rt_s in zip(masses, times_s, strict=True)
    ]


def run(surveys, targets, **lists):
    """Return the requests for labelled entries, and the drift in seconds and in ppm after each scan."""
    engine, hits, drifts = (
        Engine(Method().changed(lists={"include": "list.csv", **lists}), TargetLists(targets)),
        0,
        [],
    )
    for scan in surveys:
        hits += sum(bool(request.target) for request in engine.analyze(scan).answer.requests)
        drifts.append([engine.extensions[0].on_run_end()[name] for name in ("drift_s", "drift_ppm")])
    return hits, np.array(drifts)


@pytest.mark.parametrize("correct", [True, False])
def test_drift_in_mass_and_time_is_learned_among_many_absent_entries(sample, surveys, correct):
    present = [
        Target(None, mass * (1 - 18e-6), 0, 0, rt_s - 90, rt_s - 50, 1, "x")
        for mass, rt_s in peptides(sample)
    ]
    hits, drifts = run(surveys, present + absent(20_000, 0, 7200), correct_drift=correct)
    assert (hits > 100) == correct
    assert drifts[-1] == pytest.approx([70 * correct, 18 * correct], abs=5)


def test_a_short_list_is_enough(sample, surveys):
    tallest = np.argsort(-sample.flux[: len(sample.sequences)])[:12]
    targets = [
        Target(None, sample.mass[at], 0, 0, sample.apex_s[at] + 60, sample.apex_s[at] + 120) for at in tallest
    ]
    assert run(surveys, targets)[1][-1, 0] == pytest.approx(-90, abs=5)


@pytest.mark.parametrize("segment_s", [600, 120, 60])
def test_the_segments_of_a_method_teach_no_drift(sample, surveys, segment_s):
    targets = [
        Target(None, mass, 0, 0, rt_s // segment_s * segment_s, (rt_s // segment_s + 1) * segment_s)
        for mass, rt_s in peptides(sample)
        if rt_s > 0
    ]
    assert not run(surveys, targets)[1][:, 0].any()


def test_chance_matches_teach_no_drift_even_where_they_bunch_or_repeat(surveys):
    assert not run(surveys, absent(20_000, 330, 360) + absent(300, 0, 200) * 20)[1].any()


@pytest.mark.parametrize("states_time", [False, True])
def test_lopsided_windows_that_hold_their_apexes_are_no_drift_unless_they_state_a_time(
    sample, surveys, states_time
):
    targets = [
        Target(None, mass, 0, 0, rt_s - 30, rt_s + 90, states_time=states_time)
        for mass, rt_s in peptides(sample)
    ]
    assert run(surveys, targets)[1][-1, 0] == pytest.approx(-30 * states_time, abs=3)
