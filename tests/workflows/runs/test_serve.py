import os
import shutil
import threading
from contextlib import asynccontextmanager
from dataclasses import replace
from types import SimpleNamespace

import pytest

from scanpilot import Client
from scanpilot.journal import disk
from scanpilot.stream.sockets import ANY_FREE_PORTS
from scanpilot.workflows.runs.after_run import RunFolders
from scanpilot.workflows.runs.serve import StandingService
from tests.builders import echo, noise, one_peptide
from tests.processes import journaled_answers, until
from tests.stream.joined import TOPN, Joined, Sender

pytestmark = pytest.mark.usefixtures("compiled")


@asynccontextmanager
async def standing(root, keep_gb=None, writes_refined=True):
    service = StandingService(root, TOPN, keep_gb, writes_refined)
    addresses = await service.open(ANY_FREE_PORTS)
    with service.taking_over():
        try:
            yield service, addresses
        finally:
            await service.close()


async def control_a_run(addresses, name):
    async with Client(*addresses) as client:
        await client.start_run(name)
        (request,) = (await client.ask(one_peptide())).requests
        client.send(replace(echo(request, peaks=noise()), index=1))
        await client.end_run()


def reported_run(folder, written_at):
    folder.mkdir()
    (folder / "report.html").touch()
    (journal := folder / "journal.sqlite").write_bytes(bytes(1000))
    os.utime(journal, (written_at, written_at))
    return journal


async def test_the_limit_frees_a_full_disk_on_which_no_run_is_recorded(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "CHECK_S", 0.01)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
    oldest, older = reported_run(tmp_path / "a", 1e9), reported_run(tmp_path / "b", 1e9 + 1)
    async with standing(tmp_path):
        assert oldest.exists()
    async with standing(tmp_path, keep_gb=1500e-9):
        assert (oldest.exists(), older.exists()) == (False, True)
        latest = reported_run(tmp_path / "c", 1e9 + 2)
        await until(lambda: not older.exists())
    assert latest.exists()


async def test_no_run_waits_for_the_results_of_earlier_ones(tmp_path, monkeypatch):
    may_write, written = threading.Event(), []
    monkeypatch.setattr(
        RunFolders, "_write_results", lambda _, folder, __: may_write.wait() and written.append(folder)
    )
    monkeypatch.setattr(
        "scanpilot.workflows.runs.after_run.HelperProcess", lambda: SimpleNamespace(close=int)
    )
    async with standing(tmp_path) as (_, addresses):
        try:
            for number in range(40):
                await control_a_run(addresses, f"run {number}")
        finally:
            may_write.set()
    assert len(written) == 40


@pytest.mark.slow
@pytest.mark.parametrize("killed", ["before the report", "before refined.mgf"])
async def test_a_restart_writes_the_results_that_a_kill_left_unwritten(tmp_path, start_service, killed):
    await control_a_run(await start_service(), "ended")
    (folder,) = tmp_path.iterdir()
    if killed == "before refined.mgf":
        for name in ("report.html", ".results-pending", ".refined.mgf.123.part"):
            (folder / name).touch()
    async with standing(tmp_path):
        await until(lambda: (folder / "refined.mgf").exists() and not list(folder.glob(".*")))
    assert (folder / "report.html").stat().st_size


@pytest.mark.slow
async def test_refined_scans_can_be_left_out(tmp_path, caplog):
    caplog.set_level("INFO")
    async with standing(tmp_path, writes_refined=False) as (_, addresses):
        await control_a_run(addresses, "large")
    (folder,) = tmp_path.glob("*large")
    assert ((folder / "report.html").exists(), (folder / "refined.mgf").exists()) == (True, False)
    assert ("refine --journal" in caplog.text, "refined.mgf" in caplog.text) == (True, False)


@pytest.mark.slow
async def test_a_displaced_run_that_returns_takes_its_folder_back_from_the_results(tmp_path):
    service = Joined(tmp_path, storage=RunFolders(tmp_path, True, lambda: None))
    first, second = Sender(service), Sender(service, "second", "r2")
    first.start()
    first.ask(one_peptide(0))
    (folder,) = tmp_path.iterdir()
    service.wait(6)
    second.start()
    await second.end()
    await until((folder / "decisions.tsv").exists)
    assert first.ask(one_peptide(1))["requests"]
    assert not (folder / "decisions.tsv").exists()
    assert (await first.end())["journal_dropped"] == 0
    await service.runs.close()
    assert journaled_answers(folder) == len((folder / "decisions.tsv").read_text().splitlines()) - 1 == 2
