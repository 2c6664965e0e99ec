import base64
import json
import struct
from pathlib import Path

import msgpack
import pytest

from scanpilot import Precursor, Scan, ScanpilotError
from scanpilot.formats import records
from scanpilot.journal.reader import Journal
from scanpilot.method import Method, Rule
from scanpilot.selection.state.channels import ChannelMemory
from scanpilot.stream.health.monitoring import health
from scanpilot.stream.service import rerun
from tests.builders import PEPTIDES, echo, invoke, noise, one_peptide, peptide_ion, survey
from tests.stream.joined import TOPN, Joined, Sender

pytestmark = pytest.mark.usefixtures("compiled")
STAGED = TOPN.changed(
    fragmentation={"stepped_energies": [25, 35], "agc_target": 5e4}, ms3={"trigger": "every"}
)


@pytest.fixture
async def instrument(tmp_path):
    sender = Sender(Joined(tmp_path, STAGED))
    yield sender
    await sender.service.runs.close()


@pytest.mark.parametrize("wrong", [{"seq": "one"}, {"v": 2}, {"type": None}])
def test_an_error_about_an_envelope_is_addressed_to_its_sender(instrument, wrong):
    Sender(instrument.service, "other").send("heartbeat")
    (error,) = instrument.send("heartbeat", **wrong)
    assert (error["to"], error["code"]) == ("first", "malformed")


def test_an_error_about_a_message_without_a_sender_goes_to_the_last_heard(instrument):
    instrument.send("heartbeat")
    assert [instrument.service.deliver(frame)[0]["to"] for frame in (b"\xc1", msgpack.packb({"v": 1}))] == [
        "first"
    ] * 2


async def test_an_unknown_analyzer_costs_no_scan(instrument, caplog):
    instrument.start()
    assert instrument.ask(one_peptide(0), analyzer="astral")["requests"]
    assert instrument.ask(one_peptide(1), analyzer="ITMS")["requests"][0]["kind"] == "zoom"
    assert "'astral' is unknown" in caplog.text


async def test_a_client_of_version_1_sees_only_version_1(instrument, caplog):
    instrument.start()
    answer = instrument.ask(one_peptide())
    assert tuple(answer["requests"][0]) == records.REQUEST_FIELDS
    assert instrument.scan(echo(records.to_answer(answer).requests[0])) == []
    assert "[ms3] has no effect" in caplog.text


async def test_stages_and_follow_ups_reach_a_client_that_declares_them_and_the_journal(instrument, tmp_path):
    instrument.start(kinds=["ms2", "ms3", "of_the_future"])
    (ms2,) = records.to_answer(instrument.ask(one_peptide())).requests
    (reply,) = instrument.scan(echo(ms2))
    (ms3,) = records.to_answer(reply).requests
    assert (reply["type"], reply["ms_level"], reply["ack"]) == ("follow_up", 2, None)
    assert [(len(stage.windows), stage.energies) for stage in ms3.stages] == [(1, (25, 35)), (10, (55,))]
    first, *others = ms3.precursors
    instrument.scan(
        Scan(2, 0.2, 3, *noise(), precursor=first, other_precursors=tuple(others), request_id=ms3.id)
    )
    assert (await instrument.end())["outcomes"] == {"acquired": 2}
    with Journal(*tmp_path.iterdir()) as journal:
        assert [answer.requests for answer in journal.deciding_answers()] == [[ms2], [ms3]]
        assert journal.scan(3).precursors == ms3.precursors
        assert isinstance(journal.scan(3).other_precursors[0], Precursor)
        assert rerun.verify(journal) == (2, [])


def test_an_instruments_problem_stands_until_it_is_withdrawn_or_unheard(instrument):
    dispatcher, seen = instrument.service.dispatcher, []
    for problem, wait_s in (("Tune is gone", 1), (None, 1), ("Tune is gone", 6)):
        instrument.send("heartbeat", problem=problem)
        instrument.service.wait(wait_s)
        seen.append(dispatcher.instrument_problem)
    assert seen == ["Tune is gone", "", ""]


