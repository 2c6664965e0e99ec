"""The room that a service's journals have, and keeping them within a limit."""

import logging
import shutil
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path

from scanpilot.formats.results import JOURNAL, REPORT
from scanpilot.journal.folders import journals_under

log = logging.getLogger(__name__)

# Room for about a day of runs.
LOW_BYTES = 2 * 10**9
CHECK_S = 1.0
# Making room lists every journal, which is too much work for each check.
CHECKS_BETWEEN_CLEARINGS = 10


class DiskWatch:
    """Looks at the free room on a thread of its own, since a network drive may be slow to tell.

    `make_room` is called as it starts, and for as long as the disk is nearly full.
    """

    def __init__(self, root: Path, make_room: Callable[[], None] = lambda: None) -> None:
        self.free_bytes: int | None = None
        self._root = root
        self._make_room = make_room
        self._closed = threading.Event()
        self._try_to_make_room()
        self._check()
        threading.Thread(target=self._work, name="disk", daemon=True).start()

    @property
    def problem(self) -> str:
        if self.free_bytes is None:
            return f"the folder of the runs, {self._root}, cannot be reached"
        if self.free_bytes < LOW_BYTES:
            return f"the disk is nearly full: {self.free_bytes / 1e6:,.0f} MB are left for {self._root}"
        return ""

    def _try_to_make_room(self) -> None:
        with suppress(OSError):  # `_check` reports a folder that cannot be reached
            self._make_room()

    def _check(self) -> None:
        was_well = self.free_bytes is None or not self.problem
        try:
            self.free_bytes = shutil.disk_usage(self._root).free
        except OSError:
            was_well = self.free_bytes is not None
            self.free_bytes = None
        if self.problem and was_well:
            log.warning("%s; runs go on if it fails, but unrecorded", self.problem, extra={"event": "disk"})

    def _work(self) -> None:
        for checks in count(1):
            if self._closed.wait(CHECK_S):
                return
            if self.problem and checks % CHECKS_BETWEEN_CLEARINGS == 0:
                self._try_to_make_room()
            self._check()

    def close(self) -> None:
        self._closed.set()


def keep_within(root: Path, limit_bytes: float, spared: Iterable[str] = ()) -> None:
    """Delete the oldest journals until all fit the limit. Their tables and reports stay.

    Never deleted are the latest, any whose report is not yet written, and those `spared`.
    """
    spared_paths = {Path(path).resolve() for path in spared}
    total_bytes = 0
    for position, (path, _) in enumerate(journals_under(root)):
        with suppress(FileNotFoundError):
            total_bytes += path.stat().st_size
            is_open = path.with_name(f"{JOURNAL}-wal").exists() or not path.with_name(REPORT).exists()
            is_spared = position == 0 or not spared_paths.isdisjoint({path.resolve(), path.parent.resolve()})
            if total_bytes > limit_bytes and not (is_open or is_spared):
                _delete(path)


def _delete(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        log.warning("%s is over the limit, but cannot be deleted: %s", path, error.strerror)
    else:
        log.info("%s was deleted to keep within the limit", path, extra={"event": "retention"})
