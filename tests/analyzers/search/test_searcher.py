from dataclasses import replace
from itertools import combinations

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass

from scanpilot.analyzers.precursor.neighbours import Neighbours
from scanpilot.analyzers.search.match import ScanKind
from scanpilot.analyzers.search.scoring.evidence import FREE, match_ions
from scanpilot.analyzers.search.scoring.ions import empty_ions, list_ions
from scanpilot.analyzers.search.scoring.shortlist import (
    BOND_COST,
    FAR_BEHIND,
    SHORTLIST,
    STEPS,
    shortlist,
    tabulate,
)
from scanpilot.analyzers.search.scoring.spectrum import prepare
from scanpilot.analyzers.search.searcher import Searcher
from scanpilot.method import Method
from scanpilot.scan import PROTON_DA, Precursor, Scan
from tests.builders import peptide_ion, survey
from tests.peptides import alone, fragment_mz, fragment_scan, index_of, proteome, tryptic

PROTEINS = proteome()
PEPTIDES = tryptic(PROTEINS)
NOTHING_EXCLUDED = np.empty((0, 2))
# Called from Python, these parts of the search's kernel would run interpreted.
tabulate, shortlist, match_ions = (numba.njit(part.py_func) for part in (tabulate, shortlist, match_ions))


@pytest.fixture(scope="module")
def index():
    return index_of(PROTEINS)


@pytest.fixture(scope="module")
def indexes():
    return {enzyme: index_of(PROTEINS, enzyme=enzyme, variable=[]) for enzyme in ("trypsin", "lys-n")}


def found(index, around, **settings):
    searched = Searcher(index, Method().changed(search=settings)).search(around)
    return [index.alphabet.letters(match.codes) for match in searched.matches]


def rivals(index, low_da, high_da):
    """Return the sequence of each target and decoy in a mass range, by entry."""
    forms, targets, entries = index.library.forms, {}, {}
    for form in np.flatnonzero((forms.mass >= low_da) & (forms.mass < high_da)):
        targets[form] = index.alphabet.letters(
            forms.codes[forms.first[form] : forms.first[form + 1]].tobytes()
        )
    for form, target in targets.items():
        entries[2 * form] = target
        decoy = target[0] + target[:0:-1] if index.library.keeps_first else target[-2::-1] + target[-1]
        if decoy not in targets.values():
            entries[2 * form + 1] = decoy
    return entries


def prepared(index, scan):
    kind = ScanKind(scan.precursor.activation, scan.analyzer == "ion_trap", False)
    order = np.argsort(scan.mz)
    conditions = Searcher(index, Method()).conditions(scan, kind, scan.mz[order])
    return prepare(scan.mz[order], scan.intensity[order], conditions.tolerance, NOTHING_EXCLUDED), conditions


SCANS = st.builds(
    lambda seed, peptide, activation, analyzer: (
        peptide,
        fragment_scan(seed, [peptide], 2, activation, analyzer=analyzer),
    ),
    st.integers(0, 1000),
    st.sampled_from(PEPTIDES),
    st.sampled_from(["HCD", "CID", "ETD"]),
    st.sampled_from(["orbitrap", "ion_trap"]),
)


@given(SCANS, st.sampled_from(["trypsin", "lys-n"]))
@pytest.mark.slow
def test_the_shortlist_is_the_best_of_a_plain_scoring_of_every_peptide(indexes, planted, enzyme):
    (peptide, scan), index = planted, indexes[enzyme]
    spectrum, conditions = prepared(index, scan)
    low_da, high_da = mass.fast_mass(peptide) + np.array([-15, 15])
    gains, entries = tabulate(spectrum, conditions, False, high_da + 50), np.empty(SHORTLIST, np.int64)
    shortlist(index.library, gains, conditions.fragmentation.series, low_da, high_da, entries)

    def score(sequence):
        types = ("c", "z-dot") if scan.precursor.activation == "ETD" else ("b", "y")
        masses = [
            fragment_mz(sequence, kind, length, 0) for kind in types for length in range(1, len(sequence))
        ]
        gained = gains.steps[(np.array(masses) * gains.bins_per_da).astype(int)].sum(dtype=int)
        return gained - BOND_COST * (len(sequence) - 1)

    scores = {entry: score(sequence) for entry, sequence in rivals(index, low_da, high_da).items()}
    best = sorted(scores.values(), reverse=True)[:SHORTLIST]
    assert [scores[entry] for entry in entries if entry >= 0] == [
        each for each in best if each > best[0] - FAR_BEHIND * STEPS
    ]


