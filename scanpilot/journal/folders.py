"""The folder in which a service keeps its runs."""

import json
import logging
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import chain, count
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from scanpilot.errors import InputError, OutputError, ScanpilotError
from scanpilot.formats.output import make_folder, write_json
from scanpilot.formats.results.folder import JOURNAL, PENDING, REPORT
from scanpilot.journal.database import files_of
from scanpilot.journal.reader import Journal
from scanpilot.method import Method

log = logging.getLogger(__name__)

# A run that was last written longer ago than this is not waited for.
RESUME_WITHIN_S = 3600
# The run that started last is among this many that were written last.
RECENT_JOURNALS = 8
SHADOW_RUNS, REMEMBERED_SHADOW_RUNS = ".shadow-runs.json", 64


class LastRun(NamedTuple):
    run_id: str
    number: int  # counting a service's runs from 0


def folder_name(run_name: str) -> str:
    return re.sub(r"[^0-9A-Za-z_-]+", "_", run_name)[:60] or "run"


def folders_under(root: Path) -> Callable[[str], Path]:
    """Return what gives each run a new folder, named by its start and its name."""

    def folder_for(name: str) -> Path:
        stem = f"{datetime.now():%Y%m%d-%H%M%S}-{folder_name(name)}"
        names = chain([stem], (f"{stem}-{number}" for number in count(2)))
        # Unlike Path.exists, this does not raise for a drive that has gone.
        return next(root / name for name in names if not os.path.exists(root / name))  # noqa: PTH110

    return folder_for


@contextmanager
def owning(root: Path) -> Iterator[None]:
    """Keep other services out, which would take a live run for an unfinished one."""
    make_folder(root)
    lock = FileLock(root / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise OutputError(f"another service keeps its runs in {root}: choose another --out") from None
    except OSError as error:
        raise OutputError(f"cannot write in {root}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def journals_under(root: Path) -> list[tuple[Path, float]]:
    """Return the journals in or just under a folder, and when each was last written: the latest first."""
    written: dict[Path, float] = {}
    for path in (*root.glob(f"{JOURNAL}*"), *root.glob(f"*/{JOURNAL}*")):
        # Readers touch the -shm file, and may leave an empty log.
        with suppress(OSError):
            if not path.name.endswith("-shm") and (status := path.stat()).st_size:
                journal = path.with_name(JOURNAL)
                written[journal] = max(written.get(journal, 0.0), status.st_mtime)
    return sorted(written.items(), key=lambda entry: entry[1], reverse=True)


def sample_journals(path: Path, group: str | None = None) -> list[Path]:
    """Return a run's journal, or those of the samples in a service's folder, the earliest first."""
    if not path.is_dir() or (path / JOURNAL).exists():
        return [path]
    by_start = []
    for each, _ in journals_under(path):
        try:
            with Journal(each) as journal:
                if journal.is_sample(group):
                    by_start.append((str(journal.meta.get("started")), each))
        except InputError as error:
            log.warning("%s. Its run is left out.", error)
    return [each for _, each in sorted(by_start)]


def lacks_results(folder: Path) -> bool:
    return (folder / PENDING).exists() or not (folder / REPORT).exists()


def keep_within(root: Path, limit_bytes: float, spared: Iterable[str] = ()) -> None:
    """Delete the oldest journals until all fit the limit. Their tables and reports stay.

    Never deleted are the latest, any whose results are not yet written, and those `spared`.
    """
    spared_paths = {Path(path).resolve() for path in spared}
    total_bytes = 0
    for position, (path, _) in enumerate(journals_under(root)):
        with suppress(FileNotFoundError):
            total_bytes += sum(each.stat().st_size for each in files_of(path) if each.exists())
            is_spared = position == 0 or not spared_paths.isdisjoint({path.resolve(), path.parent.resolve()})
            if total_bytes > limit_bytes and not (is_spared or lacks_results(path.parent)):
                _delete(path)


def _delete(journal: Path) -> None:
    try:
        for path in files_of(journal):
            path.unlink(missing_ok=True)
    except OSError as error:
        log.warning("%s is over the limit, but cannot be deleted: %s", journal, error.strerror)
    else:
        log.info("%s was deleted to keep within the limit", journal, extra={"event": "retention"})


class ShadowRuns:
    """The ids of the shadow runs that may yet go on. They outlast a damaged or deleted journal."""

    def __init__(self, root: Path | None = None) -> None:
        self._path = root / SHADOW_RUNS if root else None
        self._ids: list[str] = []
        if self._path:
            with suppress(OSError, ValueError, KeyError, TypeError):
                self._ids = list(json.loads(self._path.read_bytes())["runs"])

    def __contains__(self, run_id: str) -> bool:
        return run_id in self._ids

    def add(self, run_id: str) -> None:
        if run_id not in self._ids:
            self._keep([*self._ids, run_id][-REMEMBERED_SHADOW_RUNS:])

    def discard(self, run_id: str) -> None:
        if run_id in self._ids:
            self._keep([each for each in self._ids if each != run_id])

    def _keep(self, ids: list[str]) -> None:
        self._ids = ids
        with suppress(OutputError, OSError):  # the journal's own failure is reported
            if self._path and ids:
                write_json(self._path, {"runs": ids})
            elif self._path:
                self._path.unlink()


def _ended_by(journal: Journal) -> str:
    return str(journal.meta.get("summary", {}).get("ended_by", "shutdown"))


def _may_be_latest(journal: Journal) -> bool:
    """A run that made way for another may have been closed after that one was last written."""
    return journal.is_announced and _ended_by(journal) not in ("next_run", "run_start")


def unfinished_run(root: Path) -> Path | None:
    """Return the folder of the latest run, if the service stopped before the instrument ended it."""
    for path, written_at in journals_under(root):
        if time.time() - written_at > RESUME_WITHIN_S:
            break
        try:
            with Journal(path) as journal:
                if _may_be_latest(journal):
                    is_unfinished = _ended_by(journal) == "shutdown" and "kept_by" not in journal.meta
                    return path.parent if is_unfinished else None
        except InputError as error:
            log.error(
                "%s. If its run was unfinished, it is not resumed.", error, extra={"event": "no_resume"}
            )
            break
    return None


def last_run(root: Path, method: Method, group: str) -> LastRun | None:
    """Return a group's latest run of this method's series of m/z ranges, so that the series can go on."""
    if not method.selection.one_range_per_run:
        return None
    by_start: dict[str, LastRun | None] = {}
    unreadable = 0
    for path, _ in journals_under(root):
        if len(by_start) == RECENT_JOURNALS:
            break
        try:
            with Journal(path) as journal:
                if journal.is_sample(group):
                    by_start[str(journal.meta.get("started"))] = _place_in_series(journal, method)
        except ScanpilotError:
            # A damaged journal that is newer than all the sound ones was a run too.
            unreadable += 0 if by_start else 1
    last = by_start[max(by_start)] if by_start else None
    return LastRun("", (last.number if last else -1) + unreadable) if unreadable else last


def _place_in_series(journal: Journal, method: Method) -> LastRun | None:
    number = journal.run_number(method.selection.mz_ranges)
    is_in_series = journal.method.selection.mz_ranges == method.for_run(number).selection.mz_ranges
    return LastRun(str(journal.meta.get("run")), number) if is_in_series else None
