"""Writing the journal: one SQLite file with all that a run received and decided. See docs/files.md."""

import contextlib
import itertools
import json
import logging
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from scanpilot.errors import OutputError
from scanpilot.formats import records
from scanpilot.request import Annotation, Answer, Outcome
from scanpilot.scan import Scan
from scanpilot.selection.verdicts import CANDIDATE, REASONS, CandidateRecords

log = logging.getLogger(__name__)

JOURNAL_VERSION = 1
APPLICATION_ID = 0x53504C54  # "SPLT"
FLUSH_S = 0.4
# Past this much unwritten data, scans are recorded without their points; past twice as much, not at all.
MAX_BACKLOG_BYTES = 256 * 2**20
ROW_BYTES = 1000

PRAGMAS = "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {JOURNAL_VERSION};
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE scans (
    id INTEGER PRIMARY KEY, spectrum_index INTEGER, rt_s REAL, ms_level INTEGER, request_id INTEGER,
    header TEXT, mz BLOB, intensity BLOB
);
CREATE TABLE answers (
    scan_id INTEGER PRIMARY KEY, survey_index INTEGER, rt_s REAL, status TEXT, peaks INTEGER,
    envelopes INTEGER, cuts TEXT, note TEXT, latency_ms REAL, late INTEGER, slots INTEGER,
    time_left_ms REAL, candidates BLOB
);
CREATE TABLE requests (
    scan_id INTEGER, outcome TEXT, settled_after_scan_id INTEGER, settled_step INTEGER,
    id INTEGER PRIMARY KEY, expires_rt_s REAL, isolation_mz REAL, isolation_width REAL, mono_mass REAL,
    charge INTEGER, reason TEXT, score REAL, intensity REAL, purity REAL, confidence REAL, correlation REAL,
    fourier_charge INTEGER, fourier_score REAL, peptide INTEGER, variant TEXT, target TEXT, activation TEXT,
    energy REAL, max_injection_ms REAL, polarity INTEGER, faims_cv REAL, kind TEXT
);
CREATE INDEX requests_by_scan ON requests (scan_id);
CREATE TABLE annotations (after_scan_id INTEGER, step INTEGER, scan_index INTEGER, source TEXT, body TEXT);
CREATE TABLE events (after_scan_id INTEGER, unix_time_s REAL, message TEXT);
"""
ADD_REQUEST = (
    f"INSERT INTO requests (scan_id, {', '.join(records.REQUEST_FIELDS)}) VALUES "
    f"(?{', ?' * len(records.REQUEST_FIELDS)})"
)

Write = Callable[[sqlite3.Connection], object]


def _write_scan(database: sqlite3.Connection, scan_id: int, scan: Scan, header: records.Header) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        single = scan.intensity.astype("<f4")
    exact = bool((single == scan.intensity).all())
    text = json.dumps({**header, "intensity_type": "f4" if exact else "f8"})
    mz, intensity = (
        scan.mz.astype("<f8").tobytes(),
        (single if exact else scan.intensity.astype("<f8")).tobytes(),
    )
    row = (scan_id, scan.index, scan.rt_s, scan.ms_level, scan.request_id, text, mz, intensity)
    database.execute("INSERT INTO scans VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)


class JournalWriter:
    """Takes records at once and writes them on a thread of its own.

    A failed write is logged and counted in `dropped`; it never reaches the caller.
    """

    def __init__(
        self, path: Path, meta: dict[str, Any], lossless: bool = False, append: bool = False
    ) -> None:
        self.path, self._lossless = path, lossless
        try:
            path.touch(exist_ok=append)
            self._database = sqlite3.connect(path, check_same_thread=False)
            self._database.executescript(PRAGMAS + SCHEMA * (not append))
            (self.scan_id,) = self._database.execute("SELECT coalesce(max(id), 0) FROM scans").fetchone()
            self._database.execute("DELETE FROM meta WHERE key = 'summary'")
        except (OSError, sqlite3.Error) as error:
            raise OutputError(
                f"cannot create the journal {path}: {getattr(error, 'strerror', error)}"
            ) from None
        # Orders the feedback that comes between two scans.
        self._steps = itertools.count()
        self._queue: deque[tuple[Write, int]] = deque()
        # Each count has one thread that changes it.
        self._queued_bytes = self._done_bytes = self._shed = self._failed = 0
        self._wake, self._closing = threading.Event(), False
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
        if self._backlog_bytes() > 2 * MAX_BACKLOG_BYTES:
            self._shed += 1
            return
        self._queued_bytes += size + ROW_BYTES
        self._queue.append((write, size + ROW_BYTES))

    def set_meta(self, **values: Any) -> None:
        self.set_meta_json(**{key: json.dumps(value) for key, value in values.items()})

    def set_meta_json(self, **texts: str) -> None:
        rows = list(texts.items())
        self._put(lambda database: database.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", rows))

    def add_scan(self, scan: Scan) -> None:
        while self._lossless and self._backlog_bytes() > MAX_BACKLOG_BYTES:
            self._wake.set()
            time.sleep(0.01)
        self.scan_id = scan_id = self.scan_id + 1
        extra = {}
        if self._backlog_bytes() > MAX_BACKLOG_BYTES:
            scan, extra = replace(scan, mz=np.empty(0), intensity=np.empty(0)), {"points_dropped": True}
            self._shed += 1
        self._put(
            lambda database: _write_scan(database, scan_id, scan, records.scan_fields(scan) | extra),
            16 * len(scan.mz),
        )

    def add_answer(
        self,
        answer: Answer,
        candidates: CandidateRecords | None = None,
        slots: int | None = None,
        time_left_ms: float | None = None,
    ) -> None:
        """Record the answer to the scan that was added last."""
        scan_id = self.scan_id

        def write(database: sqlite3.Connection) -> None:
            row = (
                *(scan_id, answer.survey_index, answer.rt_s, answer.status, answer.peaks, answer.envelopes),
                *(" ".join(answer.cuts), answer.note, answer.latency_ms, answer.late, slots, time_left_ms),
                None if candidates is None else candidates.tobytes(),
            )
            database.execute(f"INSERT INTO answers VALUES (?{', ?' * (len(row) - 1)})", row)
            database.executemany(
                ADD_REQUEST, [(scan_id, *records.request_values(request)) for request in answer.decisions]
            )

        self._put(write, 0 if candidates is None else candidates.nbytes)

    def add_outcomes(self, outcomes: list[tuple[int, Outcome]]) -> None:
        rows = [(outcome, self.scan_id, next(self._steps), request_id) for request_id, outcome in outcomes]
        update = "UPDATE requests SET outcome = ?, settled_after_scan_id = ?, settled_step = ? WHERE id = ?"
        self._put(lambda database: database.executemany(update, rows))

    def add_annotation(self, annotation: Annotation) -> None:
        scan_id, step = self.scan_id, next(self._steps)

        def write(database: sqlite3.Connection) -> None:
            row = (scan_id, step, annotation.scan_index, annotation.source, json.dumps(asdict(annotation)))
            database.execute("INSERT INTO annotations VALUES (?, ?, ?, ?, ?)", row)

        self._put(write)

    def add_event(self, message: str) -> None:
        row = (self.scan_id, time.time(), message.encode(errors="replace").decode())
        self._put(lambda database: database.execute("INSERT INTO events VALUES (?, ?, ?)", row))

    def write_soon(self) -> None:
        """Say that now is a quiet moment: just after an answer, the next survey scan is furthest away."""
        self._wake.set()

    def _flush(self) -> None:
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
        """Write what is left, then the summary, to which `journal_dropped` is added."""
        self._closing = True
        self._wake.set()
        self._thread.join()
        self._flush()
        summary["journal_dropped"] = self.dropped
        self.set_meta(summary=summary)
        self._flush()
        # Leaving WAL mode makes it a single file, which also opens from a read-only folder.
        with contextlib.suppress(sqlite3.Error):
            self._database.execute("PRAGMA busy_timeout = 200")
            self._database.execute("PRAGMA journal_mode = DELETE")
        self._database.close()