@given(SCANS)
@pytest.mark.slow
def test_the_fast_search_finds_what_scoring_every_peptide_in_full_finds(indexes, planted):
    (peptide, scan), index, ions = planted, indexes["trypsin"], empty_ions()
    spectrum, conditions = prepared(index, scan)

    def score(sequence):
        codes = np.array([26, *(ord(letter) - ord("A") for letter in sequence), 27], np.uint8)
        count = list_ions(index.library, codes, 2, PROTON_DA, conditions.fragmentation.series, ions)
        return match_ions(spectrum, conditions, np.full(len(spectrum.mz), FREE), ions, count)

    everything = rivals(index, *mass.fast_mass(peptide) * np.array([0.999, 1.001])).values()
    assert found(index, alone(scan), precursor_tolerance_ppm=1000)[0] == max(everything, key=score)


@pytest.mark.parametrize("analyzer", ["orbitrap", "ion_trap"])
@pytest.mark.parametrize("activation", ["HCD", "CID", "ETD", "EThcD"])
def test_each_peak_of_a_match_is_the_fragment_that_it_is_called(index, activation, analyzer):
    peptide = PEPTIDES[7]
    scan = fragment_scan(1, [peptide], 3, activation, analyzer=analyzer)
    searched = Searcher(index, Method()).search(alone(scan))
    match = searched.matches[0]
    assert index.alphabet.letters(match.codes) == peptide
    fragments = searched.fragments(match)
    assert len(fragments) == match.fragments >= len(peptide) - 2
    for each in fragments:
        expected = fragment_mz(
            peptide, "z-dot" if each.series[0] == "z" else each.series, each.length, each.charge
        )
        expected += 1.0078 / each.charge if each.series == "z+1" else 0
        assert each.mz == pytest.approx(expected, abs=0.5 if analyzer == "ion_trap" else 0.02)


def with_survey(scan, *ions):
    neighbours = Neighbours(Method())
    neighbours.add_survey(survey(0, *ions))
    return neighbours.around(scan)


def test_every_envelope_of_the_window_is_searched_and_no_peak_serves_two(index):
    pair = next(
        (light, heavy)
        for light, heavy in combinations(sorted(PEPTIDES, key=mass.fast_mass)[100:200], 2)
        if 0.1 < (mass.fast_mass(heavy) - mass.fast_mass(light)) < 0.9
    )
    scan = fragment_scan(1, pair, seen=1)
    around = with_survey(scan, peptide_ion(pair[0], 2), peptide_ion(pair[1], 2, 2e5))
    searched = Searcher(index, Method()).search(around)
    assert {
        index.alphabet.letters(match.codes): match.precursor.purity < 0.3 for match in searched.matches
    } == {
        pair[0]: False,
        pair[1]: True,
    }
    first, second = ({each.mz for each in searched.fragments(match)} for match in searched.matches)
    assert first.isdisjoint(second)
    assert found(index, alone(scan)) == [pair[0]]
    assert len(found(index, around, max_peptides_per_scan=1)) == 1


def test_a_near_twin_gets_no_credit_for_the_peaks_that_it_shares():
    # Q for K is 0.036 Da, so both have an envelope, and all b ions are common to them.
    real, twin = "AGDLVEFSTWNAK", "AGDLVEFSTWNAQ"
    index = index_of({real: "real", twin: "twin"})
    around = with_survey(fragment_scan(1, [real], seen=1), peptide_ion(real, 2), peptide_ion(twin, 2))
    assert found(index, around) == [real]
    assert found(index_of({twin: "twin"}), around) == [twin]


@pytest.mark.parametrize(
    ("shift_da", "charge", "analyzer"),
    [(1.0034, 2, "orbitrap"), (0, None, "orbitrap"), (0.9, None, "ion_trap")],
)
def test_without_a_survey_the_scans_own_precursor_is_tried(index, shift_da, charge, analyzer):
    scan = fragment_scan(2, [PEPTIDES[3]], 2, "CID", analyzer=analyzer)
    recorded = Precursor(scan.precursor.mz + shift_da / 2, charge, activation="CID")
    assert found(index, alone(replace(scan, precursor=recorded)))[0] == PEPTIDES[3]


