import threading

import pytest

from scanpilot import Precursor, Scan, ScanpilotError
from scanpilot.journal.reader import Journal
from scanpilot.method import Method
from scanpilot.stream.service import plugin_runner, rerun
from tests.builders import noise, one_peptide
from tests.processes import wait_for
from tests.stream.joined import Joined, Sender

pytestmark = pytest.mark.usefixtures("compiled")

SOUND = "rank = lambda c: c.intensity"
HANGING = "import time\nwhile True:\n  time.sleep(0.001)"


def started(tmp_path, source, deadline=False):
    (tmp_path / "mine.py").write_text(source)
    method = Method().changed(selection={"strategy": f"{tmp_path / 'mine.py'}:rank"})
    instrument = Sender(Joined(tmp_path / "runs", method))
    assert instrument.start(deadline=deadline)["type"] == "run_started"
    return instrument


def chooser(answer):
    is_plugins = answer["requests"][0]["reason"] == "plugin"
    assert ("plugin" in answer["cuts"]) != is_plugins
    return "plug-in" if is_plugins else "smart"


async def test_a_plugin_is_called_on_the_thread_that_loaded_it(tmp_path):
    source = (
        "import sqlite3\nmine = sqlite3.connect(':memory:')\nrank = lambda c: mine.execute('') and c.charge"
    )
    instrument = started(tmp_path, source)
    assert chooser(instrument.ask(one_peptide())) == "plug-in"
    await instrument.end()


@pytest.mark.parametrize(
    ("source", "problem"),
    [
        ("raise OSError('no licence server')", "no licence server"),
        ("class rank:\n  def __init__(self): exit(3)", "SystemExit"),
        (HANGING, "still being loaded"),
    ],
    ids=["raises", "exits", "hangs"],
)
async def test_a_plugin_that_fails_as_a_run_starts_is_loud_and_is_tried_again(
    tmp_path, monkeypatch, source, problem
):
    with monkeypatch.context() as patch:
        patch.setattr(plugin_runner, "REPLAY_WAIT_S", 0.0)
        instrument = started(tmp_path, source)
    run = instrument.service.runs.current
    wait_for(lambda: problem in run.analysis_problem)
    answers = [instrument.ask(one_peptide(0))]
    (tmp_path / "mine.py").write_text(SOUND)
    monkeypatch.setattr(plugin_runner, "HUNG_S", 0.0)
    answers.append(instrument.ask(one_peptide(1)))
    run._plugin._wait_s = 60.0
    answers.append(instrument.ask(one_peptide(2)))
    assert list(map(chooser, answers)) == ["smart", "smart", "plug-in"]
    assert not run.analysis_problem
    summary = await instrument.end()
    with Journal(run.folder) as journal:
        assert rerun.verify(journal, run_plugin=True) == (summary["decisions"], [])


async def test_a_plugin_that_hangs_at_a_scan_costs_no_answer_and_is_replaced(tmp_path, monkeypatch):
    source = "import time\ndef rank(c):\n  while c.rt_s == 0:\n    time.sleep(0.001)\n  return c.intensity"
    before = set(threading.enumerate())
    instrument = started(tmp_path, source)
    (hanging,) = (each for each in set(threading.enumerate()) - before if each.name == "plug-in")
    runner = instrument.service.runs.current._plugin
    wait_for(runner._loading.done)
    runner._wait_s = 0.01
    answers = [instrument.ask(one_peptide(index)) for index in (0, 1)]
    monkeypatch.setattr(plugin_runner, "HUNG_S", 0.0)
    answers.append(instrument.ask(one_peptide(2)))
    runner._wait_s = 60.0
    answers.append(instrument.ask(one_peptide(3)))
    assert list(map(chooser, answers)) == ["smart", "smart", "smart", "plug-in"]
    wait_for(lambda: not hanging.is_alive())
    await instrument.end()


async def test_a_plugin_that_spins_as_its_run_ends_is_stopped(tmp_path):
    before = set(threading.enumerate())
    instrument = started(tmp_path, HANGING)
    (spinning,) = (each for each in set(threading.enumerate()) - before if each.name == "plug-in")
    await instrument.end()
    wait_for(lambda: not spinning.is_alive())


def test_a_plugin_that_hangs_at_the_services_start_is_refused(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text("import threading\nthreading.Event().wait()")
    monkeypatch.setattr(plugin_runner, "FIRST_LOAD_S", 0.01)
    with pytest.raises(ScanpilotError, match="has not finished"):
        plugin_runner.check_plugin(f"{tmp_path / 'mine.py'}:rank")


async def test_a_slow_hook_misses_scans_and_the_journal_still_verifies(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(plugin_runner, "SLOW_HOOK_S", 0.0)
    monkeypatch.setattr(plugin_runner, "HOOKS_SHARE", 1e-9)
    (tmp_path / "mine.py").write_text("class Mine:\n  def on_ms2(self, f): return f.follow_up()")
    method = Method().changed(selection={"strategy": f"{tmp_path / 'mine.py'}:Mine"})
    instrument = Sender(Joined(tmp_path / "runs", method))
    instrument.start(deadline=True, kinds=["ms2"])
    instrument.ask(one_peptide())
    scans = [Scan(at, 0.1, 2, *noise(), precursor=Precursor(500.0 + at, 2)) for at in (1, 2, 3)]
    assert [len(instrument.scan(scan)) for scan in scans] == [1, 0, 0]
    await instrument.end()
    assert "too slow for every MS2 scan" in caplog.text
    with Journal(*(tmp_path / "runs").iterdir()) as journal:
        assert rerun.verify(journal, run_plugin=True)[1] == []
