"""The files of a results folder."""

from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from scanpilot.errors import OutputError
from scanpilot.formats.output import make_folder, refuse_to_overwrite
from scanpilot.request import Answer, Request
from scanpilot.scan import Scan, to_mz

JOURNAL, DECISIONS, SUMMARY = "journal.sqlite", "decisions.tsv", "summary.json"
SIDE_BY_SIDE, TRUTH, ANNOTATIONS, REPORT = "side_by_side.tsv", "truth.tsv", "annotations.tsv", "report.html"
TARGETS, PEPTIDES = "targets.tsv", "peptides.tsv"
MISSED, IDENTIFICATION_MODEL, REFINED = "missed.tsv", "chance.json", "refined.mgf"
REFINED_MZML, QUALITY, MZQC, MZQC_TERMS = "refined.mzML", "quality.tsv", "quality.mzQC", "quality.obo"
# SQLite's own files beside a journal, and the summary of one that could not take it.
JOURNAL_SIDE_ENDINGS, UNWRITTEN_SUMMARY = ("-wal", "-shm", "-journal"), "unwritten-summary.json"
# This empty file lies in a folder for as long as a service is writing its results.
PENDING = ".results-pending"
MADE_FROM_JOURNAL = (
    DECISIONS, SUMMARY, SIDE_BY_SIDE, ANNOTATIONS, TARGETS, PEPTIDES, MISSED, IDENTIFICATION_MODEL, REFINED,
    REPORT, REFINED_MZML, QUALITY, MZQC, MZQC_TERMS,
)  # fmt: skip
ALL_FILES = (
    JOURNAL,
    *(JOURNAL + ending for ending in JOURNAL_SIDE_ENDINGS),
    UNWRITTEN_SUMMARY,
    TRUTH,
    *MADE_FROM_JOURNAL,
)

REQUEST_COLUMNS = (
    "isolation_mz", "isolation_width", "mono_mass", "charge", "reason", "score", "intensity", "purity",
    "confidence", "correlation", "fourier_charge", "fourier_score", "peptide", "variant", "target",
    "activation", "energy", "max_injection_ms", "kind", "reaction_time_ms", "agc_target", "analyzer",
    "resolution", "first_mz",
)  # fmt: skip
DECISION_COLUMNS = (
    "survey_index",
    "rt_s",
    "request_id",
    *REQUEST_COLUMNS,
    "stepped_energies",
    "notches_mz",
    "companions",
    "faims_cv",
    "polarity",
    "scan_number",
    "trigger",
    "mono_mz",
)


class Answered(NamedTuple):
    """What decisions.tsv tells of the scan that triggered a request."""

    faims_cv: float | None = None
    polarity: int | None = None
    scan_number: int | None = None

    @classmethod
    def of(cls, scan: Scan) -> "Answered":
        return cls(scan.faims_cv, scan.polarity, scan.number)


def _listed(values: Iterable[float]) -> str:
    return "; ".join(str(round(value, 5)) for value in values)


def _mono_mz(request: Request) -> float | None:
    if not (request.mono_mass and request.charge):
        return None
    return round(float(to_mz(request.mono_mass, request.charge, request.polarity)), 5)


def decision_rows(answer: Answer, scan: Answered) -> Iterator[list[object]]:
    for request in answer.decisions:
        values = (getattr(request, name) for name in REQUEST_COLUMNS)
        yield [
            answer.survey_index,
            round(answer.rt_s, 4),
            request.id,
            *(round(value, 5) if isinstance(value, float) else value for value in values),
            _listed(request.stepped_energies),
            _listed(window.mz for stage in request.later_stages for window in stage.windows),
            "; ".join(f"{each.mono_mass:.4f} {each.charge}+" for each in request.companions),
            *scan,
            request.trigger,
            _mono_mz(request),
        ]


def is_results_folder(names: Collection[str]) -> bool:
    """Tell it by the names of its files. Its journal may have been deleted to save space."""
    return JOURNAL in names or (DECISIONS in names and REPORT in names)


def check_folder(folder: Path, force: bool) -> None:
    if folder.is_file():
        raise OutputError(f"{folder} is a file, but results need a folder")
    refuse_to_overwrite((folder / name for name in ALL_FILES), force)


def clear_folder(folder: Path) -> None:
    """Remove earlier results, and nothing else."""
    make_folder(folder)
    try:
        for name in ALL_FILES:
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise OutputError(f"cannot replace {error.filename}: {error.strerror}") from None
