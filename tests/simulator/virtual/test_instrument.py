from dataclasses import replace

import numpy as np
import pytest

from scanpilot.method import Method
from scanpilot.request import Answer, Stage, Window
from scanpilot.selection.engine import Engine
from scanpilot.simulator.samples import chemistry
from scanpilot.simulator.samples.sample import RECIPES, make_sample
from scanpilot.simulator.scoring import judge
from scanpilot.simulator.virtual.analyzer import measure
from scanpilot.simulator.virtual.instrument import VirtualInstrument
from tests.builders import formula_of, isotopes, mass_of


@pytest.fixture
def instrument():
    started = VirtualInstrument(make_sample(RECIPES["typical"], 60, 1), 1)
    started.rt_s = 30.0
    return started


@pytest.fixture
def best(instrument):
    requests = (
        Engine(Method().changed(selection={"strategy": "topn"})).analyze(instrument.acquire()).answer.requests
    )
    return next(request for request in requests if request.purity > 0.9)


def test_chemistry():
    assert mass_of("PEPTIDE") == pytest.approx(799.35996, abs=1e-4)
    assert [peptide for peptide, missed in chemistry.digest("AAAAAAKPAARGGGGGGKXXXXXXXK") if not missed] == [
        "AAAAAAKPAAR",
        "GGGGGGK",
    ]
    peptide = "MCMCWLVNELTEFAK"
    masses, heights = chemistry.isotope_patterns(
        chemistry.residue_counts([peptide]) @ chemistry.RESIDUE_ATOMS + chemistry.WATER
    )
    true_masses, true_heights = isotopes(formula_of(peptide))
    assert masses[0, :5] == pytest.approx(true_masses[:5], abs=1e-4)
    assert heights[0, :5] / heights[0].max() == pytest.approx(true_heights[:5], abs=1e-3)


def test_a_seed_fixes_the_sample_and_it_spans_four_orders():
    first, same, other = (make_sample(RECIPES["dense"], 120, seed) for seed in (1, 1, 2))
    assert first.sequences == same.sequences != other.sequences
    low, high = np.percentile(first.flux[: len(first.sequences)], [0.5, 99.5])
    assert 4 < np.log10(high / low) < 5.2


def test_each_peptide_has_a_peak_shape_of_its_own(instrument):
    sample = instrument.sample
    peptides = np.arange(len(sample.sequences))
    before, apex, after = (
        sample.shapes.share_of_apex(peptides, np.full(len(peptides), sds)) for sds in (-2.0, 0.0, 2.0)
    )
    assert np.median(apex) == pytest.approx(1)
    assert 0.6 < np.mean(after > before) < 0.9


def test_peaks_merge_at_finite_resolution():
    arguments = np.array([800.0, 800.03]), np.array([1e4, 1e4]), np.ones(2)
    counts = [
        len(measure(*arguments, resolution, np.empty(0), np.random.default_rng(0))[0])
        for resolution in (15e3, 120e3)
    ]
    assert counts == [1, 2]


def test_a_request_is_obeyed_and_echoed(instrument, best):
    before_s = instrument.rt_s
    instrument.submit([best], waited_s=0.25)
    scan = instrument.acquire()
    assert (scan.request_id, scan.expires_rt_s, scan.precursor.isolation_mz) == (
        best.id,
        best.expires_rt_s,
        best.isolation_mz,
    )
    assert scan.rt_s == before_s + 0.25
    assert 0.042 <= round(instrument.rt_s - scan.rt_s, 6) <= 0.06
    verdict = judge(instrument.sample, instrument.isolations[0])
    assert verdict.precursor == "right"
    y_ions = np.cumsum([chemistry.RESIDUE_MASSES[residue] for residue in verdict.sequence[:0:-1]]) + 19.0178
    assert np.mean(np.abs(scan.mz - y_ions[:7, None]).min(1) < 0.03) > 0.6
    assert instrument.acquire().is_survey


def test_a_wrong_precursor_is_named(instrument, best):
    mono_mz = best.mono_mass / best.charge
    wrong = [replace(best, mono_mass=best.mono_mass + 1.003), replace(best, charge=6, mono_mass=6 * mono_mz)]
    instrument.submit(wrong, 0)
    verdicts = [judge(instrument.sample, (instrument.acquire(), instrument.isolations[-1])[1]) for _ in wrong]
    assert [verdict.precursor for verdict in verdicts] == ["wrong_mass", "wrong_charge"]


def test_a_requests_settings_are_obeyed(instrument, best):
    instrument.submit([replace(best, resolution=60_000, first_mz=400, agc_target=1000)], 0)
    scan = instrument.acquire()
    assert scan.mz.min() > 399
    assert instrument.rt_s - scan.rt_s == pytest.approx(0.134, abs=0.005)
    assert instrument.isolations[0].charges.sum() == pytest.approx(1000, rel=0.02)


def test_an_ms3_scan_holds_what_its_notches_break_into(instrument, best):
    instrument.submit([best], 0)
    ms2 = instrument.acquire()
    notch_mz = ms2.mz[np.argmax(ms2.intensity * (ms2.mz > 600))]
    request = replace(
        best, id=99, kind="ms3", later_stages=(Stage((Window(notch_mz, 2.0),), "HCD", (55.0,)),)
    )
    instrument.submit_follow_up(Answer(ms2.index, ms2.rt_s, requests=[request], ms_level=2), 0)
    ms3 = instrument.acquire()
    assert (ms3.ms_level, ms3.request_id, [each.stage for each in ms3.precursors]) == (3, 99, [1, 2])
    assert ms3.mz[ms3.intensity.argmax()] < notch_mz - 1
