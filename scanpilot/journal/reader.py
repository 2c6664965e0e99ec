"""Reading a journal of any release, finished or not."""

import json
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from functools import cached_property
from heapq import merge
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgspec
import numpy as np

from scanpilot._version import __version__
from scanpilot.analyzers.identifiability import IdentificationModel, shipped_model
from scanpilot.errors import InputError, ProtocolError
from scanpilot.formats import records
from scanpilot.formats.results.folder import JOURNAL
from scanpilot.journal import rows
from scanpilot.journal.database import open_for_reading, read_reserved_summary
from scanpilot.journal.packing import unpack_records
from scanpilot.journal.schema import APPLICATION_ID, FAILURES, JOURNAL_VERSION
from scanpilot.journal.snapshots import to_snapshot
from scanpilot.method import Method, validated
from scanpilot.request import Annotation, Answer, Failure, Outcome, Request
from scanpilot.scan import Scan
from scanpilot.selection.candidates.verdicts import LIST_MATCH, CandidateRecords
from scanpilot.selection.priorities.library.snapshot import NO_LIBRARY, Snapshot
from scanpilot.selection.priorities.lists.targets import Target, TargetLists

# What damage to a file shows as, once it is being read.
DAMAGE = (sqlite3.Error, zlib.error, json.JSONDecodeError, msgspec.DecodeError, ProtocolError)
# The annotations that the engine acts on, as SQL.
STEERING_SOURCES = "('identify', 'search')"
# The sample group of a run that no rule gives another.
USUAL_GROUP = "samples"
META_TYPES = {"method": dict, "summary": dict, "link": dict, "candidate_type": list, "resumed_after": list}


class Cycle(NamedTuple):
    """A survey scan's answer. Candidates are None where the journal was kept by a client."""

    scan_id: int
    answer: Answer
    outcomes: list[Outcome]  # one for each decision
    candidates: CandidateRecords | None
    slots: int | None  # these two are what the engine was handed
    time_left_ms: float | None
    list_matches: CandidateRecords | None


class Settlement(NamedTuple):
    request_id: int
    failure: Failure


