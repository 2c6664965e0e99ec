import threading
import time

import pytest

from scanpilot import ScanpilotError
from scanpilot.method import Method
from scanpilot.selection import plugin as plugins
from scanpilot.selection.engine import Engine
from tests.builders import PEPTIDES, mass_of, one_peptide, peptide_ion, survey

A, B, C = PEPTIDES[:3]
SCAN = survey(0, peptide_ion(A, 2, 1e6), peptide_ion(B, 3, 3e6), peptide_ion(C, 2, 2e6))


def plugin(tmp_path, source, name="rank"):
    (tmp_path / "mine.py").write_text(source)
    return Engine(Method().changed(selection={"strategy": f"{tmp_path / 'mine.py'}:{name}"}))


def test_a_plugin_ranks_and_declines(tmp_path):
    engine = plugin(
        tmp_path, "class rank:\n  def __call__(self, c):\n    return (c.charge == 2) / c.intensity"
    )
    masses = [request.mono_mass for request in engine.analyze(SCAN).answer.requests]
    assert masses == pytest.approx([mass_of(A), mass_of(C)], abs=0.003)


def test_a_plugin_is_called_on_the_thread_that_loaded_it(tmp_path):
    source = (
        "import sqlite3\nmine = sqlite3.connect(':memory:')\nrank = lambda c: mine.execute('') and c.charge"
    )
    assert not plugin(tmp_path, source).analyze(SCAN).fault


@pytest.mark.parametrize("body", ["1 / 0", "[1.0]", "exit()"])
def test_a_failing_plugin_is_loud_and_decisions_go_on(tmp_path, body):
    analysis = plugin(tmp_path, f"rank = lambda c: {body}").analyze(SCAN)
    assert len(analysis.answer.requests) == 3
    assert "the plug-in strategy failed" in analysis.fault


def test_a_missing_plugin_is_refused(tmp_path):
    with pytest.raises(ScanpilotError, match="did you mean 'rank'"):
        plugin(tmp_path, "def rank(c): ...", "rnak")


def test_a_plugin_that_hangs_costs_no_answer_and_is_replaced(tmp_path, monkeypatch):
    source = "import time\ndef rank(c):\n  while c.rt_s == 0:\n    time.sleep(0.001)\n  return c.intensity"
    before = set(threading.enumerate())
    engine = plugin(tmp_path, source)
    (hanging,) = set(threading.enumerate()) - before
    with monkeypatch.context() as patch:
        patch.setattr(plugins, "LIVE_WAIT_S", 0.01)
        answers = [engine.analyze(one_peptide(index), 10.0).answer for index in (0, 1)]
    monkeypatch.setattr(plugins, "HUNG_S", 0.0)
    answers += [engine.analyze(one_peptide(index)).answer for index in (2, 3)]
    assert [("plugin" in answer.cuts, answer.requests[0].reason == "plugin") for answer in answers] == [
        *[(True, False)] * 3,
        (False, True),
    ]
    deadline = time.monotonic() + 20
    while hanging.is_alive() and time.monotonic() < deadline:
        time.sleep(0.01)
    assert not hanging.is_alive()
