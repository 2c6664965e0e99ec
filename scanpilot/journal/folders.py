"""The folder in which a service keeps its runs."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from scanpilot.errors import InputError, OutputError
from scanpilot.formats.output import make_folder
from scanpilot.formats.results import JOURNAL
from scanpilot.journal.reader import Journal

# A run that was last written longer ago than this is not waited for.
RESUME_WITHIN_S = 3600


def folders_under(root: Path) -> Callable[[str], Path]:
    """Return what gives each run a new folder, named by its start and its name."""

    def folder_for(name: str) -> Path:
        stem = f"{datetime.now():%Y%m%d-%H%M%S}-{re.sub(r'[^0-9A-Za-z_-]+', '_', name)[:60] or 'run'}"
        return next(path for n in count(1) if not (path := root / (stem + f"-{n}" * (n > 1))).exists())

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


def latest_journal(root: Path) -> tuple[Path, float] | None:
    """Return the journal in or just under a folder that was written last, and when."""
    written = []
    for path in (*root.glob(f"{JOURNAL}*"), *root.glob(f"*/{JOURNAL}*")):
        # Readers touch the -shm file, and may leave an empty log.
        with suppress(FileNotFoundError):
            if not path.name.endswith("-shm") and (status := path.stat()).st_size:
                written.append((path.with_name(JOURNAL), status.st_mtime))
    return max(written, key=lambda entry: entry[1], default=None)


def unfinished_run(root: Path) -> Path | None:
    """Return the folder of the latest run, if the service stopped before the instrument ended it."""
    latest = latest_journal(root)
    if not latest or time.time() - latest[1] > RESUME_WITHIN_S:
        return None
    with suppress(InputError), Journal(latest[0]) as journal:
        if (
            "method" in journal.meta
            and "kept_by" not in journal.meta
            and journal.meta.get("summary", {}).get("ended_by", "shutdown") == "shutdown"
        ):
            return latest[0].parent
    return None
