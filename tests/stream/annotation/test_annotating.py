"""A run and its analyzers' process."""

import threading
from concurrent.futures import Future
from contextlib import closing

import pytest

from scanpilot.method import Method
from scanpilot.request import Annotation
from scanpilot.stream.annotation import annotating
from scanpilot.stream.annotation.process import AnnotationProcess
from scanpilot.stream.health.monitoring import health
from scanpilot.stream.service import live_run
from tests.builders import one_peptide
from tests.peptides import fragment_scan, proteome, tryptic, write_fasta
from tests.stream.joined import Joined, Sender

PROTEINS = proteome()
PEPTIDE = next(each for each in tryptic(list(PROTEINS)[:1]) if len(each) > 9)


class FindingNothing:
    is_ready, has_died = True, False

    def __init__(self):
        self.held = None

    def submit(self, run, scan, request):
        if self.held:
            return self.held
        future = Future()
        future.set_result([] if scan.is_survey else [Annotation(scan.index, None, "search")])
        return future

    def restart(self):
        self.has_died = False


async def test_health_shows_for_a_while_that_the_analyzers_died(tmp_path, monkeypatch):
    service = Joined(tmp_path, annotator=(analyzers := FindingNothing()))
    (instrument := Sender(service)).start()
    assert health(service.monitored()).status == 200
    analyzers.has_died = True
    service.wait(1)
    assert b"process died" in health(service.monitored()).body
    monkeypatch.setattr(annotating, "RECENT_S", 0.0)
    assert health(service.monitored()).status == 200
    assert (await instrument.end())["faults"] == 1


async def test_a_search_that_finds_nothing_warns_once(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(live_run, "FRUITLESS_SCANS", 2)
    (instrument := Sender(Joined(tmp_path, annotator=FindingNothing()))).start()
    for index in range(4):
        instrument.scan(fragment_scan(index, [PEPTIDE]))
    await instrument.end()
    assert caplog.text.count("check the organism") == 1


async def test_a_lossless_runs_wait_for_the_analyzers_is_no_latency(tmp_path, compiled):
    (instrument := Sender(Joined(tmp_path, annotator=(analyzers := FindingNothing())))).start(lossless=True)
    analyzers.held = held = Future()
    instrument.scan(fragment_scan(0, [PEPTIDE]))
    threading.Timer(0.5, held.set_result, [[]]).start()
    instrument.ask(one_peptide(1))
    assert (await instrument.end())["stages_ms"]["decode"]["max"] < 250


@pytest.mark.slow
def test_the_process_keeps_its_database_and_says_what_it_lacks_or_forgets(tmp_path, caplog):
    fasta = write_fasta(tmp_path / "proteins.fasta", PROTEINS)
    method = Method().changed(selection={"close_out_peptides": 1}, ms3={"trigger": "identified"})
    with closing(AnnotationProcess(method.searching([fasta]))) as process:
        process.wait_until_ready()
        assert "no MS3 scan can be drawn" in caplog.text
        fasta.unlink()
        (annotation,) = process.submit("later", fragment_scan(1, [PEPTIDE]), None).result()
        assert annotation.matches[0].peptide == PEPTIDE
        process.restart()
    assert "learned error rates and close-out counts" in caplog.text
