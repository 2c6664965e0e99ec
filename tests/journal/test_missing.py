"""Whatever a journal lacks is stated in every output that is made from it."""

import json
import shutil
import sqlite3
from dataclasses import replace

import pytest

from scanpilot import read_run
from scanpilot.formats import records
from scanpilot.journal.backlog import Backlog
from scanpilot.journal.missing import missing_from
from scanpilot.journal.reader import Journal
from scanpilot.workflows.files.refine import RequestFinder, search_advice
from tests.builders import echo, invoke, noise, one_peptide, read_table
from tests.processes import journaled_answers, wait_for
from tests.stream.joined import TOPN, Joined, Sender

pytestmark = pytest.mark.usefixtures("compiled")


def acquire(instrument, cycles):
    for cycle in cycles:
        (request,) = records.to_answer(instrument.ask(replace(one_peptide(cycle), index=2 * cycle))).requests
        instrument.scan(replace(echo(request, cycle + 0.1, noise()), index=2 * cycle + 1))


def recorded_twice(root):
    instrument = Sender(Joined(root, TOPN))
    instrument.start()
    acquire(instrument, range(2))
    (folder,) = root.iterdir()
    wait_for(
        lambda: (
            journaled_answers(folder) == 2 and not instrument.service.runs.current._journal._backlog_bytes()
        )
    )
    return instrument, folder


def full(_):
    raise sqlite3.OperationalError("database or disk is full")


def missing(folder):
    with Journal(folder) as journal:
        return " ".join(missing_from(journal))


async def test_results_that_were_written_in_mid_run_are_replaced_once_it_has_ended(tmp_path):
    instrument, folder = recorded_twice(tmp_path)
    invoke("report", folder)
    acquire(instrument, range(2, 5))
    await instrument.end()
    invoke("report", folder)
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["survey_scans"], summary["missing"], len(read_table(folder / "decisions.tsv"))) == (
        5,
        [],
        5,
    )


async def test_after_a_full_disk_every_output_says_what_is_missing(tmp_path, monkeypatch, capsys, caplog):
    instrument, folder = recorded_twice(tmp_path)
    monkeypatch.setattr(Backlog, "_commit", full)
    acquire(instrument, range(2, 5))
    assert (await instrument.end())["journal_dropped"]
    lack, remedy = "3 of 5 survey scans and 3 of 5 other scans", "instrument's own file is whole"

    invoke("report", folder, "--refined")
    RequestFinder(folder)
    outputs = {
        "report": capsys.readouterr().err,
        "verify": invoke("verify", folder),
        "explain": invoke("explain", folder, "--mz", "582.32"),
        **{
            name: (folder / name).read_text("utf-8")
            for name in ("summary.json", "report.html", "refined.mgf")
        },
    }
    for name, text in outputs.items():
        plain = " ".join(text.replace("&#39;", "'").split())
        assert (name, lack in plain, remedy in plain) == (name, True, True)
    assert lack in caplog.text
    assert "Yes" not in outputs["report.html"].partition("Did it keep up?")[2][:100]
    assert all(row["incomplete"] for row in read_table(folder / "decisions.tsv"))
    assert len(list(read_run(folder / "refined.mgf"))) == 2
    assert "may lack scans" in search_advice(folder)


async def test_a_disk_that_is_full_for_a_while_costs_nothing(tmp_path, monkeypatch):
    instrument, folder = recorded_twice(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Backlog, "_commit", full)
        acquire(instrument, range(2, 5))
        wait_for(lambda: "disk is full" in instrument.service.runs.current.journal_problem)
    await instrument.end()
    invoke("report", folder)
    assert (journaled_answers(folder), json.loads((folder / "summary.json").read_text())["missing"]) == (
        5,
        [],
    )
    assert "incomplete" not in read_table(folder / "decisions.tsv")[0]


async def test_a_killed_or_stopped_service_leaves_a_journal_that_says_where_it_ends(tmp_path):
    instrument, folder = recorded_twice(tmp_path / "runs")
    killed = shutil.copytree(folder, tmp_path / "killed")
    await instrument.service.runs.close()
    assert "ends at minute 0.02 and was not closed" in missing(killed)
    assert "ends at minute 0.02, and the instrument had not ended the run" in missing(folder)


async def test_scans_that_an_instrument_sent_to_no_service_are_missed(tmp_path):
    instrument, folder = recorded_twice(tmp_path)
    await instrument.service.runs.close()
    instrument.service = Joined(tmp_path)
    acquire(instrument, [4])
    await instrument.end()
    assert missing(folder).startswith("It lacks 4 scans after minute 0.02")


async def test_a_run_that_could_not_resume_has_two_journals_that_each_say_so(tmp_path):
    instrument, first = recorded_twice(tmp_path)
    await instrument.service.runs.close()
    instrument.service = Joined(tmp_path, TOPN.changed(topn={"exclusion_s": 20}))
    instrument.start()
    await instrument.end()
    (second,) = set(tmp_path.iterdir()) - {first}
    assert "had not ended the run" in missing(first)
    assert "does not begin with the run" in missing(second)
