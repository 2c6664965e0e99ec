"""Every kernel runs as plain Python, where an index out of bounds is an error and not a wrong number.

Each analysis below is small, and checks its own result. A new kernel needs one that reaches it.
"""

import importlib
import pkgutil
from functools import cache

import numpy as np
import pytest
from numba.core.registry import CPUDispatcher

from scanpilot import Annotation, Detector, Precursor, Scan, analyzers, fourier_charge, selection
from scanpilot.analyzers.charge.fragments import FragmentCharge
from scanpilot.analyzers.envelopes.classic.windows import split_windows
from scanpilot.analyzers.envelopes.run_evidence import RunEvidence
from scanpilot.analyzers.instruments import resolves_isotopes
from scanpilot.analyzers.precursor.correction import Refiner
from scanpilot.analyzers.precursor.neighbours import Neighbours
from scanpilot.analyzers.precursor.purity import Isotopes, Peaks, in_window
from scanpilot.analyzers.residues import RESIDUE_DA, WATER_DA
from scanpilot.analyzers.search.searcher import Searcher
from scanpilot.analyzers.signal.peaks import capped_centroids, centroids
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.analyzers.topdown.database import Database
from scanpilot.analyzers.topdown.identifier import Identifier
from scanpilot.analyzers.tracking import Tracker
from scanpilot.formats.method_file import load_method
from scanpilot.method import DetectorSettings, IdentifySettings, Method, PeakSettings
from scanpilot.scan import PROTON_DA
from scanpilot.selection.engine import Engine
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.selection.priorities.lists.targets import ScanColumns, Target, TargetLists
from scanpilot.series.goals import snapshot_of
from scanpilot.simulator.samples.chemistry import random_protein
from tests.analyzers.interpreting import interpreting
from tests.builders import (
    PEPTIDES,
    accepted,
    as_profile,
    echo,
    ion,
    many_peptides,
    mass_of,
    noise,
    peptide_ion,
    spectrum,
)
from tests.peptides import alone, fragment_scan, index_of, modified_scan, proteome, tryptic
from tests.series.builders import injection, library_of

PEPTIDE = PEPTIDES[4]
UBIQUITIN = "MQIFVKTLTGKTITLEVEPSDTIENVKAKIQDKEGIPPDQQRLIFAGKQLEDGRTLSDYNIQKESTLHLVLRLRGG"


def survey_scan():
    peaks = spectrum(peptide_ion(PEPTIDE, 2), peptide_ion(PEPTIDE, 3), noise(30))
    return Scan(0, 0.0, 1, *peaks)


def crowded_peaks():
    """Return weak and strong envelopes that share peaks with each other, among strays."""
    random = np.random.default_rng(0)
    parts = [(random.uniform(700, 720, 60), random.uniform(1e4, 2e4, 60))]
    for charge in (1, 2, 3, 4) * 3:
        mz, height = peptide_ion(PEPTIDES[charge], charge, random.lognormal(12, 1.2))
        parts.append((mz - mz[0] + 700.35 + 0.5017 * random.integers(30), height))
    return spectrum(*parts)


def solvers():
    for settings in ({}, {"solver": "classic"}, {"solver": "classic", "charge_method": "senko"}):
        found = Detector(**settings).detect_scan(survey_scan())
        assert sorted(found.charge[np.abs(found.mono_mass - mass_of(PEPTIDE)) < 0.01]) == [2, 3]
    dense = 700 + 0.25 * np.arange(12)
    assert split_windows(dense, np.where(np.isin(dense, (701.0, 701.25)), 1.0, 9.0), 2.0)[1] == 4
    mz, height = crowded_peaks()
    assert 0.5 * height.sum() < Detector().detect(mz, height).intensity.sum() <= height.sum()


def neighbouring_scans():
    mz, height = peptide_ion(PEPTIDE, 2, 3e4)
    crowd = (mz[0] + np.arange(-0.39, 0.9, 0.041), np.full(32, 1e4))
    # The second peak strays further than a link may reach in such a crowd.
    weak = spectrum((mz[:2] + np.array([0, 0.005]), height[:2]), crowd)
    assert not len(Detector().detect(*weak))
    for use in ("add", "overrule"):
        evidence = RunEvidence.of(Method(), use)
        for peaks in (spectrum((mz, height)), spectrum((mz, height)), weak):
            found = evidence.detect(Detector(), Scan(0, 0.0, 1, *peaks), *peaks)
        assert found.mono_mass == pytest.approx([mass_of(PEPTIDE)], abs=0.01)


