import re

import numpy as np
import pytest

from scanpilot import Detector, Scan, ScanpilotError
from scanpilot.analyzers.envelopes.detector import DecoyDetector
from scanpilot.simulator.samples.sample import RECIPES, make_sample
from scanpilot.simulator.virtual.instrument import VirtualInstrument
from tests.builders import (
    PEPTIDES,
    as_profile,
    formula_of,
    ion,
    isotopes,
    mass_of,
    noise,
    peptide_ion,
    spectrum,
)

both_solvers = pytest.mark.parametrize("solver", ["evidence", "classic"])
GLYCOSITE, DEGLYCOSYLATED = "AEPILNISNAGPWSR", "AEPILDISNAGPWSR"


def position(found, mass, charge, ppm=3):
    (at,) = np.flatnonzero((np.abs(found.mono_mass / mass - 1) < 1e-6 * ppm) & (found.charge == charge))
    return at


@both_solvers
@pytest.mark.parametrize("charge", [1, 2, 3, 4])
def test_finds_each_peptide_among_noise(solver, charge):
    found = Detector(solver=solver).detect(*spectrum(*(peptide_ion(p, charge) for p in PEPTIDES), noise()))
    for peptide in PEPTIDES:
        at = position(found, mass_of(peptide), charge)
        assert found.correlation[at] > 0.95
        assert found.confidence[at] > 0.9
        assert found.intensity[at] == pytest.approx(peptide_ion(peptide, charge)[1].sum(), rel=0.25)
    assert len(found) <= len(PEPTIDES) + 1


@both_solvers
@pytest.mark.parametrize("ratio", [1.2, 4])
def test_envelopes_that_share_peaks_are_both_found(solver, ratio):
    # Two mass units apart: the second one's first peak is the first one's third.
    mz, height = peptide_ion(PEPTIDES[1], 2)
    found = Detector(solver=solver, min_correlation=0.98).detect(
        *spectrum((mz, height), (mz + 2.0058 / 2, ratio * height), noise())
    )
    position(found, mass_of(PEPTIDES[1]), 2)
    position(found, mass_of(PEPTIDES[1]) + 2.0058, 2)


def test_a_first_isotope_under_the_floor_is_inferred():
    peptide = "".join(PEPTIDES[:4])
    mz, height = peptide_ion(peptide, 5, 4e4)
    assert height[0] < 1e4
    found = Detector().detect(*spectrum((mz[height > 1e4], height[height > 1e4]), noise()))
    position(found, mass_of(peptide), 5)


def test_a_doubtful_monoisotopic_peak_has_a_runner_up():
    mz, height = peptide_ion(PEPTIDES[3], 2)
    doubts = []
    for share in np.geomspace(0.1, 1, 12):
        found = Detector().detect(*spectrum((mz, np.r_[share * height[0], height[1:]]), noise()))
        if found.runner_up_confidence[0] > 0.1:
            doubts.append(sorted([found.mono_mass[0], found.runner_up_mass[0]]))
            assert found.runner_up_confidence[0] <= found.confidence[0] < 0.9
    assert doubts
    assert np.abs(np.array(doubts) - mass_of(PEPTIDES[3]) - [0, 1.003]).max() < 0.005


def test_a_clear_envelope_has_no_runner_up():
    found = Detector().detect(*spectrum(peptide_ion(PEPTIDES[0], 2), noise()))
    assert np.isnan(found.runner_up_mass[position(found, mass_of(PEPTIDES[0]), 2)])


def test_another_charge_state_confirms_a_weak_pair():
    mz, height = peptide_ion(PEPTIDES[3], 3, 1.6e4)
    weak = (mz[:2] + np.array([0, 0.002]), height[:2])
    crowd = noise(4000, seed=3)
    alone = Detector().detect(*spectrum(weak, crowd))
    assert not np.any((alone.charge == 3) & (np.abs(alone.mono_mass - mass_of(PEPTIDES[3])) < 0.02))
    position(
        Detector().detect(*spectrum(weak, peptide_ion(PEPTIDES[3], 2), crowd)), mass_of(PEPTIDES[3]), 3, ppm=8
    )


def test_noise_gives_few_envelopes():
    assert sum(len(Detector().detect(*noise(1500, seed=seed))) for seed in range(10)) < 60


def test_confidence_matches_how_often_it_is_right():
    instrument = VirtualInstrument(make_sample(RECIPES["dense"], 60, seed=9), seed=9)
    sample, stated, right = instrument.sample, [], []
    for instrument.rt_s in np.arange(15.0, 45.0, 2):
        found = Detector().detect_scan(instrument.acquire())
        ions = sample.eluting(instrument.rt_s)
        ions = ions[
            sample.flux_at(sample.ion_molecule[ions], instrument.rt_s) * sample.ion_share[ions].max(1) > 5
        ]
        same = np.abs(sample.mass[sample.ion_molecule[ions]] / found.mono_mass[:, None] - 1) < 14e-6
        stated += found.confidence.tolist()
        right += (same & (sample.ion_charge[ions] == found.charge[:, None])).any(1).tolist()
    stated, right = np.array(stated), np.array(right)
    for group in (stated < 0.85, stated > 0.95):
        assert right[group].mean() == pytest.approx(stated[group].mean(), abs=0.08)
    assert stated[stated < 0.85].mean() < 0.8


