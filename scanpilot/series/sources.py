"""What a library starts from: other libraries, results folders, and tables of identifications."""

import hashlib
import logging
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from scanpilot.errors import InputError
from scanpilot.formats.lists.reader import Listed, read_listed
from scanpilot.formats.results.folder import JOURNAL
from scanpilot.journal.folders import sample_journals
from scanpilot.journal.missing import warn_if_incomplete
from scanpilot.journal.reader import Journal
from scanpilot.method import Method
from scanpilot.scan import to_mass
from scanpilot.series.from_journal import identified_in, injection_of, search_settings
from scanpilot.series.injection import (
    NO_PEPTIDE,
    Injection,
    Peptide,
    Status,
    charge_bits,
    new_features,
    without_repeats,
)
from scanpilot.series.library import ENDING, LAST_BLANK, LIBRARIES, Library, is_library, read_library
from scanpilot.series.merging import with_injection

log = logging.getLogger(__name__)

# An m/z without a charge is taken at each of these.
USUAL_CHARGES = (2, 3)
ISOTOPES_DA = 3.1
# The middle of a longer time window says nothing of when its peptide is due.
LONGEST_WINDOW_S = 600.0


def _ions(rows: list[Listed]) -> Iterator[tuple[Listed, float, int]]:
    """Yield each row with its neutral mass and its charge, which is 0 if it gives a mass alone."""
    for row in rows:
        target = row.target
        if target.mz is None:
            yield row, target.mass or 0.0, target.charge
            continue
        for charge in [target.charge] if target.charge else USUAL_CHARGES:
            mass = to_mass(target.mz, charge, target.polarity or 1)
            # A stated mass is often the calculated one, and the m/z may be of another isotope.
            yield row, target.mass if target.mass and abs(target.mass - mass) < ISOTOPES_DA else mass, charge


def _time_s(row: Listed) -> float:
    start_s, end_s = row.target.start_s, row.target.end_s
    return (
        (start_s + end_s) / 2 if row.target.states_time or end_s - start_s <= LONGEST_WINDOW_S else math.nan
    )


def _injection_of_rows(name: str, rows: list[Listed]) -> Injection:
    listed, masses, charges = zip(*_ions(rows), strict=True)
    features = new_features(len(listed))
    features["mass"], features["charge"] = masses, charges
    features["charges"] = charge_bits(features["charge"])
    features["rt_s"] = features["first_s"] = features["last_s"] = [_time_s(row) for row in listed]
    features["height"] = [row.height for row in listed]
    features["polarity"] = [row.target.polarity for row in listed]
    features["status"] = [Status.SEEN if row.is_transferred else Status.IDENTIFIED for row in listed]
    numbers: dict[tuple[str, int], int] = {}
    peptides: list[Peptide] = []
    for at, (row, mass) in enumerate(zip(listed, masses, strict=True)):
        number = NO_PEPTIDE
        if row.peptide:
            peptide = Peptide(row.peptide.strip("_"), row.proteins, mass)
            if (number := numbers.setdefault(peptide.key, len(peptides))) == len(peptides):
                peptides.append(peptide)
        features["peptide"][at] = number
    digest = hashlib.sha256(name.encode(errors="replace") + features.tobytes()).hexdigest()
    return Injection(digest, name, without_repeats(features), peptides, True, has_all_features=False)


def _by_numbers(name: str) -> str:
    """Sort run_10 after run_9."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold())


def _injections_of_table(path: Path, method: Method) -> Iterator[Injection]:
    by_run: dict[str, list[Listed]] = {}
    for row in read_listed(path, method.lists, "library"):
        by_run.setdefault(row.run or path.name, []).append(row)
    return (_injection_of_rows(name, by_run[name]) for name in sorted(by_run, key=_by_numbers))


def _injections_of_folder(path: Path, method: Method) -> Iterator[Injection]:
    if not (journals := sample_journals(path)):
        raise InputError(f"{path}: it holds no {JOURNAL} of a sample's run")
    for each in journals:
        with Journal(each) as journal:
            if each == path or journal.was_ended:
                warn_if_incomplete(journal, "The library lacks the features of the missing scans.")
                yield injection_of(journal, identified_in(journal, search_settings(method)))
            else:
                log.warning("%s is left out, since its run was not ended", each.parent)


def with_injections(library: Library, injections: Iterable[Injection], max_drift_s: float) -> Library:
    """Add those that it lacks. A user named them, so one that cannot be aligned is added too."""
    for injection in injections:
        if not library.has(injection.id):
            library = with_injection(library, injection, max_drift_s, must_fit=False)
            if not library.injections[-1].is_aligned:
                log.warning(
                    "%s shares too little with the runs before it to be aligned, so its times are kept",
                    injection.name,
                )
    return library


def with_library(library: Library, other: Library, max_drift_s: float) -> Library:
    if not library.injections:
        return other
    lacking = (other.injection(at) for at, each in enumerate(other.injections) if not library.has(each.id))
    return with_injections(library, lacking, max_drift_s)


def _library_of_study(path: Path, method: Method) -> Path | None:
    """Return the library that a service keeps in this folder, unless its runs are to be searched anew."""
    kept = [each for each in (path / LIBRARIES).glob(f"*{ENDING}") if each.stem != LAST_BLANK]
    if len(kept) > 1:
        names = ", ".join(sorted(each.name for each in kept))
        raise InputError(
            f"{path} holds several sample groups: name one of {names} in {path / LIBRARIES}, or its runs"
        )
    return kept[0] if kept and not search_settings(method).fasta else None


def library_of(sources: Iterable[Path], method: Method) -> Library:
    library, max_drift_s = Library(), method.library.max_drift_s
    for path in sources:
        if kept := _library_of_study(path, method):
            library = with_library(library, read_library(kept), max_drift_s)
        elif path.is_dir() or path.suffix == Path(JOURNAL).suffix:
            library = with_injections(library, _injections_of_folder(path, method), max_drift_s)
        elif is_library(path):
            library = with_library(library, read_library(path), max_drift_s)
        else:
            library = with_injections(library, _injections_of_table(path, method), max_drift_s)
    return library
