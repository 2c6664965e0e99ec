import sqlite3
from contextlib import closing

import numpy as np
import pytest

from scanpilot import ScanpilotError
from scanpilot.journal import writer as writing
from scanpilot.journal.reader import Journal
from scanpilot.journal.writer import JournalWriter
from scanpilot.method import Method
from tests.builders import survey


def new_journal(tmp_path):
    return JournalWriter(tmp_path / "journal.sqlite", {"method": Method().model_dump()})


def test_a_journal_is_never_overwritten(tmp_path):
    new_journal(tmp_path).close({})
    with pytest.raises(ScanpilotError, match="cannot create the journal"):
        new_journal(tmp_path)


def test_a_newer_journal_and_a_foreign_file_are_refused(tmp_path):
    new_journal(tmp_path).close({})
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(ScanpilotError, match="upgrade scanpilot"):
        Journal(tmp_path)
    (tmp_path / "journal.sqlite").write_text("notes" * 100)
    with pytest.raises(ScanpilotError, match="cannot be read as a scanpilot journal"):
        Journal(tmp_path)


def test_a_slow_disk_costs_points_and_is_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "MAX_BACKLOG_BYTES", 5000)
    monkeypatch.setattr(writing, "FLUSH_S", 60)
    journal, summary = new_journal(tmp_path), {}
    for index in range(3):
        journal.add_scan(survey(index))
    journal.close(summary)
    assert summary == {"journal_dropped": 1}
    with Journal(tmp_path) as read:
        assert [len(scan.mz) > 0 for _, scan in read.scans()] == [True, True, False]


def test_a_scan_with_numpy_numbers_is_written(tmp_path):
    journal, summary = new_journal(tmp_path), {}
    journal.add_scan(survey(0, rt_s=np.float64(2.5), number=np.int64(7), faims_cv=np.float32(-45)))
    journal.close(summary)
    with Journal(tmp_path) as read:
        assert (read.scan(1).rt_s, read.scan(1).number, summary["journal_dropped"]) == (2.5, 7, 0)