@both_solvers
@pytest.mark.parametrize(
    ("model", "formula", "charge", "polarity"),
    [
        ("oligonucleotide", "C117H148N45O70P11", 4, -1),
        ("glycopeptide", "C150H240N24O76", 3, 1),
        ("small_molecule", "C22H24N2O8", 1, 1),
        ("peptide", formula_of(PEPTIDES[2]), 2, -1),
    ],
)
def test_models_and_polarity(solver, model, formula, charge, polarity):
    found = Detector(solver=solver, model=model).detect(
        *spectrum(ion(formula, charge, 1e6, polarity), noise()), polarity
    )
    at = position(found, isotopes(formula)[0][0], charge)
    assert found.mono_mz[at] == pytest.approx(ion(formula, charge, 1, polarity)[0][0], abs=0.002)


@both_solvers
@pytest.mark.parametrize(("analyzer", "error_mz"), [("tof", 0.012), ("ion_trap", 0.03)])
def test_wider_peaks_need_their_analyzer(solver, analyzer, error_mz):
    mz, height = peptide_ion(PEPTIDES[0], 2, 1e5)
    peaks = spectrum((mz + error_mz * np.resize([0.7, -0.7], len(mz)), height), noise(40, 3e3))
    position(Detector(solver=solver, analyzer=analyzer).detect(*peaks), mass_of(PEPTIDES[0]), 2, ppm=40)
    assert 2 not in Detector(solver=solver).detect(*peaks).charge


@both_solvers
@pytest.mark.parametrize("extra", ["Cl2", "Br1"])
def test_extra_atoms(solver, extra):
    formula = formula_of(PEPTIDES[0]) + extra
    peaks = spectrum(ion(formula, 2), peptide_ion(PEPTIDES[3], 2), noise())
    found = Detector(solver=solver, variants=["Cl2", "Br1"]).detect(*peaks)
    assert found.variant_names[found.variant[position(found, isotopes(formula)[0][0], 2)]] == extra
    assert found.variant[position(found, mass_of(PEPTIDES[3]), 2)] == 0


def with_heavy_nitrogen(peptide, fraction):
    """Return the mass of a peptide whose nitrogen is all 15N, and its 2+ peaks at an enrichment."""
    (count,) = map(int, re.findall(r"N(\d+)", formula_of(peptide)))
    mass, height = isotopes(re.sub(r"N\d+", "", formula_of(peptide)))
    parts = [
        ((mass + count * 14.003074 + heavy * 0.997035) / 2 + 1.007276, 1e6 * height * share)
        for heavy, share in enumerate(np.polynomial.polynomial.polypow([1 - fraction, fraction], count))
    ]
    mz, height = spectrum(*parts, merge_ppm=20)
    return mass_of(peptide) + count * 0.997035, spectrum((mz[height > 1e4], height[height > 1e4]), noise())


@both_solvers
@pytest.mark.parametrize("peptide", PEPTIDES)
def test_enrichment_reports_the_mass_that_is_seen(solver, peptide):
    mass, peaks = with_heavy_nitrogen(peptide, 0.98)
    found = Detector(solver=solver, variants=["15N@98%"]).detect(*peaks)
    at = position(found, mass, 2)
    assert (found.variant[at], found.intensity.argmax()) == (1, at)
    assert found.confidence[at] > 0.95


@both_solvers
def test_a_partial_enrichment_leaves_the_mass_in_doubt(solver):
    detector = Detector(solver=solver, variants=["15N@70%"])
    right, stated = [], []
    for peptide in PEPTIDES:
        mass, peaks = with_heavy_nitrogen(peptide, 0.7)
        found = detector.detect(*peaks)
        right.append(abs(found.mono_mass[found.intensity.argmax()] - mass) < 0.01)
        stated.append(found.confidence[found.intensity.argmax()])
    assert 0 < sum(right) < len(right)
    assert max(stated) < 0.6


