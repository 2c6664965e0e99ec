import pickle
import shutil
import sqlite3
import zlib
from concurrent.futures import Future
from contextlib import closing
from pathlib import Path

import pytest

from scanpilot import Annotation
from scanpilot.formats import records
from scanpilot.formats.method_file import load_method
from scanpilot.journal.reader import Journal
from scanpilot.method import Method
from scanpilot.selection.engine import Engine
from scanpilot.selection.priorities.lists.targets import Target, TargetLists
from scanpilot.simulator.samples.sample import RECIPES, make_sample
from scanpilot.simulator.virtual.instrument import VirtualInstrument
from scanpilot.simulator.virtual.sequencer import Timing
from scanpilot.stream.health.metrics import Metrics
from scanpilot.stream.service import checkpoint, rerun
from tests.builders import PEPTIDES, accepted, direct, echo, mass_of, one_peptide, peptide_ion, survey
from tests.stream.joined import Joined, Sender


class Annotator:
    is_ready, has_died = True, False

    def submit(self, run, scan, request):
        future = Future()
        future.set_result([] if scan.is_survey else [Annotation(scan.index, scan.request_id, "refine")])
        return future


def acquire(sender, instrument, until_s):
    while instrument.rt_s < until_s:
        scan = instrument.acquire()
        for request_id, failure in instrument.take_failures():
            sender.send("outcome", request_id=request_id, outcome=failure)
        replies = [reply for reply in sender.scan(scan) if reply["type"] == "answer"]
        if replies:
            instrument.submit(records.to_answer(replies[0]).requests, 0.002)


async def interrupted(root, monkeypatch):
    monkeypatch.setattr(checkpoint, "SURVEYS_APART", 10)
    instrument = VirtualInstrument(make_sample(RECIPES["fast"], 30, 1), 1, Timing(0.6))
    sender = Sender(Joined(root, Method(), Annotator()))
    sender.start(lossless=True)
    acquire(sender, instrument, 15)
    sender.send("scan")
    await sender.service.runs.close()
    return sender, instrument


async def test_a_resume_goes_through_only_the_last_scans_and_loses_nothing(tmp_path, monkeypatch, compiled):
    sender, instrument = await interrupted(tmp_path, monkeypatch)
    analysed, analyze = [], Engine.analyze
    with monkeypatch.context() as patch:
        patch.setattr(
            Engine, "analyze", lambda *given, **named: analysed.append(1) or analyze(*given, **named)
        )
        sender.service = Joined(tmp_path, Method(), Annotator())
    assert 0 < len(analysed) < 10
    acquire(sender, instrument, 22)
    summary = await sender.end()
    with Journal(*tmp_path.iterdir()) as journal:
        assert rerun.verify(journal) == (summary["decisions"], [])
        assert journal.checkpoint() is None
    assert summary["annotations"] == summary["other_scans"] == len(instrument.isolations)
    assert (summary["malformed"], summary["answers"]) == (1, pytest.approx(22 / 0.62, abs=2))
    assert sum(summary["outcomes"].values()) == summary["decisions"]


class ProteinAnnotator(Annotator):
    def submit(self, run, scan, request):
        future = Future()
        found = Annotation(scan.index, scan.request_id, "identify", accepted=scan.index % 2 == 0)
        future.set_result([] if scan.is_survey else [found])
        return future


async def test_a_top_down_run_resumes_with_what_it_has_identified(tmp_path, monkeypatch, caplog, compiled):
    monkeypatch.setattr(checkpoint, "SURVEYS_APART", 5)
    method = load_method("top-down").changed(
        identify={"fasta": ["proteins.fasta"], "retry_activation": "ETD"}
    )
    instrument = VirtualInstrument(make_sample(RECIPES["proteins"], 40, 1), 1, Timing(2.0))
    sender = Sender(Joined(tmp_path, method, ProteinAnnotator()))
    sender.start(lossless=True)
    acquire(sender, instrument, 26)
    await sender.service.runs.close()
    with Journal(*tmp_path.iterdir()) as journal:
        assert journal.checkpoint()
        checkpoint.restore(journal, engine := Engine(method))
    assert engine.extensions[0].state.failed_charges
    sender.service = Joined(tmp_path, method, ProteinAnnotator())
    acquire(sender, instrument, 40)
    summary = await sender.end()
    assert "of no use" not in caplog.text
    with Journal(*tmp_path.iterdir()) as journal:
        assert rerun.verify(journal) == (summary["decisions"], [])


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("wrap", [lambda _: b"damaged", zlib.compress, checkpoint.sealed])
async def test_a_checkpoint_that_is_no_state_is_not_run_and_costs_only_time(
    tmp_path, monkeypatch, caplog, wrap
):
    sender, _ = await interrupted(root := tmp_path / "runs", monkeypatch)
    with closing(sqlite3.connect(*root.glob("*/journal.sqlite"))) as database, database:
        database.execute("UPDATE checkpoint SET state = ?", (wrap(pickle.dumps(Touches(tmp_path / "ran"))),))
    sender.service = Joined(root, Method())
    assert "of no use" in caplog.text
    assert not (tmp_path / "ran").exists()
    assert (await sender.end())["survey_scans"] > 20


