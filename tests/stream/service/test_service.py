import asyncio
import json
from dataclasses import replace

import msgpack
import pytest

from scanpilot import Client, Precursor, Scan, ScanpilotError, __version__
from scanpilot.journal.reader import Journal
from scanpilot.method import Method
from scanpilot.report.export import export_results
from scanpilot.selection.engine import Engine
from scanpilot.stream.service.rerun import verify
from scanpilot.stream.service.server import Service
from tests.builders import PEPTIDES, many_peptides, mass_of, noise, one_peptide, read_table
from tests.processes import free_addresses, until
from tests.stream.joined import Joined, Sender


async def test_a_run_is_answered_and_journaled(client, tmp_path):
    await client.start_run("../first run", deadline=False)
    first = one_peptide(faims_cv=-45.0, scan_range_mz=(300.0, 1500.0))
    (request,) = (await client.ask(first)).requests
    assert (request.mono_mass, request.faims_cv) == (pytest.approx(mass_of(PEPTIDES[0]), abs=0.002), -45)
    assert request.expires_rt_s == 5
    echo = Scan(1, 0.1, 2, *noise(), precursor=Precursor(582.3, 2), request_id=request.id, expires_rt_s=5.0)
    client.send(echo)
    client.settle((await client.ask(one_peptide(2))).requests[0].id, "expired")
    await client.ask(one_peptide(3))
    summary = await client.end_run()
    assert summary["outcomes"] == {"acquired": 1, "expired": 1, "unknown": 1}

    (folder,) = tmp_path.iterdir()
    export_results(folder)
    assert json.loads((folder / "summary.json").read_text()).items() >= summary.items()
    assert [row["survey_index"] for row in read_table(folder / "decisions.tsv")] == ["0", "2", "3"]
    with Journal(folder) as journal:
        assert (journal.method, journal.meta["scanpilot"]) == (Method(), __version__)
        cycles, stored = list(journal.cycles()), [scan for _, scan in journal.scans()]
    assert [cycle.outcomes for cycle in cycles] == [["acquired"], ["expired"], ["unknown"]]
    assert cycles[0].answer.requests == [request]
    assert cycles[0].answer.latency_ms > 0
    assert (stored[0].channel, stored[0].intensity.tolist()) == (first.channel, first.intensity.tolist())
    assert (stored[1].precursor, stored[1].expires_rt_s) == (echo.precursor, 5)


async def test_live_and_offline_engines_agree(client, scans):
    await client.start_run(deadline=False)
    engine = Engine(Method())
    for scan in [scan for scan in scans if scan.is_survey][:15]:
        assert (await client.ask(scan)).requests == engine.analyze(scan).answer.requests


async def test_an_instrument_that_starts_first_loses_no_scan(start_service):
    addresses = free_addresses()

    client = Client(*addresses)

    async def instrument():
        async with client:
            await client.start_run()
            return await client.ask(one_peptide())

    early = asyncio.create_task(instrument())
    await until(lambda: hasattr(client, "_sockets") and client._sockets.seq > 3)
    await start_service(addresses=addresses)
    assert (await early).survey_index == 0


async def test_no_service_is_a_clear_error():
    with pytest.raises(ScanpilotError, match="no reply from a service"):
        async with Client(*free_addresses(), timeout_s=0.2):
            pass


async def test_under_a_backlog_the_newest_scan_of_each_channel_wins(tmp_path, compiled):
    instrument = Sender(Joined(tmp_path))
    instrument.start(deadline=True)
    backlog = [
        instrument.scan_message(one_peptide(index, faims_cv=cv))
        for index, cv in enumerate([-45.0, -65.0, -45.0, -45.0])
    ]
    answers = instrument.service.deliver_together(backlog)
    assert [answer["status"] for answer in answers] == ["superseded", "ok", "superseded", "ok"]
    assert (await instrument.end())["superseded"] == 2


async def test_a_missed_budget_is_reported(start_service):
    async with Client(*await start_service(Method().changed(service={"budget_ms": 1e-6}))) as client:
        await client.start_run()
        answer = await client.ask(one_peptide())
        assert answer.late
        assert "fourier" in answer.cuts
        assert (await client.end_run())["late"] == 1


async def test_busy_polling_lasts_as_long_as_its_run(start_service, monkeypatch):
    turns, stay_awake = [], Service._stay_awake
    monkeypatch.setattr(Service, "_stay_awake", lambda *arguments: turns.append(stay_awake(*arguments)))
    async with Client(*await start_service(Method().changed(service={"busy_poll": True}))) as client:
        await client.start_run()
        assert (await client.ask(one_peptide())).requests
        await client.end_run()
        await client.sync()
        during = len(turns)
        await client.sync()
    assert len(turns) == during > 2


async def test_a_fault_in_analysis_costs_one_answer(client, monkeypatch, caplog):
    await client.start_run()
    with monkeypatch.context() as patch:
        patch.setattr(Engine, "analyze", lambda *_, **__: 1 / 0)
        assert (await client.ask(one_peptide())).status == "failed"
    assert (await client.ask(one_peptide(1))).requests
    assert "ZeroDivisionError" in caplog.text