def profiles():
    mz, height = peptide_ion(PEPTIDE, 2)
    grid, profile = as_profile(mz, height, 0.02, 0.005)
    profile += np.random.default_rng(0).uniform(500, 1000, len(grid))
    found_mz, _ = centroids(Scan(0, 0.0, 1, grid[::-1], profile[::-1]), PeakSettings())
    assert found_mz == pytest.approx(mz, abs=0.002)
    assert fourier_charge(grid, profile, mz[0]).charge == 2
    capped_mz, _, is_capped = capped_centroids(Scan(0, 0.0, 1, *noise(400)), PeakSettings(), 200)
    assert is_capped
    assert 150 < len(capped_mz) <= 200
    assert not resolves_isotopes(DetectorSettings(), None, np.arange(400, 500, 1.1))


def tracking_and_purity():
    scan = survey_scan()
    found = Detector().detect_scan(scan)
    tracker = Tracker(10, join_charges=True)
    for index in range(3):
        tracker.update(found, index, float(index))
    (track,) = tracker.finish()
    assert track["persistent"]
    center_mz = found.mono_mz[0] + 0.5
    peaks = Peaks(scan.mz, scan.intensity)
    assert in_window(peaks, Isotopes.of(found), Tolerance.of_ppm(10), center_mz, 2.0).purity[0] > 0.95


def refining():
    mz, _ = peptide_ion(PEPTIDE, 2)
    neighbours = Neighbours(Method())
    neighbours.add_survey(survey_scan())
    scan = Scan(1, 1.0, 2, *noise(30), precursor=Precursor(mz[1], 2, mz[1], 2.0))
    best = Refiner(Method()).refine(*neighbours.around(scan)).listed[0]
    assert (best.mono_mass, best.charge) == (pytest.approx(mass_of(PEPTIDE), abs=0.01), 2)


def fragment_charges():
    pieces = np.cumsum([RESIDUE_DA[residue] for residue in PEPTIDE])[2:-2:2]
    mass = mass_of(PEPTIDE)
    b_and_y = np.sort(np.r_[pieces, mass - pieces]) + PROTON_DA
    cid = Scan(0, 0.0, 2, b_and_y, np.ones(len(b_and_y)), precursor=Precursor(mass / 2 + PROTON_DA))
    assert FragmentCharge("cid").call(cid).charges[0][0] == 2
    reduced = (mass + 3 * PROTON_DA) / np.array([3, 2, 1])
    etd = Scan(0, 0.0, 2, *spectrum((reduced, np.full(3, 1e6)), noise(20)), precursor=Precursor(reduced[0]))
    assert FragmentCharge("etd").call(etd).charges[0][0] == 3


def protein_masses():
    detector = Detector(solver="tact", min_charge=5, max_charge=16)
    found = detector.detect(*spectrum(*(ion("C378H629N105O118S1", charge) for charge in (9, 10, 11))))
    assert found.mono_mass == pytest.approx([8559.617] * 3, abs=0.05)
    charges = np.arange(16, 8, -1)
    found = detector.detect(15_000.0 / charges + PROTON_DA, np.full(len(charges), 1e6))
    assert found.mono_mass == pytest.approx([14_990.6] * len(charges), abs=2)


def identifying():
    random = np.random.default_rng(0)
    proteins = {UBIQUITIN: "ubiquitin"} | {random_protein(random)[:80]: "other" for _ in range(10)}
    identifier = Identifier(Database(proteins, cysteine_da=0.0), IdentifySettings())
    running = np.cumsum([RESIDUE_DA[residue] for residue in UBIQUITIN])
    masses = np.sort(np.r_[running[10:25], running[-1] + WATER_DA - running[50:65]])
    for shift_da in (0.0, 300.3):
        scan = Scan(0, 0.0, 2, masses + shift_da, np.ones(len(masses)))
        match = identifier.match(identifier.fragments(scan, "neutral"), scan)
        assert (match.protein, match.both_ends) == (0, shift_da > 0)
        assert match.e_value < 1e-6


