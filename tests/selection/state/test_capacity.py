import pytest

from scanpilot.method import Method
from scanpilot.selection.engine import Engine
from scanpilot.selection.state.capacity import Capacity
from scanpilot.simulator.samples.sample import RECIPES, make_sample
from scanpilot.simulator.virtual.instrument import VirtualInstrument
from scanpilot.simulator.virtual.sequencer import LOCK_STEP, Timing
from scanpilot.workflows.runs.truth import truth_of
from tests.builders import direct


def acquire(timing, duration_s=40, **selection):
    instrument = VirtualInstrument(make_sample(RECIPES["fast"], duration_s, 3), 3, timing)
    engine = Engine(Method().changed(selection=selection))
    scans = direct(instrument, engine, duration_s)
    return truth_of(instrument).summary, engine, scans


@pytest.mark.slow
def test_a_free_running_instrument_gets_fresh_requests_and_loses_few_peptides():
    free, engine, _ = acquire(Timing(0.8))
    locked, _, _ = acquire(LOCK_STEP, top_n=12)
    assert free["ms2_scans"] == pytest.approx(locked["ms2_scans"], rel=0.1)
    assert free["median_age_s"] < 0.8
    assert free["identified_by_requests"] > 0.9 * locked["identified_peptides"]
    assert 9 < engine.memory.learned()["slots_per_cycle"] < 16


def test_the_instruments_own_method_fills_what_is_left():
    truth, _, scans = acquire(Timing(1.0), 20, top_n=2)
    assert truth["ms2_scans"] > 3 * truth["requested_scans"] > 30
    assert sum(scan.is_survey for scan in scans) == pytest.approx(20, abs=1)


def test_a_cycle_time_is_kept_whatever_the_first_guess():
    _, _, scans = acquire(LOCK_STEP, 20, strategy="topn", cycle_time_s=1.0, ms2_time_ms=200)
    times_s = [scan.rt_s for scan in scans if scan.is_survey and 5 < scan.rt_s < 15]
    assert (times_s[-1] - times_s[0]) / (len(times_s) - 1) == pytest.approx(1.0, abs=0.08)


def test_the_estimate_recovers_quickly_from_a_pause():
    capacity, offered = Capacity(), []
    for fitting in [0] * 20 + [40] * 12:
        offered.append(capacity.free_slots(0) if capacity.slots_per_cycle is not None else 20)
        capacity.note_scan(0.0, is_survey=False, slots=min(offered[-1], fitting))
        if offered[-1] > fitting:
            capacity.note_leftover()
        capacity.end_cycle(has_backlog=False)
    assert offered[19] == 1
    assert 36 <= offered[-1] <= 44
