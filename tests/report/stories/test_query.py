import pytest

from scanpilot.report.stories.query import parse_query

NUMBERS = {
    "703.384": (703.384, 3, "", 0),
    "703,384": (703.384, 3, "", 0),
    "703.384 2+": (703.384, 3, "", 2),
    "703.384, +3": (703.384, 3, "", 3),
    "703.384 (2+)": (703.384, 3, "", 2),
    "703.384+++": (703.384, 3, "", 3),
    "703.384/2": (703.384, 3, "", 2),
    "703.384 2-": (703.384, 3, "", 2),
    "m/z=703 z=2": (703, 0, "mz", 2),
    "m/z=703": (703, 0, "mz", 0),
    "1404.75 Da": (1404.75, 2, "mass", 0),
    "Request 12": (12, 0, "request", 0),
    "request_id=12": (12, 0, "request", 0),
    "scan=4411": (4411, 0, "scan", 0),
    "scan #4411": (4411, 0, "scan", 0),
    "scan_index 5": (5, 0, "spectrum", 0),
    "peptide 7": (7, 0, "feature", 0),
    "survey_index 7": (7, 0, "spectrum", 0),
}
PEPTIDES = (
    "PEPTIDER",
    "peptlder",
    "K.PEPTIDER.K",
    "-.PEPTIDER.-",
    "[K].PEPTIDER.[A]",
    "K.PEPT[79.9663]IDER.K",
    "[+229.162932]-PEPT[Phospho]IDER/2",
    "n[43]PEPTIDER",
    "_PEPT(Phospho (STY))IDER_",
    "R.PEPT+79.966IDER.A",
    "PEPTIDER 2+",
)


@pytest.mark.parametrize(("typed", "meant"), NUMBERS.items())
def test_a_number_is_read_with_its_subject_and_charge(typed, meant):
    assert parse_query(typed)[2:] == meant


@pytest.mark.parametrize("typed", PEPTIDES)
def test_a_peptide_is_read_as_search_engines_write_it(typed):
    query = parse_query(typed)
    assert (query.sequence, query.value) == ("PEPTLDER", None)


def test_an_accession_is_no_sequence():
    assert parse_query("sp|P02769|ALBU_BOVIN")[:3] == ("sp|p02769|albu_bovin", "", None)
