from dataclasses import replace

import numpy as np
import pytest

from scanpilot import Precursor, Scan
from scanpilot.journal.columns import NO_ROW, best_of_each, rows_of
from scanpilot.journal.fragmented import ms2_scans
from scanpilot.journal.reader import Journal
from scanpilot.method import Method
from scanpilot.report.accounts.findings import findings_of
from scanpilot.report.accounts.picks import sightings_at, times_by_feature
from scanpilot.report.page import in_ranges
from scanpilot.report.stories.ions import group_ions
from scanpilot.report.stories.packing import packed_ions
from scanpilot.report.stories.references import references_of
from scanpilot.scan import ISOTOPE_STEP_DA
from tests.builders import noise, one_peptide
from tests.stream.joined import Joined, Sender


@pytest.fixture
def journal(shadow_results):
    with Journal(shadow_results) as journal:
        yield journal


def test_rows_are_found_by_key_and_by_greatest_value():
    assert rows_of(np.array([7, 0, 3, 9]), np.array([3, 7, 3])).tolist() == [1, NO_ROW, 2, NO_ROW]
    assert rows_of(np.array([0]), np.empty(0, int)).tolist() == [NO_ROW]
    groups, first, second = np.array([[5, 2, 5, 5], [1, 0, 3, 3], [9, 0, 1, 2]])
    assert best_of_each(groups, first, second).tolist() == [1, 3]


def test_the_instruments_picks_are_those_found_scan_by_scan(journal):
    found = findings_of(journal)
    assert set(found.channels) == {0, 1}
    assert 0 < (found.picks.sighting == NO_ROW).mean() < 0.5
    times_s = {}
    for scan in ms2_scans(journal):
        if scan.candidate is not None:
            times_s.setdefault(int(scan.candidate["peptide"]), []).append(scan.header.rt_s)
    assert times_by_feature(found.run, found.picks) == times_s


def test_each_ion_that_a_request_names_is_an_attempt(journal):
    named = [
        (request.id, ion.peptide, ion.charge)
        for answer in journal.deciding_answers()
        for request in answer.decisions
        for ion in (request, *request.companions)
    ]
    run, *_ = found = findings_of(journal)
    attempted = run.sightings[found.attempts.sighting]
    assert len(named) > len(run.requests) > 0
    ids = run.requests["id"][found.attempts.request]
    assert sorted(zip(ids, attempted["peptide"], attempted["charge"], strict=True)) == sorted(named)


def test_a_page_that_would_be_too_large_leaves_masses_out_and_counts_them(journal):
    def size(packed):
        return sum(len(text) for _, text in packed["columns"].values())

    found = findings_of(journal)
    ions = group_ions(found)
    references = references_of(journal, found, ())
    whole = packed_ions(found, ions, references)
    cut = packed_ions(found, ions, references, max_bytes=int(0.9 * size(whole)))
    assert whole["leftOut"] == 0 < cut["leftOut"] < len(ions.numbers)
    assert size(cut) <= 0.9 * size(whole)


@pytest.mark.parametrize(
    ("isotopes", "allowed", "is_found"), [(0, 0, True), (1, 0, False), (-2, 2, True), (3, 2, False)]
)
def test_a_mass_is_found_only_as_many_isotopes_off_as_allowed(journal, isotopes, allowed, is_found):
    run = findings_of(journal).run
    sought = run.sightings[:1]
    mass = sought["mono_mass"] + isotopes * ISOTOPE_STEP_DA
    survey = run.survey_of(np.array([0]))
    found = sightings_at(run, survey, mass, sought["charge"], np.array([1e-4]), np.array([allowed]))
    assert found.tolist() == [0 if is_found else NO_ROW]


async def test_a_scan_before_the_first_survey_is_no_pick(tmp_path, compiled):
    instrument = Sender(Joined(tmp_path, Method()))
    instrument.start(lossless=True, shadow=True)
    fragments = Scan(0, 0.0, 2, *noise(), precursor=Precursor(50.0, 2))
    instrument.scan(fragments)
    instrument.ask(one_peptide(1))
    instrument.scan(replace(fragments, index=2, rt_s=5.0))
    await instrument.end()
    with Journal(*tmp_path.iterdir()) as journal:
        assert findings_of(journal).picks.fragment.tolist() == [1]


@pytest.mark.parametrize(("charges", "text"), [([], ""), ([7], "7"), ([8, 10, 11, 12, 15], "8, 10-12, 15")])
def test_a_ladder_of_charges_is_written_short(charges, text):
    assert in_ranges(charges) == text