class Journal:
    """Opens a journal, or the results folder that holds one, for reading."""

    def __init__(self, path: Path) -> None:
        self.path = path / JOURNAL if path.is_dir() else path
        if not self.path.is_file():
            raise InputError(f"{self.path}: no such journal; give the results folder of a run")
        try:
            self.database = open_for_reading(self.path)
        except sqlite3.Error as error:
            raise InputError(f"{self.path}: cannot be read as a scanpilot journal: {error}") from None
        try:
            self._version = self._checked_version()
            self.meta = self._checked_meta()
        except (sqlite3.Error, ValueError) as error:
            self.database.close()
            raise InputError(f"{self.path}: cannot be read as a scanpilot journal: {error}") from None

    def _checked_version(self) -> int:
        (application,) = self.database.execute("PRAGMA application_id").fetchone()
        (version,) = self.database.execute("PRAGMA user_version").fetchone()
        if application != APPLICATION_ID:
            raise ValueError("it is some other file")
        if version > JOURNAL_VERSION:
            raise ValueError(
                f"it is of version {version} and this release reads {JOURNAL_VERSION}, so upgrade scanpilot"
            )
        return int(version)

    def _checked_meta(self) -> dict[str, Any]:
        meta = {}
        for key, text in self.database.execute(
            "SELECT key, value FROM meta WHERE key NOT IN ('lists', 'snapshot')"
        ):
            try:
                meta[key] = json.loads(text)
            except (ValueError, TypeError):
                raise ValueError(f"its '{key}' is damaged") from None
            if not isinstance(meta[key], META_TYPES.get(key, object)):
                raise ValueError(f"its '{key}' is damaged")
        if missing := {"method", "candidate_type"} - meta.keys():
            raise ValueError(f"it lacks its '{min(missing)}'")
        if summary := read_reserved_summary(self.path):
            meta["summary"] = summary
        return meta

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.database.close()
        if isinstance(error, DAMAGE):
            raise InputError(f"{self.path}: the journal is damaged: {error}") from None

    def _rows(self, query: str, *values: object) -> Iterator[rows.Row]:
        cursor = self.database.execute(query, values)
        names = [name for name, *_ in cursor.description]
        return (dict(zip(names, row, strict=True)) for row in cursor)

    @cached_property
    def method(self) -> Method:
        return validated(Method, self.meta["method"])

    @property
    def release(self) -> str:
        """The version of scanpilot that began the journal."""
        return str(self.meta.get("scanpilot", "unknown"))

    def lists_json(self) -> str:
        found = self.database.execute("SELECT value FROM meta WHERE key = 'lists'").fetchone()
        return str(found[0]) if found else "[[], []]"

    def lists(self) -> TargetLists:
        return TargetLists(*(map(Target.from_json, each) for each in json.loads(self.lists_json())))

    def library(self) -> Snapshot:
        """Return what the run used of its library and of the last blank."""
        found = self.database.execute("SELECT value FROM meta WHERE key = 'snapshot'").fetchone()
        return to_snapshot(found[0], self.meta.get("library", {})) if found else NO_LIBRARY

    @property
    def was_ended(self) -> bool:
        """Whether the instrument ended the run, and the journal was closed."""
        summary = self.meta.get("summary", {"was_interrupted": True})
        return not summary.get("was_interrupted", summary.get("ended_by") == "shutdown")

    def is_sample(self, group: str | None = None) -> bool:
        """Whether it is an announced run of a sample: of this group, or of any."""
        is_of_group = group in (None, self.meta.get("group", USUAL_GROUP))
        return self.is_announced and is_of_group and self.meta.get("role", "sample") == "sample"

    @property
    def is_announced(self) -> bool:
        """Whether the run had a run_start. Journals of version 1 do not say."""
        return self.meta.get("run_number", 0) is not None

    def run_number(self, mz_ranges: Sequence[tuple[float, float]]) -> int:
        """Return which of a service's runs this was, as far as it matters to a series of m/z ranges."""
        own, stated = self.method.selection.mz_ranges, int(self.meta.get("run_number") or 0)
        if not own or own[0] not in mz_ranges or mz_ranges[stated % len(mz_ranges)] == own[0]:
            return stated
        return mz_ranges.index(own[0])

    def identification_model(self, final: bool = False) -> IdentificationModel:
        """Return the model that the run began with, or that which it ended with."""
        stored = (self.meta.get("final_chance_model") if final else None) or self.meta.get("chance_model")
        return IdentificationModel.from_json(stored) if stored else shipped_model()

    @property
    def was_centred_on_isotopes(self) -> bool:
        """The journals of releases that moved windows freely lack the setting."""
        stated = self.meta["method"].get("smart", {}).get("center_on_isotope", False)
        return bool(stated) or not self.method.selection.builds_on_smart

    def was_in_control(self) -> bool:
        """Whether any scan fulfilled a request, which in a replay or a shadow run none does."""
        query = "SELECT 1 FROM scans JOIN requests ON requests.id = scans.request_id LIMIT 1"
        return not self.method.service.shadow and self.database.execute(query).fetchone() is not None

    def polarity_of(self, scan_id: int) -> int:
        found = self.database.execute("SELECT header FROM scans WHERE id = ?", (scan_id,)).fetchone()
        return int(json.loads(found[0]).get("polarity", 1)) if found else 1

    def scans(self, after_scan_id: int = 0, with_points: bool = True) -> Iterator[tuple[int, Scan]]:
        """Yield each scan with its id, in the order of arrival."""
        columns = "id, header, mz, intensity" if with_points else "id, header"
        query = f"SELECT {columns} FROM scans WHERE id > ? ORDER BY id"
        for scan_id, *stored in self.database.execute(query, (after_scan_id,)):
            yield scan_id, rows.to_scan(*stored)

    def scan(self, scan_id: int) -> Scan:
        query = "SELECT header, mz, intensity FROM scans WHERE id = ?"
        return rows.to_scan(*self.database.execute(query, (scan_id,)).fetchone())

    def header(self, scan_id: int) -> Scan:
        """Return a scan without its points."""
        query = "SELECT header FROM scans WHERE id = ?"
        return rows.to_scan(*self.database.execute(query, (scan_id,)).fetchone())

    def annotations(self, from_scan_id: int = 0) -> Iterator[tuple[int, Annotation]]:
        """Yield each annotation with the id of the last scan that had come when it was ready."""
        query = "SELECT after_scan_id, body FROM annotations WHERE after_scan_id >= ? ORDER BY 1, rowid"
        for scan_id, body in self.database.execute(query, (from_scan_id,)):
            yield scan_id, records.to_annotation(json.loads(body))

    def stale_scan_ids(self, after_scan_id: int = 0) -> set[int]:
        """Return the fragment scans that came too late to trigger a request."""
        query = "SELECT id FROM scans WHERE id > ? AND json_extract(header, '$.stale')"
        return {scan_id for (scan_id,) in self.database.execute(query, (after_scan_id,))}

    def last_scan_id(self) -> int:
        return int(self.database.execute("SELECT coalesce(max(id), 0) FROM scans").fetchone()[0])

    def last_request_id(self) -> int:
        return int(self.database.execute("SELECT coalesce(max(id), 0) FROM requests").fetchone()[0])

    def feedback(self, from_scan_id: int = 0) -> dict[int, list[Annotation | Settlement]]:
        """Return what reached the engine after each scan, in order."""
        found = self.database.execute(
            "SELECT after_scan_id, step, NULL, body FROM annotations "
            f"WHERE source IN {STEERING_SOURCES} AND after_scan_id >= :first UNION ALL "
            "SELECT settled_after_scan_id, settled_step, id, outcome FROM requests "
            f"WHERE outcome IN {FAILURES} AND settled_after_scan_id >= :first ORDER BY 1, 2",
            {"first": from_scan_id},
        )
        after: dict[int, list[Annotation | Settlement]] = {}
        for scan_id, _, request_id, text in found:
            item = Settlement(request_id, text) if request_id else records.to_annotation(json.loads(text))
            after.setdefault(scan_id, []).append(item)
        return after

    def checkpoint(self) -> tuple[int, bytes] | None:
        """Return the saved state and the id of its last scan, if this very release saved it."""
        query = "SELECT after_scan_id, state FROM checkpoint WHERE scanpilot = ?"
        found = self._version > 1 and self.database.execute(query, (__version__,)).fetchone()
        return (found[0], found[1]) if found else None

    def acquired_requests(self) -> Iterator[tuple[float, Request]]:
        """Yield each request that may have run, with the time of the scan that drew it."""
        query = "SELECT id FROM requests WHERE coalesce(outcome, 'unknown') IN ('acquired', 'unknown')"
        ids = {request_id for (request_id,) in self.database.execute(query)}
        for answer in self.deciding_answers():
            yield from ((answer.rt_s, request) for request in answer.decisions if request.id in ids)

    def _with_requests(self, answer: Answer, request_rows: list[rows.Row]) -> Answer:
        decisions = answer.shadow_requests if self.method.service.shadow else answer.requests
        decisions.extend(rows.to_request(row) for row in request_rows)
        return answer

    def _candidates(self, row: rows.Row) -> CandidateRecords | None:
        record_type = np.dtype([tuple(field) for field in self.meta["candidate_type"]])
        if packed := row.get("packed_candidates"):
            return unpack_records(packed, record_type)
        return None if row["candidates"] is None else np.frombuffer(row["candidates"], record_type)

    def candidates(self) -> Iterator[CandidateRecords | None]:
        """Yield the candidates of each of the `cycles`, much faster than reading whole cycles."""
        return map(self._candidates, self._rows("SELECT * FROM answers ORDER BY scan_id"))

    def candidates_of(self, scan_id: int) -> CandidateRecords | None:
        return next(
            map(self._candidates, self._rows("SELECT * FROM answers WHERE scan_id = ?", scan_id)), None
        )

    def cycles(self, after_scan_id: int = 0) -> Iterator[Cycle]:
        for row in self._rows("SELECT * FROM answers WHERE scan_id > ? ORDER BY scan_id", after_scan_id):
            requests = list(
                self._rows("SELECT * FROM requests WHERE scan_id = ? ORDER BY id", row["scan_id"])
            )
            matches = row.get("list_matches")
            yield Cycle(
                scan_id=row["scan_id"],
                answer=self._with_requests(rows.to_answer(row), requests),
                outcomes=[request["outcome"] or "unknown" for request in requests],
                candidates=self._candidates(row),
                slots=row["slots"],
                time_left_ms=row["time_left_ms"],
                list_matches=unpack_records(matches, LIST_MATCH) if matches else None,
            )

    def follow_ups(self) -> Iterator[Answer]:
        """Yield the answers that fragment scans triggered, one for each request."""
        for row in self._rows("SELECT * FROM requests WHERE scan_id IS NULL ORDER BY id"):
            yield self._with_requests(Answer(**json.loads(row["follows"])), [row])

    def repeats(self) -> Iterator[Request]:
        """Yield the triggered requests that came again with the answers to survey scans."""
        query = "SELECT * FROM requests WHERE scan_id AND reason = 'triggered' ORDER BY id"
        return map(rows.to_request, self._rows(query))

    def deciding_answers(self) -> Iterator[Answer]:
        """Yield every answer that holds decisions, in the order made."""
        of_surveys = (cycle.answer for cycle in self.cycles() if cycle.answer.decisions)
        return merge(of_surveys, self.follow_ups(), key=lambda answer: answer.decisions[0].id)