@pytest.mark.parametrize(("analyzer", "decimals"), [("orbitrap", 5), ("ion_trap", 5), ("orbitrap", 1)])
def test_the_peaks_tell_the_resolution_where_the_file_does_not(index, analyzer, decimals):
    searcher = Searcher(index, Method())
    for at in range(5):
        scan = fragment_scan(at, [PEPTIDES[at]], analyzer=analyzer)
        blur = np.random.default_rng(at).normal(0, 0.06 if analyzer == "ion_trap" else 0.001, len(scan.mz))
        mz, intensity = np.r_[scan.mz, scan.mz + 1.0034 + blur], np.r_[scan.intensity, scan.intensity / 3]
        matches = searcher.search(
            alone(replace(scan, mz=mz.round(decimals), intensity=intensity, analyzer=None))
        ).matches
    assert matches[0].kind.is_ion_trap == (analyzer == "ion_trap" or decimals == 1)


def test_the_mass_error_is_followed_beyond_the_tolerance_and_back(index):
    searcher, errors_ppm = Searcher(index, Method()), np.repeat([0, 12, 24, 12, 0], 20)
    scans = [fragment_scan(at, [PEPTIDES[at]], error_ppm=error) for at, error in enumerate(errors_ppm)]
    best = [searcher.search(alone(scan)).matches[0] for scan in scans]
    assert [index.alphabet.letters(match.codes) for match in best] == PEPTIDES[:100]
    assert [match.fragment_error_ppm for match in best] == pytest.approx(errors_ppm, abs=3)
    assert PEPTIDES[50] not in found(index, alone(scans[50]))


def test_landmarks_bridge_a_jump_that_no_match_would_survive(index):
    searcher, best = Searcher(index, Method()), []
    for at, error_ppm in enumerate(np.repeat([-4, 26, -4], 20)):
        scan = fragment_scan(at, [PEPTIDES[at]], error_ppm=error_ppm)
        # Immonium ions, which have an error of their own.
        light_mz = np.array([120.0808, 136.0757]) * (1 + 1e-6 * (error_ppm + 7))
        scan = replace(scan, mz=np.r_[scan.mz, light_mz], intensity=np.r_[scan.intensity, 1e3, 1e3])
        best += searcher.search(alone(scan)).matches[:1]
    assert [index.alphabet.letters(match.codes) for match in best] == PEPTIDES[:60]


def test_a_decoy_that_the_proteins_hold_is_no_decoy():
    index = index_of({"AGDLVEFSTK": "a", "TSFEVIDGAK": "its reverse"})
    for at, peptide in enumerate(["AGDLVEFSTK", "TSFEVIDGAK"]):
        (match,) = Searcher(index, Method()).search(alone(fragment_scan(at, [peptide]))).matches
        assert (index.alphabet.letters(match.codes), match.is_decoy) == (peptide, False)


def test_negative_ions_are_read_as_such(index):
    scan = fragment_scan(1, [PEPTIDES[0]])
    precursor = replace(scan.precursor, mz=scan.precursor.mz - 2 * PROTON_DA)
    negative = replace(scan, mz=scan.mz - 2 * PROTON_DA, precursor=precursor, polarity=-1)
    assert found(index, alone(negative))[0] == PEPTIDES[0]


@given(
    st.lists(
        st.tuples(st.floats(), st.floats()) | st.tuples(st.floats(100, 2000), st.floats(0, 1e6)), max_size=40
    ),
    st.none() | st.builds(Precursor, st.none() | st.floats(0, 1e5), st.none() | st.integers(0, 60)),
    st.sampled_from([None, "orbitrap", "ion_trap"]),
)
def test_no_scan_breaks_the_search(index, peaks, precursor, analyzer):
    mz, intensity = np.reshape(peaks, (-1, 2)).T
    scan = Scan(0, 0.0, 2, mz, intensity, analyzer=analyzer, precursor=precursor)
    assert all(
        np.isfinite(match.features).all() for match in Searcher(index, Method()).search(alone(scan)).matches
    )
