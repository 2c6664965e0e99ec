import re

import pytest

from scanpilot import ScanpilotError
from scanpilot.journal.reader import Journal
from scanpilot.method import Method
from scanpilot.report.accounts.findings import findings_of
from scanpilot.report.stories.ions import group_ions
from scanpilot.report.stories.query import parse_query
from scanpilot.report.stories.references import references_of
from scanpilot.report.stories.story import NOT_DETECTED, Stories
from scanpilot.selection.priorities.lists.targets import Target, TargetLists
from tests.builders import PEPTIDES, invoke, mass_of, one_peptide, read_table, survey
from tests.stream.joined import Joined, Sender


@pytest.fixture(scope="module")
def told(shadow_results):
    """Return the text of each story that a query finds."""
    with Journal(shadow_results) as journal:
        found = findings_of(journal)
        stories = Stories(found, group_ions(found), references_of(journal, found, ()))
    return lambda typed: ["\n".join(stories.tell(hit)) for hit in stories.lookup.find(parse_query(typed))]


def test_every_value_of_a_decision_leads_to_its_request(shadow_results, told):
    rows = read_table(shadow_results / "decisions.tsv")
    assert any(row["isolation_mz"] != row["mono_mz"] for row in rows)
    for row in rows:
        taken = f"request {row['request_id']}): taken as"
        assert taken in told(f"request {row['request_id']}")[0]
        assert any(taken in story for story in told(f"spectrum {row['survey_index']}"))
        # Each scan is there at two FAIMS voltages, so a value fits two ions equally well.
        values = [row["isolation_mz"], f"{row['mono_mz']} {row['charge']}+", row["mono_mass"]]
        for typed in values + [each for each in row["companions"].split("; ") if each]:
            assert any(taken in story for story in told(typed)[:2]), typed


def test_every_slot_of_the_instrument_is_told_of_even_without_an_envelope(shadow_results, told):
    rows = [row for row in read_table(shadow_results / "side_by_side.tsv") if row["by"] == "instrument"]
    for row in rows:
        assert any("the instrument's own choice" in story for story in told("m/z " + row["isolation_mz"])[:2])
    assert NOT_DETECTED in told("m/z 50.0")[0]


def test_a_charge_narrows_the_search(shadow_results, told):
    row = read_table(shadow_results / "decisions.tsv")[0]
    mz = f"{float(row['mono_mz']):.3f}"
    assert told(f"{mz} {row['charge']}+")
    assert not told(f"{mz} 9+")


def test_what_was_believed_is_told_apart_from_what_turned_out(shadow_results, told):
    rows = [row for row in read_table(shadow_results / "decisions.tsv") if row["reason"] == "apex"]
    text = "\n".join(told(f"request {row['request_id']}")[0] for row in rows)
    assert "because it seemed near its apex" in text
    assert re.search(r"In hindsight, it stood at \d+% of its apex, which was \d+ s (later|earlier)", text)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--request", "1"], "request 1 followed"),
        (["--mass", "99999"], "never a candidate"),
        (["--scan", "99999"], "no scan of that number"),
        (["NOSUCHPEPTIDE"], "No peptide or protein"),
    ],
)
def test_explain_takes_each_sort_of_query(shadow_results, arguments, said):
    assert said in " ".join(invoke("explain", shadow_results, *arguments).split())


@pytest.mark.parametrize("arguments", [[], [" "], ["700", "--scan", "3"], ["--mz", "PEPTIDE"]])
def test_explain_needs_one_query(shadow_results, arguments):
    with pytest.raises(ScanpilotError, match=r"give one thing|must be a number"):
        invoke("explain", shadow_results, *arguments)


def test_explain_says_when_only_the_charge_or_the_time_is_wrong(shadow_results):
    mz = read_table(shadow_results / "decisions.tsv")[0]["mono_mz"]
    assert "another charge" in invoke("explain", shadow_results, f"{mz} 9+")
    assert "another time" in invoke("explain", shadow_results, mz, "--minute", 500)


async def test_a_scheduled_entry_leads_to_its_ion_and_then_to_the_cycles_without_it(tmp_path, compiled):
    mz = round(mass_of(PEPTIDES[0]) / 2 + 1.00728, 4)
    method = Method().changed(lists={"include": ["never read"], "scheduled": True, "only_included": True})
    instrument = Sender(Joined(tmp_path, method, lists=TargetLists([Target(mz, None, 2, label="wanted")])))
    instrument.start()
    for index in range(7):
        instrument.ask(one_peptide(index) if index % 6 == 0 and index else survey(index))
    await instrument.end()
    with_ion, without = invoke("explain", *tmp_path.iterdir(), str(mz)).split("\n\n")
    assert all(words in with_ion for words in ("request 7 followed", "acquired in every cycle"))
    assert not any(words in with_ion for words in ("not on the inclusion list", "Neither"))
    assert "request 1 followed" in without


async def test_a_negative_ion_has_its_sign(tmp_path, compiled):
    instrument = Sender(Joined(tmp_path))
    instrument.start()
    instrument.ask(one_peptide(polarity=-1))
    await instrument.end()
    story = invoke("explain", *tmp_path.iterdir(), "request 1")
    assert ("Da as 2-" in story, "taken as 2-" in story, "2+" in story) == (True, True, False)