def test_a_checkpoint_holds_what_close_out_and_the_lists_remember(compiled):
    method = Method().changed(search={"fasta": ["unread"]}, selection={"close_out_peptides": 1})
    lists = TargetLists([Target(None, mass_of(PEPTIDES[2]), start_s=0, end_s=100)])
    engine = Engine(method, lists)
    (request,) = engine.analyze(survey(0, peptide_ion(PEPTIDES[0], 2))).answer.requests
    engine.observe(echo(request))
    masses = {"P": [mass_of(PEPTIDES[1])]}
    found = Annotation(1, request.id, "search", matches=[accepted(PEPTIDES[0])], masses_by_protein=masses)
    engine.take_annotation(found)
    checkpoint.load(checkpoint.sealed(checkpoint.saved(engine, Metrics())), resumed := Engine(method, lists))
    scan = survey(2, *(peptide_ion(each, 2) for each in PEPTIDES))
    expected = engine.analyze(scan).answer
    assert resumed.analyze(scan).answer == expected != Engine(method, lists).analyze(scan).answer


async def test_an_unfinished_journal_of_version_1_is_upgraded_and_resumed(tmp_path, caplog, compiled):
    (folder := tmp_path / "run").mkdir()
    shutil.copyfile(Path(__file__).parents[2] / "data" / "journal-v1.sqlite", folder / "journal.sqlite")
    with closing(sqlite3.connect(folder / "journal.sqlite")) as database, database:
        database.execute("DELETE FROM meta WHERE key = 'summary'")
    with Journal(folder) as journal:
        before, method, run = (
            [cycle.answer for cycle in journal.cycles()],
            journal.method,
            journal.meta["run"],
        )
    sender = Sender(Joined(tmp_path, method), run=run)
    assert sender.ask(one_peptide(4))["requests"]
    assert (await sender.end())["survey_scans"] == 3
    assert "begun by scanpilot 0.1.0" in caplog.text
    with Journal(folder) as journal:
        assert [cycle.answer for cycle in journal.cycles()][:2] == before
        assert [len(cycle.candidates) > 0 for cycle in journal.cycles()] == [True] * 3
        assert [len(scan.mz) > 0 for _, scan in journal.scans()] == [True] * 4


async def test_a_checkpoint_of_other_code_with_the_same_version_is_not_used(tmp_path, monkeypatch, caplog):
    sender, _ = await interrupted(tmp_path, monkeypatch)
    monkeypatch.setattr(checkpoint, "_key", lambda: b"that of another build's kernel folder")
    sender.service = Joined(tmp_path, Method())
    assert "build of scanpilot saved it" in caplog.text
    assert (await sender.end())["survey_scans"] > 20


@pytest.mark.parametrize(("preset", "recipe"), [("n-glyco", "glyco"), ("silac", "silac")])
def test_a_checkpoint_holds_what_triggers_and_partners_remember(compiled, preset, recipe):
    method = load_method(preset)
    direct(
        instrument := VirtualInstrument(make_sample(RECIPES[recipe], 30, 1), 1), engine := Engine(method), 15
    )
    checkpoint.load(checkpoint.sealed(checkpoint.saved(engine, Metrics())), resumed := Engine(method))
    assert resumed.memory.allowance == engine.memory.allowance
    assert resumed.extensions[0].state == engine.extensions[0].state
    while not (scan := instrument.acquire()).is_survey:
        assert resumed.observe(scan) == engine.observe(scan)
    assert resumed.analyze(scan).answer == engine.analyze(scan).answer
