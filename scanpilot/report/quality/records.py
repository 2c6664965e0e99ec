"""The quality records of a sample group: a file for each injection, which outlasts its journal."""

import logging
import zipfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np

from scanpilot.formats.output import Row, open_table, whole_binary_file
from scanpilot.journal.reader import Journal
from scanpilot.report.quality.comparing import LEAST_FEATURES
from scanpilot.report.quality.figures import FIGURES
from scanpilot.report.quality.judging import Finding
from scanpilot.report.quality.trace import Trace
from scanpilot.series.queue import Role, assignment_of
from scanpilot.series.study import library_path

log = logging.getLogger(__name__)

VERSION = 1
RECORDS, TABLE, ENDING = ".quality", ".quality.tsv", ".npz"
# An injection is judged against this many of the latest sound ones, so that a slow drift is followed.
REFERENCES = 5
COLUMNS = ("injection", "started", "role", "verdict", "findings", *FIGURES, "results")
DAMAGE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error, msgspec.DecodeError)


class QualityRecord(msgspec.Struct):
    injection: str
    started: str
    role: Role
    results: str  # the name of the run's folder
    figures: Row
    findings: list[Finding]
    references: int  # how many injections it was judged against
    features: int
    was_ended: bool
    version: int = VERSION

    @property
    def verdict(self) -> str:
        if self.findings:
            return "outlier"
        return "unfinished" if not self.was_ended else "sound" if self.references else "not judged"

    @property
    def may_be_reference(self) -> bool:
        return self.was_ended and not self.findings and self.features >= LEAST_FEATURES

    def row(self) -> Row:
        stated = {"injection": self.injection, "started": self.started[:19], "role": self.role}
        findings = "; ".join(finding.in_words() for finding in self.findings)
        return {
            **stated,
            "verdict": self.verdict,
            "findings": findings,
            "results": self.results,
            **self.figures,
        }


def records_folder(root: Path, group: str) -> Path:
    return library_path(root, group).with_suffix(RECORDS)


def write_record(folder: Path, record: QualityRecord, trace: Trace) -> None:
    with whole_binary_file(folder / f"{record.results}{ENDING}") as file:
        np.savez_compressed(
            file,
            record=np.frombuffer(msgspec.json.encode(record), np.uint8),
            steps=trace.steps,
            features=trace.features,
            identified_s=trace.identified_s,
        )


def read_records(folder: Path) -> list[QualityRecord]:
    """Return them, the earliest first."""
    records = []
    for path in folder.glob(f"*{ENDING}"):
        try:
            with path.open("rb") as file, np.load(file) as stored:
                record = msgspec.json.decode(stored["record"].tobytes(), type=QualityRecord)
        except DAMAGE as error:
            log.warning("%s is damaged (%s), and its injection is left out", path, error)
        else:
            records.append(msgspec.structs.replace(record, results=path.stem))
    return sorted(records, key=lambda record: record.started)


def references_of(journal: Journal, root: Path) -> list[Trace]:
    """Return the traces that a run is judged against. Blanks are not judged."""
    assignment, started = assignment_of(journal), str(journal.meta.get("started"))
    if assignment.role == "blank" or not journal.meta.get("is_of_study"):
        return []
    folder = records_folder(root, assignment.group_name)
    earlier = [
        each for each in read_records(folder) if each.role == assignment.role and each.started < started
    ]
    traces = []
    for record in [each for each in earlier if each.may_be_reference][-REFERENCES:]:
        with (
            suppress(*DAMAGE),
            (folder / f"{record.results}{ENDING}").open("rb") as file,
            np.load(file) as stored,
        ):
            traces.append(Trace(*(stored[name] for name in Trace._fields)))
    return traces


def write_table(path: Path, records: Sequence[QualityRecord]) -> None:
    with open_table(path, COLUMNS) as table:
        table.add_named(record.row() for record in records)
