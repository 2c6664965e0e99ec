"""Refining a watched file, if a service on this computer controlled its run."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from scanpilot.analyzers.precursor.correction import SAME_WINDOW_MZ
from scanpilot.errors import InputError
from scanpilot.formats.results.folder import REFINED_MZML
from scanpilot.formats.spectra.runs import RecordedRun
from scanpilot.journal.folders import journals_under
from scanpilot.journal.reader import Journal
from scanpilot.journal.services import service_folders
from scanpilot.scan import Floats
from scanpilot.series.queue import plain_name
from scanpilot.workflows.files.refine import CLOCK_SLACK_S, needs_refining, refine_run

# The latest journals of each service are looked at, and so many of each one's requested scans.
RECENT_JOURNALS, SAMPLED_SCANS = 200, 50
LEAST_SHARE = 0.9
WINDOWS = """SELECT rt_s, coalesce(
    json_extract(header, '$.precursor.isolation_mz'), json_extract(header, '$.precursor.mz'), 0
) FROM scans WHERE ms_level = 2"""


def _windows(journal: Journal, condition: str = "") -> Floats:
    """Return each MS2 scan's time and isolation m/z."""
    return np.array(journal.database.execute(f"{WINDOWS} {condition}").fetchall(), float).reshape(-1, 2)


def _is_of_run(journal: Journal, windows: Floats) -> bool:
    """An instrument may tell the bridge no file name, so the run is known by its requested scans."""

    def are_in_file(requested: Floats) -> bool:
        found = [
            (np.abs(windows - each) <= (CLOCK_SLACK_S, SAME_WINDOW_MZ)).all(1).any() for each in requested
        ]
        return bool(found) and sum(found) >= LEAST_SHARE * len(found)

    if journal.method.service.shadow or journal.meta.get("kept_by") == "client":
        return False
    # Reading all of every journal would take long.
    if not are_in_file(_windows(journal, f"AND request_id LIMIT {SAMPLED_SCANS}")):
        return False
    requested = _windows(journal, "AND request_id")
    return needs_refining(journal) and are_in_file(requested[:: max(len(requested) // SAMPLED_SCANS, 1)])


def _controlling(windows: Floats, services: Sequence[Path]) -> Iterator[tuple[Path, str]]:
    for folder in dict.fromkeys((*services, *service_folders())):
        for path, _ in journals_under(folder)[:RECENT_JOURNALS]:
            with suppress(InputError), Journal(path) as journal:
                if _is_of_run(journal, windows):
                    yield path, plain_name(journal.meta.get("name", ""))


def refine_if_controlled(folder: Path, services: Sequence[Path]) -> str:
    """`folder` has a watched run's results. Return what to tell the user, if anything was written."""
    with Journal(folder) as journal:
        if not (journal.meta.get("source") and journal.was_ended):
            return ""
        source, windows = Path(journal.meta["source"]), _windows(journal)
    if not (found := list(_controlling(windows, services))):
        return ""
    path, _ = next((each for each in found if each[1] == plain_name(source.name)), found[0])
    with Journal(path) as journal:
        method = journal.method
    with RecordedRun(source) as run:
        refine_run(run, [folder / REFINED_MZML], lambda: None, method=method, journal=path)
    return f"The run of {source} was controlled from {path.parent}, so search {folder / REFINED_MZML}."
