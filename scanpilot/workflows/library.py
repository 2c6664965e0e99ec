"""What follows a finished run: its group's library, the mass list, its quality and the series page."""

from contextlib import suppress
from functools import cached_property
from pathlib import Path
from statistics import median

import numpy as np

from scanpilot.errors import InputError
from scanpilot.journal.reader import Journal
from scanpilot.method import Method
from scanpilot.report.quality.assessment import assess
from scanpilot.report.quality.records import read_records, records_folder
from scanpilot.report.series import write_series
from scanpilot.series.from_journal import Identified, identified_in, injection_of, search_settings
from scanpilot.series.injection import Injection, Status
from scanpilot.series.library import LAST_BLANK, Library, write_library
from scanpilot.series.mass_list import Kind, usual_kind, write_mass_list
from scanpilot.series.merging import MisfitError, with_injection
from scanpilot.series.queue import assignment_of
from scanpilot.series.study import group_library, library_path, sources_of, stored_library
from scanpilot.stream.health.outliers import QualityVerdict

# A run has failed if it shows less than this share of the features that the group's runs usually do.
LEAST_FEATURE_SHARE = 0.25
SERIES_TABLE, SERIES_PAGE = ".series.tsv", ".series.html"


def _refuse_if_failed(injection: Injection, library: Library) -> None:
    counts = np.bincount(library.observations["injection"], minlength=len(library.injections))
    usual = [
        int(count) for count, each in zip(counts, library.injections, strict=True) if each.has_all_features
    ]
    if not len(injection.features):
        raise MisfitError("it shows no feature")
    if usual and len(injection.features) < LEAST_FEATURE_SHARE * median(usual):
        raise MisfitError(
            f"it shows {len(injection.features):,} features, and the group's runs about {median(usual):,.0f}"
        )


def mass_list_path(library: Path, kind: Kind) -> Path:
    return library.with_suffix(f".{kind}.csv")


def _write_mass_list(root: Path, path: Path, library: Library, method: Method) -> str:
    settings, goal = method.library, method.library.mass_list_goal
    if not settings.mass_list:
        return ""
    output = mass_list_path(path, usual_kind(goal))
    try:
        written = write_mass_list(
            output,
            library,
            stored_library(root, LAST_BLANK),
            settings.mass_list,
            usual_kind(goal),
            goal,
            settings.max_rows,
        )
    except InputError as error:
        with suppress(OSError):
            output.unlink()
        return f" No mass list was written: {error}."
    return f" {output} has {written.in_words()}."


class FinishedRun:
    """A run whose journal is closed. It is searched once, for its library and its quality alike."""

    def __init__(self, root: Path, folder: Path) -> None:
        self._root, self._folder = root, folder
        with Journal(folder) as journal:
            self._method, self._assignment, self._meta = journal.method, assignment_of(journal), journal.meta
            self._was_ended = journal.was_ended
        self._settings = search_settings(self._method)
        if self._assignment.role == "blank" or not (self.is_of_study and self._was_ended):
            self._settings = self._settings.model_copy(update={"fasta": ()})

    @property
    def is_of_study(self) -> bool:
        return bool(self._meta.get("is_of_study"))

    @cached_property
    def _found(self) -> list[Identified]:
        with Journal(self._folder) as journal:
            return identified_in(journal, self._settings)

    def add_to_library(self) -> tuple[bool, str]:
        """Return whether the run was added, and what to tell the user. Adding it again changes nothing."""
        name = self._meta.get("name")
        if not self._was_ended:
            return False, f"'{name}' is left out of the library, since its instrument did not end it."
        if self._meta.get("continues_run"):
            return False, f"'{name}' is left out of the library, since its journal lacks the run's start."
        with Journal(self._folder) as journal:
            injection = injection_of(journal, self._found)
        return self._add_blank(injection) if self._assignment.role == "blank" else self._add_sample(injection)

    def _add_blank(self, injection: Injection) -> tuple[bool, str]:
        name, features = injection.name, len(injection.features)
        if not features:
            return False, f"The blank '{name}' shows no feature, so the background stays as it was."
        blank = with_injection(Library(), injection, self._method.library.max_drift_s, must_fit=False)
        write_library(library_path(self._root, LAST_BLANK), blank)
        return True, f"The {features:,} features of the blank '{name}' now count as background."

    def _add_sample(self, injection: Injection) -> tuple[bool, str]:
        root, method, name, group = self._root, self._method, injection.name, self._assignment.group_name
        path = library_path(root, group)
        library = group_library(root, group, sources_of(method, root), method)
        if not library.has(injection.id):
            try:
                _refuse_if_failed(injection, library)
                library = with_injection(library, injection, method.library.max_drift_s, must_fit=True)
            except MisfitError as error:
                return False, f"'{name}' is left out of {path}: {error}."
            write_library(path, library)
        identified = np.count_nonzero(injection.features["status"] == Status.IDENTIFIED)
        outcome = (
            f"'{name}' added {len(injection.features):,} features, {identified:,} of them identified, to "
            f"{path}, which now has {len(library.features):,} features and "
            f"{len(library.peptides):,} peptides."
        )
        if self._settings.fasta and not identified:
            outcome += " The search identified nothing: check the FASTA file and the modifications."
        return True, outcome + _write_mass_list(root, path, library, method)

    def assess(self) -> QualityVerdict:
        """Write its quality, and its group's series page."""
        has_peptides = self._method.detector.solver != "tact"
        was_searched = has_peptides and (self._settings.fasta or self._method.search.fasta)
        record = assess(self._root, self._folder, self._found if was_searched else None)
        if self.is_of_study:
            group = self._assignment.group_name
            path = library_path(self._root, group)
            write_series(
                stored_library(self._root, group),
                group,
                path.with_suffix(SERIES_TABLE),
                path.with_suffix(SERIES_PAGE),
                read_records(records_folder(self._root, group)),
            )
        return QualityVerdict(
            record.injection, [finding.in_words() for finding in record.findings], record.verdict == "sound"
        )


def add_run(root: Path, folder: Path) -> tuple[bool, str]:
    """Do all that follows a run of a series. Return whether a library took it, and what to tell the user."""
    run = FinishedRun(root, folder)
    with Journal(folder) as journal:
        feeds_library = journal.meta.get("feeds_library")
    was_added, outcome = run.add_to_library() if feeds_library else (False, "")
    problem = run.assess().problem
    return was_added, f"{outcome} {problem}.".lstrip() if problem else outcome
