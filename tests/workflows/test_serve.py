import os
import shutil
import time
from types import SimpleNamespace

from scanpilot.journal import disk
from scanpilot.workflows.serve import taking_over
from tests.stream.joined import TOPN, Joined


def reported_run(folder, written_at):
    folder.mkdir()
    (folder / "report.html").touch()
    (journal := folder / "journal.sqlite").write_bytes(bytes(1000))
    os.utime(journal, (written_at, written_at))
    return journal


def test_the_limit_frees_a_full_disk_on_which_no_run_is_recorded(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "CHECK_S", 0.01)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
    oldest, older = reported_run(tmp_path / "a", 1e9), reported_run(tmp_path / "b", 1e9 + 1)
    service = SimpleNamespace(runs=Joined(tmp_path).runs, method=TOPN)
    with taking_over(tmp_path, service, keep_gb=None):
        assert oldest.exists()
    with taking_over(tmp_path, service, keep_gb=1500e-9):
        assert (oldest.exists(), older.exists()) == (False, True)
        latest = reported_run(tmp_path / "c", 1e9 + 2)
        deadline = time.monotonic() + 10
        while older.exists() and time.monotonic() < deadline:
            time.sleep(0.01)
    assert (older.exists(), latest.exists()) == (False, True)