async def test_a_second_instrument_cannot_take_over_a_run(client, addresses):
    await client.start_run("precious")
    async with Client(*addresses) as other:
        with pytest.raises(ScanpilotError, match="busy with the run 'precious'"):
            await other.start_run()
    assert (await client.ask(one_peptide())).requests


async def test_runs_back_to_back_each_have_a_journal_and_a_fresh_memory(client, tmp_path):
    for _ in range(3):
        await client.start_run("same name")
        assert (await client.ask(one_peptide())).requests[0].id == 1
    await client.end_run()
    assert len(list(tmp_path.glob("*/journal.sqlite"))) == 3


async def test_a_bare_client_with_unknown_fields_and_types(bare):
    bare.send("from_the_future", b"x")
    bare.send_scan(one_peptide(7), colour="blue", faims_cv=None)
    answer = await bare.receive("answer")
    assert (answer["survey_index"], answer["ack"], answer["to"], answer["run"]) == (7, bare.seq, "bare", "r1")
    assert answer["requests"][0]["charge"] == 2
    assert (await bare.receive("heartbeat"))["run"] == "r1"
    assert (await bare.end())["malformed"] == 0


async def test_malformed_messages_are_counted_and_skipped(bare):
    scan = one_peptide()
    for frame in (b"", b"\xc1", msgpack.packb([1]), msgpack.packb({"v": 2}), b"\x91" * 5000):
        bare.out.send(frame)
    bare.send("scan", index=0, rt_s=0, ms_level=1)
    bare.send("scan", b"12345678", b"123", index=0, rt_s=0, ms_level=1)
    bare.send_scan(scan, rt_s=float("nan"))
    bare.send_scan(scan, ms_level="1")
    assert "msgpack" in (await bare.receive("error"))["message"]
    bare.send_scan(replace(scan, index=9))
    assert (await bare.receive("answer"))["survey_index"] == 9
    summary = await bare.end()
    assert (summary["malformed"], summary["answers"], summary["lost"]) == (9, 1, 0)


async def test_gaps_duplicates_and_scans_out_of_order(bare):
    bare.seq += 3
    bare.send_scan(one_peptide(5))
    await bare.receive("answer")
    bare.seq -= 1
    bare.send_scan(one_peptide(5))
    bare.send_scan(replace(one_peptide(5), index=4, rt_s=4.0))
    assert (await bare.receive("answer"))["status"] == "ok"
    summary = await bare.end()
    assert (summary["lost"], summary["duplicates"], summary["answers"]) == (3, 1, 2)
    bare.send_scan(one_peptide(6))
    assert (await bare.receive("error"))["code"] == "run_ended"


async def test_a_service_of_the_first_release_is_told_expired_for_superseded(client):
    await client.start_run()
    (request,) = (await client.ask(one_peptide())).requests
    client.method = {}
    client.settle(request.id, "superseded")
    assert (await client.end_run())["outcomes"] == {"expired": 1}


async def test_a_continuation_follows_its_answer_and_the_journal_verifies(client, tmp_path):
    heard = []
    client.on_continuation = heard.append
    await client.start_run(continuations=True)
    for index in range(3):
        client.ask(many_peptides(index), slots=50).add_done_callback(lambda done: heard.append(done.result()))
        await client.sync()
    await client.end_run()
    assert [(each.survey_index, each.is_continued) for each in heard] == [
        (index, is_first) for index in range(3) for is_first in (True, False)
    ]
    requests = [request for each in heard for request in each.requests]
    (folder,) = tmp_path.iterdir()
    with Journal(folder) as journal:
        assert [request for cycle in journal.cycles() for request in cycle.answer.requests] == requests
        assert verify(journal) == (len(requests), [])


async def test_after_a_fault_in_the_second_part_the_first_is_journaled_and_continued(tmp_path, monkeypatch):
    def fail(*_):
        raise ValueError("no second part")

    monkeypatch.setattr("scanpilot.selection.parts._reopen", fail)
    instrument = Sender(Joined(tmp_path, Method()))
    instrument.start(continuations=True, deadline=True)
    instrument.scan(many_peptides(), slots=50)
    first, rest = (each for each in instrument.service.sent if each["type"] in ("answer", "continuation"))
    assert (rest["requests"], "no second part" in rest["note"]) == ([], True)
    await instrument.end()
    with Journal(*tmp_path.iterdir()) as journal:
        (cycle,) = journal.cycles()
    assert [each.id for each in cycle.answer.requests] == [each["id"] for each in first["requests"]] != []


async def test_a_method_for_high_charges_alone_warms_up(start_service):
    high = {"min_charge": 7, "max_charge": 8}
    async with Client(*await start_service(Method().changed(detector=high, selection=high))) as client:
        await client.start_run()
        assert (await client.ask(one_peptide())).status == "ok"
