"""Writing the journal: one SQLite file with all that a run received and decided. See docs/files.md."""

import itertools
import json
import logging
import sqlite3
import threading
import time
import zlib
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from scanpilot._version import __version__
from scanpilot.errors import OutputError
from scanpilot.formats.records import annotation_fields
from scanpilot.journal import rows
from scanpilot.journal.packing import ZLIB_LEVEL, pack_records
from scanpilot.journal.schema import upgrade
from scanpilot.request import Annotation, Answer, Outcome
from scanpilot.scan import Scan
from scanpilot.selection.verdicts import CANDIDATE, REASONS, CandidateRecords

log = logging.getLogger(__name__)

FLUSH_S = 0.4
# Past this much unwritten data, scans are recorded without their points; past twice as much, not at all.
MAX_BACKLOG_BYTES = 256 * 2**20
ROW_BYTES = 1000
# Small pages would be left a fifth empty by the rows of fragment scans.
PRAGMAS = "PRAGMA page_size = 16384; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"

Write = Callable[[sqlite3.Connection], object]


def first_meta(run_start: dict[str, Any], method: dict[str, Any]) -> dict[str, Any]:
    return {**run_start, "scanpilot": __version__, "method": method, "started": datetime.now(UTC).isoformat()}


def _open(path: Path, append: bool) -> tuple[sqlite3.Connection, int]:
    """Return the database and the id of its last scan. A new file that cannot be set up is removed again."""
    path.touch(exist_ok=append)
    database = sqlite3.connect(path, check_same_thread=False)
    try:
        database.executescript(PRAGMAS)
        upgrade(database)
        database.execute("DELETE FROM meta WHERE key = 'summary'")
        return database, database.execute("SELECT coalesce(max(id), 0) FROM scans").fetchone()[0]
    except sqlite3.Error:
        database.close()
        for suffix in () if append else ("", "-wal", "-shm", "-journal"):
            Path(f"{path}{suffix}").unlink(missing_ok=True)
        raise