def choosing():
    listed = TargetLists(
        [Target(None, mass_of(PEPTIDE), start_s=-40, end_s=60, columns=ScanColumns(isolation_width=1.0))]
    )
    fitting = load_method("clean").changed(smart={"fit_window": True})
    for method, lists in ((Method(), None), (fitting, listed), (load_method("topn"), None)):
        engine = Engine(method.changed(smart={"peak_width_s": 3}, search={"fasta": ["never read"]}), lists)
        requests = []
        for rt_s, height in enumerate((2e5, 1e6, 3e6, 1e6, 2e5, 1e5)):
            mz, heights = peptide_ion(PEPTIDE, 2, height)
            peaks = spectrum((mz, heights), (mz + 0.73, heights / 2), noise(20))
            requests += engine.analyze(Scan(0, float(rt_s), 1, *peaks)).answer.requests
        assert pytest.approx(mass_of(PEPTIDE), abs=0.01) in [each.mono_mass for each in requests]
        engine.observe(echo(requests[0]))
        engine.settle(requests[-1].id, "expired")
        engine.take_annotation(Annotation(1, requests[0].id, "search", matches=[accepted(PEPTIDE)]))
        assert engine.memory.model.scans == 1
    in_parts = Engine(Method(), limits=InstrumentLimits(takes_continuations=True))
    assert len(in_parts.analyze(many_peptides(count=4), 1e6, slots=40).answer.requests) >= 2
    unresolved = Scan(
        0, 0.0, 1, np.array([500.0, 501.0, 700.0]), np.array([3.0, 1.0, 2.0]), analyzer="ion_trap"
    )
    assert [each.isolation_mz for each in Engine(Method()).analyze(unresolved).answer.requests[1::2]] == [
        500,
        700,
    ]


def with_a_library():
    known = library_of(injection("table", np.array([mass_of(PEPTIDE)]), np.nan))
    blank = library_of(injection("blank", np.array([mass_of(PEPTIDES[1])]), 0.0, height=1e9))
    method = load_method("depth")
    engine = Engine(method, library=snapshot_of(known, blank, method))
    peaks = spectrum(*(peptide_ion(each, 2) for each in (PEPTIDE, PEPTIDES[1], PEPTIDES[2])))
    (request,) = engine.analyze(Scan(0, 0.0, 1, *peaks)).answer.requests
    assert request.mono_mass == pytest.approx(mass_of(PEPTIDES[2]), abs=0.01)


def searching():
    proteins = proteome(count=2, length=80)
    first, second, *_ = sorted(tryptic(proteins), key=len, reverse=True)
    searcher, neighbours = Searcher(index_of(proteins), Method()), Neighbours(Method())
    neighbours.add_survey(Scan(0, 0.0, 1, *spectrum(peptide_ion(first, 2), noise(20))))
    for activation, analyzer in (("HCD", "orbitrap"), ("ETD", "ion_trap")):
        scan = fragment_scan(1, [first, second], activation=activation, analyzer=analyzer)
        best = searcher.search(neighbours.around(scan)).matches[0]
        assert (searcher.index.alphabet.letters(best.codes), best.is_decoy) == (first, False)
    reversed_peptide = first[-2::-1] + first[-1]
    assert searcher.search(neighbours.around(fragment_scan(2, [reversed_peptide]))).matches[0].is_decoy
    labile = Searcher(index_of({"GDEVAFTNYQWK": "p"}, variable=["T=Phospho"]), Method())
    (match,) = labile.search(alone(modified_scan(3, "GDEVAFTNYQWK", {6: 79.96633}, {6: 97.9769}))).matches
    assert match.fragments == 20


ANALYSES = (
    solvers, profiles, tracking_and_purity, refining, fragment_charges, protein_masses, identifying, choosing,
    with_a_library, searching, neighbouring_scans,
)  # fmt: skip


@cache
def kernels_called_by(analysis):
    # A hash overflows on purpose.
    with interpreting() as called, np.errstate(over="ignore"):
        analysis()
    return called


def all_kernels():
    for package in (analyzers, selection):
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            values = vars(importlib.import_module(found.name)).values()
            yield from (value.py_func for value in values if isinstance(value, CPUDispatcher))


@pytest.mark.parametrize("analysis", ANALYSES)
def test_an_analysis_is_right_when_interpreted(analysis):
    assert kernels_called_by(analysis)


def test_every_kernel_is_reached():
    unreached = set(all_kernels()).difference(*map(kernels_called_by, ANALYSES))
    assert sorted(f"{kernel.__module__}.{kernel.__name__}" for kernel in unreached) == []


def test_the_compiled_solver_gives_what_the_interpreted_one_does():
    compiled = Detector().detect(*crowded_peaks())
    with interpreting():
        plain = Detector().detect(*crowded_peaks())
    for field in ("mono_mass", "charge", "intensity", "confidence", "runner_up_confidence"):
        assert getattr(compiled, field) == pytest.approx(getattr(plain, field))
