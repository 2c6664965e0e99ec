import os
import shutil
from contextlib import closing
from types import SimpleNamespace

from scanpilot.journal.disk import DiskWatch, keep_within


def test_the_oldest_reported_journals_go_and_nothing_else(tmp_path):
    for age, name in enumerate(["latest", "recent", "old", "unreported", "listed", "oldest"]):
        (folder := tmp_path / name).mkdir()
        (folder / "journal.sqlite").write_bytes(bytes(1000))
        os.utime(folder / "journal.sqlite", (1e9 - age, 1e9 - age))
        if name != "unreported":
            (folder / "report.html").touch()
    keep_within(tmp_path, 2500, spared=[str(tmp_path / "listed")])
    kept = {path.parent.name for path in tmp_path.glob("*/journal.sqlite")}
    assert kept == {"latest", "recent", "unreported", "listed"}
    assert len(list(tmp_path.glob("*/report.html"))) == 5


def test_a_filling_disk_is_a_problem_before_it_is_full(tmp_path, monkeypatch, caplog):
    for free, problem in ((5e10, ""), (1.5e9, "1,500 MB are left")):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, free=free: SimpleNamespace(free=free))
        with closing(DiskWatch(tmp_path)) as disk:
            assert problem in disk.problem
            assert bool(disk.problem) == bool(problem) == ("nearly full" in caplog.text)
