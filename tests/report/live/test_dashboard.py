import shutil
import socket
from types import SimpleNamespace

import pytest

from scanpilot import ScanpilotError
from scanpilot.formats import records
from scanpilot.journal.reader import Journal
from scanpilot.journal.writer import JournalWriter, first_meta
from scanpilot.method import Method
from scanpilot.report.live import totals as live_totals
from scanpilot.report.live.dashboard import showing
from scanpilot.report.live.state import LiveState
from scanpilot.request import Annotation
from scanpilot.stream.protocol import wire
from tests.builders import echo, one_peptide, without_spray
from tests.processes import fetch, wait_for
from tests.stream.joined import Joined, Sender

MARKUP = '<img src=x onerror="document.title=1"></script><b id="injected">'


@pytest.fixture
async def sender(tmp_path, compiled):
    sender = Sender(Joined(tmp_path))
    sender.start(name=MARKUP)
    yield sender
    await sender.end()


@pytest.fixture
def disk(monkeypatch):
    disk = SimpleNamespace(free=10**12)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: disk)
    return disk


def written(state, sender):
    """Return the state once the journal's thread has written all that it was given."""
    run, mark = sender.service.runs.current, f"mark {sender.seq} {sender.service.time_s}"
    run._journal.set_meta(mark=mark)
    run._journal.write_soon()

    def is_marked():
        with Journal(run.folder) as journal:
            return journal.meta.get("mark") == mark

    wait_for(is_marked)
    return state.read()


def headlines(shown):
    return [alarm.headline for alarm in shown["alarms"]]


async def test_totals_read_bit_by_bit_are_those_read_at_once(sender, tmp_path, disk):
    state, requests = LiveState(tmp_path), []
    for index in range(4):
        requests += sender.ask(one_peptide(index))["requests"]
        shown = written(state, sender)["run"]
    assert shown["outcomes"] == {"open": len(requests)}
    sender.scan(echo(records.to_request(requests[0]), rt_s=4.0))
    shown = written(state, sender)["run"]
    assert shown["totals"] == {"Survey scans": 4, "Fragment scans": 1, "Decisions": len(requests)}
    assert shown["outcomes"]["acquired"] == 1
    assert [point.ion_current for point in shown["current"]] == pytest.approx(
        [one_peptide(index).intensity.sum() for index in range(4)]
    )
    assert shown == LiveState(tmp_path).read()["run"]


async def test_each_alarm_comes_and_goes(sender, tmp_path, disk):
    state = LiveState(tmp_path)
    for index in range(4):
        sender.ask(one_peptide(index))
    assert headlines(written(state, sender)) == []
    sender.ask(without_spray(4))
    assert headlines(written(state, sender)) == ["Spray dropout"]
    sender.ask(one_peptide(5))
    sender.service.wait(6)
    assert headlines(written(state, sender)) == ["The instrument is silent"]
    for _ in range(6):
        sender.send("heartbeat")
        sender.service.wait(1)
    assert headlines(written(state, sender)) == ["No scans are coming"]
    sender.send("heartbeat", problem="Tune is gone")
    sender.service.wait(1)
    assert written(state, sender)["alarms"] == [("The instrument reports a problem", "Tune is gone")]
    sender.send("heartbeat")
    sender.ask(one_peptide(6))
    sender.service.wait(1)
    shown = written(state, sender)
    assert (headlines(shown), shown["run"]["troubles"]) == ([], "spray dropouts: 1")


async def test_a_spray_that_never_came_is_shown(sender, tmp_path, disk):
    for index in range(5):
        sender.ask(without_spray(index))
    ((headline, detail),) = written(LiveState(tmp_path), sender)["alarms"]
    assert (headline, "spray" in detail) == ("No envelopes", True)


async def test_a_thinned_history_keeps_a_dropout_of_one_scan(sender, tmp_path, monkeypatch):
    monkeypatch.setattr(live_totals, "SHOWN_POINTS", 3)
    for index in range(12):
        sender.ask(without_spray(index) if index == 6 else one_peptide(index))
    history = written(LiveState(tmp_path), sender)["run"]["current"]
    assert [point.spray_is_out for point in history] == [False, True, False]


