"""The spectrum files in and below a folder."""

import logging
import os
import re
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from scanpilot.formats.results.folder import is_results_folder

log = logging.getLogger(__name__)

# MGF and MS2 files hold no survey scan, and search programs leave them beside the runs.
# Converters and copying programs write under other endings, or under hidden names, until they are done.
SPECTRUM_FILE = re.compile(r"(?i)(?![.~]).*\.(raw|mzmlb?|mzxml|ms1)(?:\.gz)?")


class Stamp(NamedTuple):
    """What changes when a file is written to, and stays when it is renamed."""

    size: int
    modified_ns: int

    @property
    def age_s(self) -> float:
        return time.time() - self.modified_ns / 1e9


def file_type_of(path: Path) -> str:
    """Return a spectrum file's ending, in lower case and without .gz."""
    found = SPECTRUM_FILE.fullmatch(path.name)
    return found[1].lower() if found else ""


def stamp_of(path: Path) -> Stamp:
    status = path.stat()
    return Stamp(status.st_size, status.st_mtime_ns)


@cache
def _warn_once(folder: str, cause: str) -> None:
    log.warning("%s cannot be read, so its runs are not seen: %s", folder, cause, extra={"event": "folder"})


def _note_unreadable(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError):
        _warn_once(str(error.filename), str(error.strerror))


def spectrum_files(folder: Path) -> dict[Path, Stamp]:
    """Return them, the oldest first. Only the top folder's own faults are raised."""
    os.scandir(folder).close()
    stamps = {}
    for place, folders, names in os.walk(folder, onerror=_note_unreadable):
        folders[:] = [name for name in folders if not name.startswith((".", "$"))]
        # A run's results hold its refined spectra, which are no further run.
        if not is_results_folder(names):
            for path in (Path(place, name) for name in names if SPECTRUM_FILE.fullmatch(name)):
                with suppress(OSError):
                    if path.is_file():
                        stamps[path] = stamp_of(path)
    return dict(sorted(stamps.items(), key=lambda item: (item[1].modified_ns, item[0])))
