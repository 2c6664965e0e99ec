import numpy as np
import pytest

from scanpilot.method import Method
from scanpilot.selection.candidates.verdicts import Verdict
from scanpilot.selection.engine import Engine
from scanpilot.simulator.samples.sample import RECIPES, make_sample
from scanpilot.simulator.virtual.instrument import VirtualInstrument
from scanpilot.workflows.runs.truth import truth_of
from tests.builders import PEPTIDES, direct, eluting, mass_of, peptide_ion, survey

A, B = PEPTIDES[:2]


def rivals(index):
    """Six fresh peptides of middling height in each scan, so that slots are never spare."""
    mz, height = peptide_ion(PEPTIDES[3], 2, 2e5)
    return [(mz + (6 * index + shift) * 1.0005 * 3 / 2, height) for shift in range(6)]


def history(scans, peptide=A, slots=None, **smart):
    """Return the verdict on a peptide at each time, and its requests."""
    engine, verdicts, requests = Engine(Method().changed(smart={"share_windows": False, **smart})), {}, {}
    for scan in scans:
        answer, candidates, *_ = engine.analyze(scan, slots=slots)
        verdicts[scan.rt_s] = {
            Verdict(v)
            for v in candidates["verdict"][np.abs(candidates["mono_mass"] - mass_of(peptide)) < 0.02]
        }
        for request in answer.requests:
            if abs(request.mono_mass - mass_of(peptide)) < 0.02:
                requests[scan.rt_s] = request
    return verdicts, requests


def peak(*others, apex_s=25, step_s=1):
    return [
        survey(
            at, eluting(A, 2, rt_s, apex_s), *(other(rt_s) for other in others), *rivals(at), rt_s=float(rt_s)
        )
        for at, rt_s in enumerate(range(0, 50, step_s))
    ]


def test_it_waits_for_the_apex_and_then_leaves_the_peptide_alone():
    verdicts, requests = history(peak(), slots=1)
    assert Verdict.RISING in verdicts[10]
    assert Verdict.DONE in verdicts[33]
    assert 14 <= min(requests) <= max(requests) <= 27
    assert min(history(peak(), slots=1, wait_for_apex=False)[1]) < 13


def test_slow_cycles_do_not_lose_the_peptide():
    assert set(history(peak(apex_s=24, step_s=12), slots=1)[1]) & {24}


def test_a_spare_slot_goes_early_and_growth_earns_a_second_attempt():
    _, requests = history([survey(rt_s, eluting(A, 2, rt_s, 25)) for rt_s in range(50)], slots=1, max_tries=2)
    first, *later = requests.values()
    assert first.reason == "early"
    assert {request.reason for request in later} == {"retry"}
    assert later[-1].intensity > 20 * first.intensity


def test_all_charge_states_are_one_peptide():
    verdicts, requests = history(peak(lambda rt_s: eluting(A, 3, rt_s, 25, 3e6)), slots=2, max_tries=1)
    assert {request.charge for request in requests.values()} == {2}
    assert Verdict.OTHER_CHARGE in verdicts[min(requests)]


def test_the_window_moves_away_from_a_neighbour():
    mz, height = peptide_ion(A, 2)
    scans = [survey(0, (mz, height), (mz[:1] - 0.7, 3 * height[:1]))]
    placed, centred = (history(scans, place_window=switch)[1][0] for switch in (True, False))
    assert centred.purity < 0.4
    assert placed.purity > 0.95
    assert abs(placed.isolation_mz - mz[0]) < placed.isolation_width / 2


def test_it_waits_for_an_overlap_to_clear():
    def neighbour(rt_s):
        return peptide_ion(A, 2)[0][:1] + 0.1, np.array([1e4 + 4e8 * np.exp(-(((rt_s - 12) / 5) ** 2) / 2)])

    verdicts, requests = history(peak(neighbour), slots=1)
    assert any(Verdict.OVERLAP in seen for seen in verdicts.values())
    assert min(requests) >= min(history(peak(neighbour), slots=1, use_purity=False)[1]) + 3
    assert max(request.purity for request in requests.values()) > 0.6


def test_a_constant_ion_is_learned_as_background():
    scans = [survey(rt_s, peptide_ion(A, 2)) for rt_s in range(0, 200, 2)]
    verdicts, requests = history(scans, max_tries=100)
    assert verdicts[198] == {Verdict.BACKGROUND}
    assert max(requests) < 90


def test_a_mass_that_elutes_again_is_taken_again():
    scans = [survey(rt_s, eluting(A, 2, rt_s, 20), eluting(A, 2, rt_s, 120)) for rt_s in range(0, 140, 2)]
    assert len({request.peptide for request in history(scans)[1].values()}) == 2


def test_a_weak_ion_gets_the_time_of_spare_slots_unless_they_were_counted_out():
    scans = [survey(0, peptide_ion(A, 2, 1e5), peptide_ion(B, 2, 1e7))]
    assert history(scans)[1][0].max_injection_ms == 300
    assert history(scans, slots=20)[1][0].max_injection_ms == 50


def acquire(method, name, duration_s=90):
    instrument, engine = VirtualInstrument(make_sample(RECIPES[name], duration_s, 3), 3), Engine(method)
    direct(instrument, engine, duration_s)
    return engine, instrument


@pytest.mark.parametrize(("name", "first_guess_s"), [("fast", 15), ("typical", 6)])
def test_the_peak_width_is_learned(name, first_guess_s):
    engine, _ = acquire(Method().changed(smart={"peak_width_s": first_guess_s}), name, 60)
    # The engine learns the Gaussian of the same area, which tails and shoulders make wider.
    assert 0.9 < engine.memory.learned()["peak_width_s"] / RECIPES[name].peak_width_s < 1.45


@pytest.mark.slow
def test_it_identifies_more_than_topn():
    topn = Method().changed(selection={"strategy": "topn"}, topn={"exclusion_s": 10})
    smart, plain = (truth_of(acquire(method, "dense")[1]).summary for method in (Method(), topn))
    assert smart["identified_peptides"] > 1.15 * plain["identified_peptides"]