def test_a_full_disk_is_shown_though_no_run_has_a_journal(tmp_path, disk):
    disk.free = 10**6
    shown = LiveState(tmp_path / "runs").read()
    assert (shown["run"], headlines(shown)) == (None, ["The disk is nearly full"])


def test_a_journal_in_place_of_another_is_counted_anew(tmp_path):
    state, method = LiveState(tmp_path), Method().changed(identify={"fasta": ["proteins.fasta"]})
    for proteins in ("ABA", "C"):
        (tmp_path / "journal.sqlite").unlink(missing_ok=True)
        meta = first_meta(wire.RunStart(run="r").model_dump(), method.model_dump()) | {"started": proteins}
        journal = JournalWriter(tmp_path / "journal.sqlite", meta)
        for protein in proteins:
            journal.add_annotation(Annotation(0, None, "identify", protein=protein, accepted=True))
        journal.close({})
        assert state.read()["run"]["totals"]["Intact proteins"] == len(set(proteins))


@pytest.mark.slow
def test_the_port_can_be_chosen(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with (
            pytest.raises(ScanpilotError, match=f"{port}.*--dashboard-port"),
            showing(tmp_path, id, port=port),
        ):
            pass
    with showing(tmp_path, id, port=port):
        assert fetch(f"http://127.0.0.1:{port}/state")[0] == 200
        assert fetch(f"http://127.0.0.1:{port}/state", method="POST")[0] >= 400


@pytest.mark.slow
async def test_the_page_follows_a_run_and_a_pause_hides_no_alarm(sender, tmp_path):
    playwright = pytest.importorskip("playwright.async_api")
    chromium = shutil.which("chromium") or pytest.skip("it needs Chromium")
    expect, said, errors = playwright.expect, [], []
    expect.set_options(timeout=30_000)
    for index in range(4):
        sender.ask(one_peptide(index))
    async with playwright.async_playwright() as driver:
        # It may resolve no name, so the page cannot lean on the network.
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
        page = await (await driver.chromium.launch(executable_path=chromium, args=offline)).new_page()
        page.on("pageerror", lambda error: errors.append(error))
        banner, surveys = page.locator("#status div").first, page.locator("#totals dd").nth(1)
        with showing(tmp_path, said.append):
            await page.goto(said[0].split()[-1])
            await expect(surveys).to_have_text("4")
            await expect(page.locator("h1")).to_have_text(MARKUP)
            await expect(page.locator("#injected, img")).to_have_count(0)
            await expect(page.locator("#decisions tr")).not_to_have_count(0)

            await page.get_by_role("button", name="Pause").click()
            sender.ask(without_spray(4))
            await expect(banner).to_contain_text("Spray dropout")
            await expect(banner).to_have_class("bad")
            assert (await page.title(), await surveys.inner_text()) == ("Spray dropout \u00b7 scanpilot", "4")
            await page.keyboard.press("Space")
            await expect(surveys).to_have_text("5")

            sender.ask(one_peptide(5))
            await expect(surveys).to_have_text("6")
            await expect(page.locator("#status")).not_to_contain_text("Spray dropout")
        await expect(banner).to_contain_text("Stopped")
    assert errors == []


@pytest.mark.parametrize(("aborted", "headline"), [(False, "is finished"), (True, "stopped before its end")])
async def test_an_ended_run_says_how_and_where_its_report_is(sender, tmp_path, aborted, headline):
    sender.send("run_end", aborted=aborted)
    await sender.service.closed_journals()
    (folder,) = (each for each in tmp_path.iterdir() if each.is_dir())
    ending = LiveState(tmp_path).read()["run"]["ending"]
    assert headline in ending["headline"]
    assert (ending["is_whole"], ending["report"]) == (not aborted, str(folder / "report.html"))


async def test_skipped_scans_are_shown(tmp_path, compiled):
    sender = Sender(Joined(tmp_path))
    sender.start(deadline=True)
    sender.service.deliver_together([sender.scan_message(one_peptide(index)) for index in range(3)])
    await sender.end()
    run = LiveState(tmp_path).read()["run"]
    assert (run["totals"]["Skipped"], "survey scans skipped: 2" in run["troubles"]) == (2, True)
