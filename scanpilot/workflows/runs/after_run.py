"""Writing the results of a standing service's runs, after they have ended."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from scanpilot.errors import InputError, OutputError, ScanpilotError, in_plain_words
from scanpilot.formats.output import remove_partial_files
from scanpilot.formats.results.folder import MADE_FROM_JOURNAL, PENDING
from scanpilot.helper_processes import HelperProcess, HelperStoppedError
from scanpilot.journal.folders import folders_under
from scanpilot.journal.reader import Journal
from scanpilot.series.queue import assignment_of
from scanpilot.stream.health.outliers import QualityVerdict
from scanpilot.stream.service.runs import Awaited, Storage

if TYPE_CHECKING:
    from scanpilot.workflows.library import FinishedRun

log = logging.getLogger(__name__)


# These run in the helper process, and only it loads their modules.
def _write_report(folder: Path) -> None:
    from scanpilot.report.export import export_results

    export_results(folder, keep_tables=True)


@cache
def _finished(root: Path, folder: Path) -> "FinishedRun":
    from scanpilot.workflows.library import FinishedRun

    return FinishedRun(root, folder)


def _add_to_library(root: Path, folder: Path) -> tuple[bool, str]:
    return _finished(root, folder).add_to_library()


def _assess(root: Path, folder: Path) -> QualityVerdict:
    return _finished(root, folder).assess()


def _refine_file(folder: Path, services: Sequence[Path]) -> str:
    from scanpilot.workflows.runs.controlled import refine_if_controlled

    return refine_if_controlled(folder, services)


def _prepare_search(folder: Path, writes_refined: bool) -> str:
    from scanpilot.workflows.files.refine import search_advice, write_refined_scans

    if writes_refined:
        write_refined_scans(folder)
    return search_advice(folder)


def _missing(folder: Path) -> str:
    from scanpilot.journal.missing import missing_from, statement

    with Journal(folder) as journal:
        return statement(missing_from(journal))


@contextmanager
def _logging_failure(subject: str) -> Iterator[None]:
    """Enclose a step whose failure is to cost no other result. A full disk stops them all."""
    try:
        yield
    except (OutputError, HelperStoppedError):
        raise
    except Exception as error:
        log.error("%s: %s", subject, in_plain_words(error), extra={"event": "no_results"})


class RunFolders(Storage):
    """Writes results one run at a time, in a helper process: on a thread they would hold the GIL against the
    next run's answers.

    `free_up` is called after each. `services` are further folders in which a watched run's controlling
    journal is sought.
    """

    def __init__(
        self, root: Path, writes_refined: bool, free_up: Callable[[], None], services: Sequence[Path] = ()
    ) -> None:
        super().__init__(folders_under(root))
        self.on_verdict: Callable[[Path, QualityVerdict], None] = lambda *_: None
        self._services = services
        self._root = root
        self._awaited: dict[Path, Awaited] = {}
        self._writes_refined = writes_refined
        self._free_up = free_up
        self._ended: deque[Path] = deque()
        self._left_over: deque[Path] = deque()  # by an earlier service; a stop does not wait for these
        self._without_space: list[Path] = []
        self._in_hand: tuple[Path, HelperProcess] | None = None
        self._is_in_hand_left_over = False
        self._changed = threading.Condition()
        threading.Thread(target=self._work, name="results", daemon=True).start()

    def expect(self, folder: Path, run: Awaited) -> None:
        self._awaited[folder] = run

    def not_yet_added(self) -> list[Awaited]:
        return list(self._awaited.copy().values())

    def take_closed(self, folder: Path) -> None:
        with self._changed:
            self._ended.append(folder)
            self._left_over.extend(self._without_space)
            self._without_space.clear()
            self._changed.notify_all()

    def take_left_over(self, folders: list[Path]) -> None:
        for folder in folders:
            with suppress(InputError), Journal(folder) as journal:
                if journal.meta.get("feeds_library") and journal.was_ended:
                    self.expect(folder, Awaited(journal.meta.get("name", ""), assignment_of(journal)))
        with self._changed:
            self._left_over.extend(folders)
            self._changed.notify_all()

    def give_back(self, folder: Path) -> None:
        with self._changed:
            for waiting in (self._ended, self._left_over, self._without_space):
                if folder in waiting:
                    waiting.remove(folder)
            if self._in_hand and self._in_hand[0] == folder:
                self._break_off()
        for name in MADE_FROM_JOURNAL:
            with suppress(OSError):
                (folder / name).unlink()

    def finish(self) -> None:
        with self._changed:
            self._left_over.clear()
            if self._is_in_hand_left_over:
                self._break_off()
            self._changed.wait_for(lambda: not (self._ended or self._in_hand))

    def _break_off(self) -> None:
        if self._in_hand:
            (folder, helper), self._in_hand = self._in_hand, None
            helper.close()
            remove_partial_files(folder)

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._ended or self._left_over)
                self._is_in_hand_left_over = not self._ended
                in_hand = self._in_hand = (self._ended or self._left_over).popleft(), HelperProcess()
            try:
                self._write_results(*in_hand)
            except Exception as error:
                if self._in_hand is in_hand:
                    self._note_failure(in_hand[0], error)
            with suppress(OSError):
                self._free_up()
            with self._changed:
                self._break_off()
                self._changed.notify_all()

    def _write_results(self, folder: Path, helper: HelperProcess) -> None:
        if missing := helper.submit(_missing, folder).result():
            log.warning("%s: %s", folder, missing, extra={"event": "incomplete"})
        with suppress(OSError):  # on a full disk, the report's own error follows
            (folder / PENDING).touch()
        if folder in self._awaited:
            self._update_library(folder, helper)
        with _logging_failure(f"the quality of {folder} could not be assessed"):
            self.on_verdict(folder, helper.submit(_assess, self._root, folder).result())
        helper.submit(_write_report, folder).result()
        advice = helper.submit(_prepare_search, folder, self._writes_refined).result()
        with _logging_failure(f"the file of {folder} could not be refined"):
            if self._writes_refined and not advice:
                advice = helper.submit(_refine_file, folder, self._services).result()
        if advice:
            log.info("%s", advice, extra={"event": "refined"})
        (folder / PENDING).unlink(missing_ok=True)

    def _update_library(self, folder: Path, helper: HelperProcess) -> None:
        """This goes first, since the next run may be waiting for it. Its failure costs no report."""
        try:
            was_added, outcome = helper.submit(_add_to_library, self._root, folder).result()
        except ScanpilotError as error:
            was_added, outcome = False, f"{folder} could not be added to its library: {error}"
        finally:
            self._awaited.pop(folder, None)
        log.log(logging.INFO if was_added else logging.WARNING, "%s", outcome, extra={"event": "library"})

    def _note_failure(self, folder: Path, error: Exception) -> None:
        log.error(
            "the results in %s could not be written: %s. `scanpilot report` writes them later",
            folder,
            error,
            extra={"event": "no_results"},
        )
        if isinstance(error, OutputError):
            with self._changed:
                self._without_space.append(folder)
