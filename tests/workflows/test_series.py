"""Whole series: through a standing service, replayed, and simulated."""

import json
import shutil
import threading
from dataclasses import replace

import pytest

import scanpilot
from scanpilot import Client
from scanpilot.method import Method
from scanpilot.series.library import read_library
from scanpilot.series.study import Study
from scanpilot.stream.sockets import ANY_FREE_PORTS
from scanpilot.workflows.library import add_run
from scanpilot.workflows.runs.after_run import RunFolders
from scanpilot.workflows.runs.serve import StandingService
from tests.builders import invoke, read_table, write_mzml
from tests.processes import until
from tests.series.builders import surveys_of
from tests.stream.service.test_planner import Lab

pytestmark = pytest.mark.usefixtures("compiled")


async def acquire(lab, name, scans, is_ended=True):
    lab.start(name)
    folder = lab.service.runs.current.folder
    for scan in scans:
        lab.sender.ask(scan)
    await (lab.sender.end() if is_ended else lab.service.runs.close())
    return add_run(lab.root, folder)


async def test_only_sound_runs_of_the_sample_enter_its_library(tmp_path):
    lab = Lab(tmp_path, 'preset = "depth"')
    outcomes = [
        await acquire(lab, "a_1", surveys_of()),
        await acquire(lab, "blank", surveys_of(1)[:20]),
        await acquire(lab, "a_wrong vial", surveys_of(1)),
        await acquire(lab, "a_no spray", surveys_of(0, 2)[:4]),
        await acquire(lab, "a_2", surveys_of(0, 2)),
        await acquire(lab, "blank with no scans", []),
        await acquire(lab, "a_stopped", surveys_of(0, 3)[:40], is_ended=False),
    ]
    assert [was_added for was_added, _ in outcomes] == [True, True, False, False, True, False, False]
    for (_, told), cause in zip(
        outcomes[1:4], ("background", "does not fit", "the group's runs about"), strict=True
    ):
        assert cause in told
    first, second = read_library(lab.root / "libraries" / "a.library").injections
    assert (first.name, second.name) == ("a_1", "a_2")
    shift_s = surveys_of(0, 2)[0].rt_s - surveys_of()[0].rt_s
    assert second.drift.offsets_s == pytest.approx([shift_s] * len(second.drift.times_s), abs=10)


async def test_a_run_whose_library_is_not_ready_uses_the_last_and_says_so(tmp_path, monkeypatch, caplog):
    may_update, update = threading.Event(), RunFolders._update_library
    monkeypatch.setattr(RunFolders, "_update_library", lambda *given: may_update.wait() and update(*given))
    monkeypatch.setattr("scanpilot.workflows.runs.after_run._write_report", shutil.disk_usage)
    service = StandingService(tmp_path, Method().changed(library={"goal": "depth"}), None, study=Study())
    addresses = await service.open(ANY_FREE_PORTS)
    try:
        async with Client(*addresses, timeout_s=60) as client:

            async def injections_used(name, scans):
                await client.start_run(name, deadline=False)
                for scan in scans:
                    await client.ask(scan)
                return (await client.end_run())["library"]["injections"]

            assert await injections_used("first", surveys_of()[:30]) == []
            assert await injections_used("second", []) == []
            assert "the run 'first' is not in the library yet" in caplog.text
            may_update.set()
            await until((tmp_path / "libraries" / "samples.series.html").exists)
            assert await injections_used("third", []) == ["first"]
    finally:
        may_update.set()
        await service.close()


@pytest.mark.slow
def test_replayed_runs_follow_the_queue_and_a_later_command_goes_on(tmp_path):
    (tmp_path / "queue.toml").write_text(
        '[[rule]]\nname = "qc*"\nrole = "qc"\n[[rule]]\nname = "*_*"\ngroup = "{1}"\nmethod = "completeness"'
    )
    first, check, second = (
        write_mzml(tmp_path / f"{name}.mzML", [replace(scan, number=None) for scan in surveys_of(0, number)])
        for number, name in enumerate(("hela_1", "qc_1", "hela_2"), 1)
    )
    out, options = tmp_path / "study", ("--queue", tmp_path / "queue.toml", "--speed", "max")
    invoke("replay", first, check, *options, "--out", out)
    (results,) = scanpilot.replay_series(second, out=out, queue=tmp_path / "queue.toml")
    assert (results.summary["group"], results.summary["library"]["injections"]) == ("hela", ["hela_1.mzML"])
    assert results.summary["library_matched_percent"] > 50
    assert "The run was aligned" in (out / "hela_2" / "report.html").read_text("utf-8")
    assert "came out the same" in invoke("verify", out / "hela_2")
    assert [path.name for path in (out / "libraries").glob("*.library")] == ["hela.library"]
    rows = scanpilot.build_library(out, out=tmp_path / "again.library")
    assert [row["injection"] for row in rows] == ["hela_1", "hela_2"]

    (tmp_path / "faulty.toml").write_text("[[rule")
    with pytest.raises(scanpilot.ScanpilotError, match="not valid TOML"):
        scanpilot.replay_series(first, out=out, queue=tmp_path / "faulty.toml", force=True)
    assert (out / "hela_1" / "report.html").exists()
    scanpilot.replay_series(first, out=out, queue=tmp_path / "queue.toml", force=True)
    injections = read_library(out / "libraries" / "hela.library").injections
    assert [each.name for each in injections] == ["hela_2.mzML", "hela_1.mzML"]


@pytest.mark.slow
def test_a_simulated_series_is_searched_after_each_run_and_finds_new_peptides(tmp_path):
    printed = invoke(
        "simulate", "--injections", "2", "--sample", "dense", "--minutes", "1", "--out", tmp_path
    )
    truth = json.loads((tmp_path / "series.json").read_text())
    assert "distinct so far" in printed
    assert truth["identified_peptides"] > 1.1 * truth["by_injection"][0]
    assert not (tmp_path / "injection-1" / "peptides.tsv").exists()
    rows = read_table(tmp_path / "libraries" / "samples.series.tsv")
    assert len(rows) == pytest.approx(truth["identified_peptides"], rel=0.1)
    assert {"identified", "seen"} <= {status for row in rows for status in list(row.values())[6::2]}


@pytest.mark.slow
def test_an_exported_list_steers_the_virtual_instruments_own_method(tmp_path):
    (tmp_path / "own.toml").write_text("[service]\nshadow = true")
    (tmp_path / "lists.toml").write_text('[service]\nshadow = true\n[library]\nmass_list = "tribrid"')
    methods = [tmp_path / "own.toml", tmp_path / "lists.toml"]
    own, with_lists = scanpilot.compare(
        methods, out=tmp_path / "out", sample="dense", minutes=0.6, injections=2
    )
    assert with_lists["in_every_injection"] < 0.8 * own["in_every_injection"]