class JournalWriter:
    """Takes records at once and writes them on a thread of its own.

    A failed write is logged and counted in `dropped`; it never reaches the caller. With no path, there is
    nowhere to write, and every record is counted so.
    """

    def __init__(
        self, path: Path | None, meta: dict[str, Any], lossless: bool = False, append: bool = False
    ) -> None:
        self.path = path
        self._lossless = lossless
        self._database: sqlite3.Connection | None = None
        self.scan_id = 0
        try:
            if path:
                self._database, self.scan_id = _open(path, append)
        except (OSError, sqlite3.Error) as error:
            cause = getattr(error, "strerror", error)
            raise OutputError(f"cannot create the journal {path}: {cause}") from None
        # Orders the feedback that comes between two scans, also across a restart.
        self._steps = itertools.count(len(meta.get("resumed_after", ())) << 32)
        self._queue: deque[tuple[Write, int]] = deque()
        # Each count has one thread that changes it.
        self._queued_bytes = self._done_bytes = self._shed = self._failed = 0
        self._wake = threading.Event()
        self._closing = False
        self.set_meta(**meta, candidate_type=CANDIDATE.descr, verdicts=REASONS)
        self._flush()
        self._thread = threading.Thread(target=self._work, name="journal", daemon=True)
        self._thread.start()

    @property
    def dropped(self) -> int:
        return self._shed + self._failed

    def _backlog_bytes(self) -> int:
        return self._queued_bytes - self._done_bytes

    def _put(self, write: Write, size: int = 0) -> None:
        if self._database is None or self._backlog_bytes() > 2 * MAX_BACKLOG_BYTES:
            self._shed += 1
            return
        self._queued_bytes += size + ROW_BYTES
        self._queue.append((write, size + ROW_BYTES))

    def _insert(self, table: str, make_rows: Callable[[], list[rows.Row]], size: int = 0) -> None:
        """The rows are made on the journal's thread too."""
        self._put(lambda database: rows.insert(database, table, make_rows()), size)

    def set_meta(self, **values: Any) -> None:
        self.set_meta_json(**{key: json.dumps(value) for key, value in values.items()})

    def set_meta_json(self, **texts: str) -> None:
        pairs = list(texts.items())
        self._put(lambda database: database.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", pairs))

    def add_scan(self, scan: Scan) -> None:
        while self._lossless and self._backlog_bytes() > MAX_BACKLOG_BYTES:
            self._wake.set()
            time.sleep(0.01)
        self.scan_id = scan_id = self.scan_id + 1
        if drops_points := self._backlog_bytes() > MAX_BACKLOG_BYTES:
            scan = replace(scan, mz=np.empty(0), intensity=np.empty(0))
            self._shed += 1
        self._insert("scans", lambda: [rows.scan_row(scan_id, scan, drops_points)], 16 * len(scan.mz))

    def add_answer(
        self,
        answer: Answer,
        *,
        candidates: CandidateRecords | None = None,
        list_matches: CandidateRecords | None = None,
        slots: int | None = None,
        time_left_ms: float | None = None,
    ) -> None:
        """Record the answer to the survey scan that was added last, or a follow-up of any scan."""
        scan_id = self.scan_id

        def write(database: sqlite3.Connection) -> None:
            rows.insert(database, "requests", rows.request_rows(scan_id, answer))
            if answer.ms_level == 1:
                row = rows.answer_row(scan_id, answer) | {"slots": slots, "time_left_ms": time_left_ms}
                for column, values in (("packed_candidates", candidates), ("list_matches", list_matches)):
                    row[column] = None if values is None else pack_records(values)
                rows.insert(database, "answers", [row])

        self._put(write, 0 if candidates is None else candidates.nbytes)

    def add_outcomes(self, outcomes: list[tuple[int, Outcome]]) -> None:
        values = [(outcome, self.scan_id, next(self._steps), request_id) for request_id, outcome in outcomes]
        update = "UPDATE requests SET outcome = ?, settled_after_scan_id = ?, settled_step = ? WHERE id = ?"
        self._put(lambda database: database.executemany(update, values))

    def add_annotation(self, annotation: Annotation) -> None:
        row = {
            "after_scan_id": self.scan_id,
            "step": next(self._steps),
            "scan_index": annotation.scan_index,
            "source": annotation.source,
        }
        self._insert(
            "annotations", lambda: [row | {"body": rows.compact_json(annotation_fields(annotation))}]
        )

    def add_event(self, message: str) -> None:
        text = message.encode(errors="replace").decode()
        row = {"after_scan_id": self.scan_id, "unix_time_s": time.time(), "message": text}
        self._insert("events", lambda: [row])

    def set_checkpoint(self, state: bytes | None) -> None:
        """Keep the run's state as of the last scan, in place of any earlier one."""
        row = {"after_scan_id": self.scan_id, "scanpilot": __version__}

        def write(database: sqlite3.Connection) -> None:
            database.execute("DELETE FROM checkpoint")
            if state:
                rows.insert(database, "checkpoint", [row | {"state": zlib.compress(state, ZLIB_LEVEL)}])

        self._put(write, len(state or b""))

    def write_soon(self) -> None:
        """Say that now is a quiet moment: just after an answer, the next survey scan is furthest away."""
        self._wake.set()

    def _flush(self) -> None:
        if self._database is None:
            return
        batch = [self._queue.popleft() for _ in range(len(self._queue))]
        try:
            with self._database:
                for write, _ in batch:
                    write(self._database)
        except Exception as error:
            if not self._failed:
                log.error("cannot write the journal %s: %s. Decisions go on, unrecorded.", self.path, error)
            self._failed += len(batch)
        self._done_bytes += sum(size for _, size in batch)

    def _work(self) -> None:
        while not self._closing:
            self._wake.wait(FLUSH_S)
            self._wake.clear()
            self._flush()

    def close(self, summary: dict[str, Any]) -> None:
        """Write what is left, then the summary, to whose `journal_dropped` this writer's count is added."""
        self._closing = True
        self._wake.set()
        self._thread.join()
        self._flush()
        summary["journal_dropped"] = summary.get("journal_dropped", 0) + self.dropped
        if self._database is None:
            return
        self.set_meta(summary=summary)
        self._flush()
        # Leaving WAL mode makes it a single file, which also opens from a read-only folder.
        with suppress(sqlite3.Error):
            self._database.execute("PRAGMA busy_timeout = 200")
            self._database.execute("PRAGMA journal_mode = DELETE")
        self._database.close()