async def test_a_failing_plugin_is_a_problem_of_health_for_as_long_as_it_fails(tmp_path):
    (tmp_path / "mine.py").write_text("rank = lambda c: c.intensity * (1 // int(c.rt_s))")
    sender = Sender(
        Joined(tmp_path / "runs", TOPN.changed(selection={"strategy": f"{tmp_path / 'mine.py'}:rank"}))
    )
    sender.start()
    statuses = []
    for index in (0, 1):
        sender.ask(one_peptide(index))
        statuses.append(health(sender.service.monitored()).status)
    await sender.end()
    assert statuses == [503, 200]


async def test_verify_runs_a_journals_plugin_only_when_told_to(tmp_path):
    (tmp_path / "mine.py").write_text(
        f"open({str(tmp_path / 'ran')!r}, 'w').close()\nrank = lambda c: c.intensity"
    )
    sender = Sender(
        Joined(tmp_path / "runs", TOPN.changed(selection={"strategy": f"{tmp_path / 'mine.py'}:rank"}))
    )
    sender.start()
    sender.ask(one_peptide())
    await sender.end()
    (tmp_path / "ran").unlink()
    (folder,) = (tmp_path / "runs").iterdir()
    with pytest.raises(ScanpilotError, match="--run-plugin"):
        invoke("verify", folder)
    assert not (tmp_path / "ran").exists()
    assert "came out the same" in invoke("verify", folder, "--run-plugin")


async def test_a_client_of_version_1_is_told_only_the_settings_that_it_knows(instrument):
    entries = map(
        json.loads, (Path(__file__).parents[2] / "data" / "exchange-v1.jsonl").read_text().splitlines()
    )
    headers = [msgpack.unpackb(base64.b64decode(entry["frames"][0])) for entry in entries]
    then, now = next(each["method"] for each in headers if "method" in each), instrument.start()["method"]
    for method in (then, now):
        method.update({name: sorted(table) for name, table in method.items() if isinstance(table, dict)})
    assert now == then


async def test_a_fault_after_the_answer_has_left_draws_no_second_answer(instrument, monkeypatch, caplog):
    instrument.start()
    monkeypatch.setattr(ChannelMemory, "add_attempts", lambda *_: 1 / 0)
    (answer,) = instrument.scan(one_peptide())
    assert (answer["status"], len(answer["requests"])) == ("ok", 1)
    assert "ZeroDivisionError" in caplog.text


@pytest.mark.parametrize("analyzer", ["orbitrap", "ion_trap"])
async def test_records_give_the_same_requests_as_maps(tmp_path, analyzer):
    method = Method(fragmentation=STAGED.fragmentation, rules=(Rule(min_charge=3, activation="ETD"),))
    mz, heights = peptide_ion(PEPTIDES[3], 2)
    scan = survey(0, (mz, heights), (mz + 1.73, 0.8 * heights), peptide_ion(PEPTIDES[5], 3))
    answers = []
    for as_records in (False, True):
        sender = Sender(Joined(tmp_path / str(as_records), method))
        sender.start(kinds=["ms2", "zoom"], request_records=as_records)
        header = sender.ask(scan, analyzer=analyzer, slots=2)
        assert bool(header["requests"]) != as_records
        frames = sender.service.last_frames
        answers.append(records.to_answer(header, frames).requests)
        await sender.service.runs.close()
    assert answers[0] == answers[1]
    if analyzer == "orbitrap":
        assert {(each.activation, len(each.companions)) for each in answers[1]} == {("HCD", 1), ("ETD", 0)}
    else:
        assert [(each.kind, each.mono_mass) for each in answers[1]] == [("zoom", None), ("ms2", None)] * 2
    rows, companions = frames
    first = struct.unpack("<2q3dqdq6dq", rows[:120])
    assert (first[0], first[2], first[-1]) == (1, answers[0][0].isolation_mz, answers[0][0].peptide)
    with pytest.raises(ScanpilotError, match="malformed"):
        records.to_answer(header, [rows[:-1], companions])
