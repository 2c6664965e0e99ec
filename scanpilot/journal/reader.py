"""Reading a journal, finished or not."""

import json
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from scanpilot.errors import InputError
from scanpilot.formats import records
from scanpilot.formats.results import JOURNAL
from scanpilot.journal.writer import APPLICATION_ID, JOURNAL_VERSION
from scanpilot.method import Method, validated
from scanpilot.request import Annotation, Answer, Outcome, Request
from scanpilot.scan import Scan
from scanpilot.selection.targets import Target, TargetLists
from scanpilot.selection.verdicts import CandidateRecords


class Cycle(NamedTuple):
    """A survey scan's answer. Candidates are None where the journal was kept by a client."""

    scan_id: int
    answer: Answer
    outcomes: list[Outcome]  # one for each decision
    candidates: CandidateRecords | None
    slots: int | None  # these two are what the engine was handed
    time_left_ms: float | None


def _scan_of(header: str, *frames: bytes) -> Scan:
    return records.to_scan(records.parse(records.ScanRecord, json.loads(header)), frames)


class Journal:
    """Opens a journal, or the results folder that holds one, for reading."""

    def __init__(self, path: Path) -> None:
        self.path = path / JOURNAL if path.is_dir() else path
        if not self.path.is_file():
            raise InputError(f"{self.path}: no such journal; give the results folder of a run")
        self.database = sqlite3.connect(f"{self.path.resolve().as_uri()}?mode=ro", uri=True)
        try:
            (application,), (version,) = (
                self.database.execute(f"PRAGMA {name}").fetchone()
                for name in ("application_id", "user_version")
            )
            if application != APPLICATION_ID:
                raise sqlite3.DatabaseError("it is some other file")
            if version > JOURNAL_VERSION:
                raise sqlite3.DatabaseError(
                    f"it is of version {version} and this release reads {JOURNAL_VERSION}, so upgrade "
                    "scanpilot"
                )
            self.meta: dict[str, Any] = {
                key: json.loads(value)
                for key, value in self.database.execute("SELECT * FROM meta WHERE key != 'lists'")
            }
        except sqlite3.Error as error:
            self.database.close()
            raise InputError(f"{self.path}: cannot be read as a scanpilot journal: {error}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.database.close()
        if isinstance(error, sqlite3.Error):
            raise InputError(f"{self.path}: the journal is damaged: {error}") from None

    @property
    def method(self) -> Method:
        return validated(Method, self.meta["method"])

    def lists(self) -> TargetLists:
        (text,) = self.database.execute("SELECT value FROM meta WHERE key = 'lists'").fetchone() or ("[]",)
        return TargetLists(*([Target(*entry) for entry in entries] for entries in json.loads(text)))

    def polarity_of(self, scan_id: int) -> int:
        (header,) = self.database.execute("SELECT header FROM scans WHERE id = ?", (scan_id,)).fetchone() or (
            "{}",
        )
        return int(json.loads(header).get("polarity", 1))

    def scans(self) -> Iterator[tuple[int, Scan]]:
        """Yield each scan with its id, in the order of arrival."""
        for scan_id, header, *frames in self.database.execute(
            "SELECT id, header, mz, intensity FROM scans ORDER BY id"
        ):
            yield scan_id, _scan_of(header, *frames)

    def annotations(self) -> Iterator[tuple[int, Annotation]]:
        """Yield each annotation with the id of the last scan that had come when it was ready."""
        for scan_id, body in self.database.execute(
            "SELECT after_scan_id, body FROM annotations ORDER BY rowid"
        ):
            yield scan_id, records.to_annotation(json.loads(body))

    def feedback(self) -> dict[int, list[Annotation | tuple[int, Outcome]]]:
        """Return what reached the engine after each scan, in order: annotations, and requests that
        never ran.
        """
        rows = self.database.execute(
            "SELECT after_scan_id, step, NULL, body FROM annotations WHERE source = 'identify' UNION ALL "
            "SELECT settled_after_scan_id, settled_step, id, outcome FROM requests "
            "WHERE outcome IN ('expired', 'refused') ORDER BY 1, 2"
        )
        after: dict[int, list[Annotation | tuple[int, Outcome]]] = {}
        for scan_id, _, request_id, text in rows:
            after.setdefault(scan_id, []).append(
                (request_id, text) if request_id else records.to_annotation(json.loads(text))
            )
        return after

    def scan(self, scan_id: int) -> Scan:
        return _scan_of(
            *self.database.execute(
                "SELECT header, mz, intensity FROM scans WHERE id = ?", (scan_id,)
            ).fetchone()
        )

    def acquired_requests(self) -> Iterator[tuple[float, Request]]:
        """Yield each request that ran, with its survey scan's time. One of unknown fate counts as run."""
        for cycle in self.cycles():
            for request, outcome in zip(cycle.answer.decisions, cycle.outcomes, strict=True):
                if outcome in ("acquired", "unknown"):
                    yield cycle.answer.rt_s, request

    def cycles(self, after_scan_id: int = 0) -> Iterator[Cycle]:
        record_type = np.dtype([tuple(field) for field in self.meta["candidate_type"]])
        shadow = self.method.service.shadow
        select = (
            f"SELECT outcome, {', '.join(records.REQUEST_FIELDS)} FROM requests WHERE scan_id = ? ORDER BY id"
        )
        for row in self.database.execute(
            "SELECT * FROM answers WHERE scan_id > ? ORDER BY scan_id", (after_scan_id,)
        ):
            (
                scan_id,
                index,
                rt_s,
                status,
                peaks,
                envelopes,
                cuts,
                note,
                latency_ms,
                late,
                slots,
                time_left_ms,
                blob,
            ) = row
            answer = Answer(
                index, rt_s, status, [], [], peaks, envelopes, cuts.split(), note, latency_ms, bool(late)
            )
            requests = self.database.execute(select, (scan_id,)).fetchall()
            (answer.shadow_requests if shadow else answer.requests).extend(
                Request(*values) for _, *values in requests
            )
            outcomes: list[Outcome] = [outcome or "unknown" for outcome, *_ in requests]
            yield Cycle(
                scan_id,
                answer,
                outcomes,
                None if blob is None else np.frombuffer(blob, record_type),
                slots,
                time_left_ms,
            )