@both_solvers
@pytest.mark.parametrize("analyzer", ["orbitrap", "ion_trap"])
@pytest.mark.parametrize("labelled", [False, True])
def test_oxygen_18_marks_a_glycosylation_site(solver, analyzer, labelled):
    peptide = DEGLYCOSYLATED if labelled else GLYCOSITE
    mz, height = peptide_ion(peptide, 2, 1e5)
    mz, height = spectrum((mz, height), *[(mz + 2.004245 / 2, height)] * labelled)
    width_mz, step_mz = (0.02, 0.004) if analyzer == "orbitrap" else (0.16, 0.02)
    grid, profile = as_profile(mz, height, width_mz, step_mz, margin_mz=4)
    profile += np.random.default_rng(1).normal(1500, 500, len(grid)).clip(0)
    found = Detector(solver=solver, variants=["18O1@50%"]).detect_scan(
        Scan(0, 0.0, 1, grid, profile, analyzer=analyzer)
    )
    assert len(found) == 1
    assert (
        found.variant[position(found, mass_of(peptide), 2, ppm=3 if analyzer == "orbitrap" else 20)]
        == labelled
    )


def test_the_decoy_model_finds_little_in_a_natural_sample(scans):
    detector, surveys = Detector(), [scan for scan in scans if scan.is_survey]
    real, decoy = (
        sum(len(one.detect_scan(scan)) for scan in surveys)
        for one in (detector, DecoyDetector(detector.settings))
    )
    assert 0 < decoy < 0.05 * real


@pytest.mark.parametrize("method", ["quick", "fft", "patterson", "senko", "complete"])
def test_every_charge_method_finds_every_charge(method):
    peaks = spectrum(*(peptide_ion(peptide, charge) for charge, peptide in enumerate(PEPTIDES, 1)))
    found = Detector(solver="classic", charge_method=method).detect(*peaks)
    assert sorted(found.charge) == [1, 2, 3, 4, 5, 6]


def test_classic_keeps_the_fewest_envelopes_that_pass():
    mz, height = peptide_ion(PEPTIDES[0], 2)
    peaks = spectrum((mz, height), (mz + 0.2, 0.2 * height))
    assert len(Detector(solver="classic", min_correlation=0.9).detect(*peaks)) == 1
    assert len(Detector(solver="classic", min_correlation=0.99).detect(*peaks)) == 2
    assert 0.2 not in np.round(
        Detector(solver="classic", min_correlation=0.99, depth=1).detect(*peaks).mono_mz - mz[0], 1
    )


def test_classic_finds_the_tallest_in_the_densest_window():
    random = np.random.default_rng(0)
    crowd = (random.uniform(581, 585, 5000), random.uniform(1, 2, 5000))
    found = Detector(solver="classic", depth=5, charge_method="complete", min_correlation=0.99).detect(
        *spectrum(peptide_ion(PEPTIDES[0], 2), crowd, merge_ppm=0)
    )
    position(found, mass_of(PEPTIDES[0]), 2)


@both_solvers
def test_unusable_points_are_dropped_and_duplicates_added(solver):
    mz, height = peptide_ion(PEPTIDES[0], 2)
    dirty_mz = np.r_[mz[::-1], mz, np.nan, np.inf, -5, 600, 601, 602, 603]
    dirty_height = np.r_[height[::-1] / 2, height / 2, 1, 1, 1, np.nan, np.inf, -1, 0]
    detector = Detector(solver=solver)
    clean, dirty = detector.detect(mz, height), detector.detect(dirty_mz.tolist(), dirty_height.tolist())
    assert (dirty.mono_mass.tolist(), dirty.intensity.tolist()) == (
        clean.mono_mass.tolist(),
        clean.intensity.tolist(),
    )
    assert len(clean) == 1


@pytest.mark.parametrize(
    ("mz", "intensity", "words"),
    [
        ([1, 2], [1], "one length"),
        ([[1, 2]], [[1, 2]], "flat"),
        (["a"], [1], "numbers"),
        (None, None, "flat"),
    ],
)
def test_bad_arrays_are_refused(mz, intensity, words):
    with pytest.raises(ScanpilotError, match=words):
        Detector().detect(mz, intensity)


@pytest.mark.parametrize(
    ("peaks", "words"),
    [
        (([], []), "is empty"),
        (([500, 501], [0, np.nan]), "only 0 of the 2"),
        (([500, 510, 520], [1, 2, 3]), "the spray may have dropped out"),
        ((np.arange(400.0, 1400.0, 7.3), np.arange(1.0, 138.0)), "deisotoped"),
        (as_profile(np.array([500.0]), np.array([1.0]), 0.02, 0.004), "profile"),
        (([500, 500.7], [5, 5]), "may be set wrong"),
    ],
)
def test_an_empty_result_says_why(peaks, words):
    found = Detector().detect(*peaks)
    assert len(found) == 0
    assert words in found.empty_reason


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"max_chrge": 3}, "max_charge"),
        ({"variants": ["Xx1"]}, "not an element"),
        ({"variants": ["16N@5%"]}, "14, 15"),
    ],
)
def test_bad_settings_are_named(settings, words):
    with pytest.raises(ScanpilotError, match=words):
        Detector(**settings)
