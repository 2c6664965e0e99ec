from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scanpilot import Annotation, PeptideMatch, Precursor, Scan
from scanpilot.analyzers.precursor.purity import Isotopes, in_wide_window
from scanpilot.formats.method_file import load_method
from scanpilot.method import Method
from scanpilot.method.windows import shares_windows
from scanpilot.selection.candidates.verdicts import Verdict
from scanpilot.selection.engine import Engine
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.simulator.samples.sample import RECIPES, make_sample
from scanpilot.simulator.virtual.instrument import VirtualInstrument
from tests.builders import PEPTIDES, echo, eluting, mass_of, noise, peptide_ion, survey

A, B = PEPTIDES[3], PEPTIDES[5]


def beside(shift_mz, height=8e5):
    mz, heights = peptide_ion(A, 2, height)
    return mz + shift_mz, heights


PAIR = survey(0, peptide_ion(A, 2), beside(1.73), peptide_ion(B, 2, 7e5))


def test_two_neighbours_share_a_scan_and_neither_is_paid_for_twice():
    engine = Engine(Method().changed(smart={"coisolated_weight": 1.0}))
    analysis = engine.analyze(PAIR, slots=2)
    shared, single = analysis.answer.requests
    (companion,) = shared.companions
    assert [shared.mono_mass, companion.mono_mass] == pytest.approx([mass_of(A), mass_of(A) + 3.46], abs=0.01)
    assert shared.purity + companion.purity == pytest.approx(1, abs=0.05)
    assert (single.mono_mass, single.companions) == (pytest.approx(mass_of(B), abs=0.01), ())
    assert shared.score > single.score
    assert np.count_nonzero(analysis.candidates["verdict"] == Verdict.SHARED) == 1
    again = engine.analyze(replace(PAIR, rt_s=1.0), slots=1).answer.requests[0]
    assert again.score < 0.5 * single.score


def test_a_shared_request_that_never_ran_frees_all_its_precursors():
    engine = Engine(Method().changed(smart={"max_tries": 1}))
    (first,) = engine.analyze(PAIR, slots=1).answer.requests
    engine.settle(first.id, "superseded")
    (second,) = engine.analyze(replace(PAIR, rt_s=1.0), slots=1).answer.requests
    assert [each.peptide for each in (second, *second.companions)] == [
        first.peptide,
        first.companions[0].peptide,
    ]


@pytest.fixture(scope="module")
def crowded():
    instrument = VirtualInstrument(make_sample(RECIPES["dense"], 60, 1), 1)
    instrument.rt_s = 30.0
    scan = instrument.acquire()
    return lambda: scan


@settings(max_examples=25)
@given(st.sampled_from([None, 0.7, 1.6, 2.5, 6.0]), st.sampled_from([1.0, 3.0, np.inf]), st.integers(0, 30))
def test_windows_keep_to_their_widths_and_slots_and_state_their_true_purity(
    crowded, width, instruments, slots
):
    method = Method().changed(selection={"isolation_width": width})
    engine = Engine(method, limits=InstrumentLimits(max_isolation_width=instruments, min_mz=500))
    requests = engine.analyze(crowded(), slots=slots).answer.requests
    widest = min(width or 4.0, instruments)
    assert len(requests) == slots
    assert len({request.peptide for request in requests}) == slots
    assert [request.score for request in requests] == sorted((each.score for each in requests), reverse=True)
    seen = engine.last_survey
    for request in requests:
        assert min(1.2, widest) <= request.isolation_width <= widest
        assert request.isolation_mz >= 500
        (at,) = np.flatnonzero(
            (seen.found.mono_mass == request.mono_mass) & (seen.found.charge == request.charge)
        )
        window = in_wide_window(
            seen.peaks, Isotopes.of(seen.found), seen.tolerance, request.isolation_mz, request.isolation_width
        )
        assert request.purity == pytest.approx(window.purity[at], abs=0.08)


def test_a_weak_peptide_waits_for_its_apex_when_slots_are_short():
    def first_time_s(**smart):
        engine = Engine(Method().changed(smart=smart))
        for rt_s in range(40):
            rivals = [beside(90 + 17 * rt_s + 5.5 * rank, 1e5) for rank in range(3)]
            scan = survey(0, eluting(B, 2, rt_s, 20, 2e6), *rivals, rt_s=float(rt_s))
            if any(
                abs(each.mono_mass - mass_of(B)) < 0.02
                for each in engine.analyze(scan, slots=1).answer.requests
            ):
                return rt_s

    assert first_time_s(wait_for_apex=False) < first_time_s() <= 21


def test_spare_slots_go_to_longer_injection_times():
    scan = survey(0, peptide_ion(A, 2, 1e5), peptide_ion(B, 2, 1e7))
    assert max(request.max_injection_ms for request in Engine(Method()).analyze(scan).answer.requests) == 300


def test_the_runs_own_results_change_what_is_chosen():
    engine = Engine(Method().changed(search={"fasta": ["never read"]}))
    ions = peptide_ion(A, 2), peptide_ion(B, 3, 6e5)
    engine.analyze(survey(0, *ions), slots=0)
    match = {
        "peptide": B,
        "proforma": B,
        "proteins": ["P"],
        "probability": 1.0,
        "q_value": 0.0,
        "accepted": True,
    }
    before = Engine(Method()).analyze(survey(0, *ions), slots=1).answer.requests[0].charge
    for index in range(1, 80):
        peptide, charge = (A, 2) if index % 2 else (B, 3)
        engine.observe(Scan(index, 0.1, 2, *noise(), precursor=Precursor(ions[charge - 2][0][0], charge)))
        matches = [PeptideMatch(mono_mass=mass_of(peptide), charge=3, **match)] if charge == 3 else []
        engine.take_annotation(Annotation(index, None, "search", matches=matches))
    assert (before, engine.analyze(survey(0, *ions, rt_s=1.0), slots=1).answer.requests[0].charge) == (2, 3)


@pytest.mark.parametrize(
    ("preset", "level", "warnings"), [("bottom-up", 2, 1), ("bottom-up", 3, 1), ("clean", 2, 0)]
)
def test_reporter_ions_draw_one_warning_while_windows_are_shared(preset, level, warnings):
    engine = Engine(load_method(preset))
    request = engine.analyze(PAIR).answer.requests[0]
    for reporters in [[120.081, 129.102, 130.086]] * 30 + [[126.1277, 127.1248, 128.1344]] * 30:
        assert not engine.warnings or reporters[0] > 126
        engine.observe(replace(echo(request, peaks=(np.array(reporters), np.ones(3))), ms_level=level))
    assert len(engine.warnings) == warnings


def test_only_what_needs_to_know_its_target_keeps_single_windows():
    assert not any(
        shares_windows(load_method(each)) for each in ("clean", "topn", "tmt", "top-down", "ion-trap")
    )
    listed, plugged = (
        Method().changed(lists={"include": "a.csv"}),
        Method().changed(selection={"strategy": "a.py:b"}),
    )
    assert all(map(shares_windows, (Method(), listed, plugged, load_method("glyco-18o"))))


@pytest.mark.parametrize("preset", ["bottom-up", "clean"])
@pytest.mark.parametrize("is_on_isotope", [True, False])
def test_windows_are_centred_on_an_isotope_unless_they_may_move_freely(scans, preset, is_on_isotope):
    engine = Engine(load_method(preset).changed(smart={"center_on_isotope": is_on_isotope}))
    requests = [each for scan in scans if scan.is_survey for each in engine.analyze(scan).answer.requests]
    isotopes = np.array(
        [((each.isolation_mz - 1.007276) * each.charge - each.mono_mass) / 1.00335 for each in requests]
    )
    share = np.mean((np.abs(isotopes - np.rint(isotopes)) < 0.03) & (np.abs(isotopes - 1.5) < 2))
    assert share > 0.99 if is_on_isotope else share < 0.9


def test_the_weight_of_co_isolated_peptides_trades_purity_for_them(scans):
    def mean_purity(weight):
        engine = Engine(Method().changed(smart={"coisolated_weight": weight}))
        return np.mean(
            [each.purity for scan in scans if scan.is_survey for each in engine.analyze(scan).answer.requests]
        )

    assert mean_purity(0.0) > mean_purity(0.6) > mean_purity(1.0)
