"""Watching a folder: each new file is recognised, or goes through the live service as a shadow run.

Growing files are followed side by side, and complete ones are taken in turn. Whatever interrupts a run, its
journal is closed without an end. When the file shows itself again, the run goes on from there.
"""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import AsyncExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from scanpilot.errors import InputError, OutputError, in_plain_words
from scanpilot.formats.output import make_folder
from scanpilot.formats.source import ReplacedError
from scanpilot.formats.spectra.runs import run_name
from scanpilot.journal.reader import Journal
from scanpilot.scan import Scan
from scanpilot.stream.annotation.process import MAX_OPEN_RUNS
from scanpilot.stream.health.awake import AwakeClock
from scanpilot.stream.service.live_run import LiveRun
from scanpilot.stream.service.plan import Plans
from scanpilot.stream.service.runs import Storage
from scanpilot.watch.folder import FileScans, GoneError, StalledError, WatchedFolder
from scanpilot.watch.listing import Stamp, file_type_of
from scanpilot.watch.register import Entry, Register, checksum
from scanpilot.watch.shadow_run import ShadowRun

log = logging.getLogger(__name__)

# A fault is named once its file has stayed as it is for this long. Until then it may be a slow copy.
FAULT_AFTER_S = 10.0
# A locked file, or a share, may mend with no change to the file. The wait doubles with each failure.
FIRST_RETRY_S = 30.0
# A notice of a bad or unfinished file stands for this long.
NOTICE_S = 600.0
AWAIT_LIBRARY_S = 0.2
# An instrument opens its file ahead of the run, and a .raw file stays a bare header until the run's end.
HEADER_BYTES, LONGEST_RUN_S = 2**20, 8 * 3600.0


class Recorded(NamedTuple):
    """What a journal holds of a run that is to go on."""

    scans: int = 0
    last: Scan | None = None
    was_ended: bool = False

    @classmethod
    def in_folder(cls, folder: Path) -> "Recorded":
        with suppress(InputError), Journal(folder) as journal:
            scans = journal.last_scan_id()
            return cls(scans, journal.scan(scans) if scans else None, journal.was_ended)
        return cls()


def _may_be_just_opened(path: Path, stamp: Stamp) -> bool:
    is_bare = not stamp.size or (file_type_of(path) == "raw" and stamp.size < HEADER_BYTES)
    return is_bare and stamp.age_s < LONGEST_RUN_S


def _is_same(scan: Scan, other: Scan) -> bool:
    return (scan.index, scan.rt_s, len(scan.mz)) == (other.index, other.rt_s, len(other.mz))


class Watcher:
    """It is `Monitored`: other threads ask for its open runs, counts and problems."""

    def __init__(self, folder: WatchedFolder, register: Register, plans: Plans, storage: Storage) -> None:
        assert plans.root
        self.clock = AwakeClock()
        self._folder, self._register = folder, register
        self._root, self._plans, self.storage = plans.root, plans, storage
        self._tasks: dict[Path, asyncio.Task[None]] = {}
        self._runs: list[ShadowRun] = []
        self._ended_counts: Counter[str] = Counter()
        self._one_complete_file = asyncio.Lock()
        self._open_runs = asyncio.Semaphore(MAX_OPEN_RUNS)
        self._in_hand: dict[str, asyncio.Event] = {}  # by results folder; it is set once the run is let go
        self._notices: dict[Path, tuple[str, float]] = {}
        self._retries: dict[Path, tuple[float, float]] = {}  # the wait, and when it is over

    def open_runs(self) -> list[LiveRun]:
        return [live for run in list(self._runs) if (live := run.live)]

    def counts(self) -> Counter[str]:
        return sum((run.counts() for run in list(self._runs)), Counter(dict(self._ended_counts)))

    def silence_s(self) -> float:
        return 0.0

    def problems(self) -> list[str]:
        notices = [text for text, at in list(self._notices.values()) if time.monotonic() - at < NOTICE_S]
        return [*self._folder.problems(), *notices, *self._plans.faults]

    @property
    def is_idle(self) -> bool:
        return not self._tasks

    def beat(self) -> None:
        self.clock.beat()
        for run in self.open_runs():
            run.beat(silent_s=0.0)

    async def watch(self) -> None:
        """Go on until cancelled. The open runs are then closed, to go on at the next start."""
        try:
            had_files = False
            async for files in self._folder.listings():
                self._review_notices(files, had_files)
                had_files = bool(files)
                for path, stamp in files.items():
                    if path not in self._tasks and self._is_due(path, stamp):
                        self._tasks[path] = asyncio.create_task(self._take(path))
                        self._tasks[path].add_done_callback(partial(self._forget_task, path))
                if self.is_idle:
                    self._folder.rest()
        finally:
            for task in self._tasks.values():
                task.cancel()
            await asyncio.gather(*self._tasks.values(), return_exceptions=True)

    def _review_notices(self, files: Collection[Path], had_files: bool) -> None:
        folder = self._folder.path
        for path in [each for each in self._notices if self._register.latest(each) and each not in files]:
            del self._notices[path]
        if files:
            self._notices.pop(folder, None)
        elif had_files:
            self._notify(folder, f"all runs are gone from {folder}: if it is a share, see that it is mounted")

    def _forget_task(self, path: Path, _: object) -> None:
        del self._tasks[path]

    def _is_due(self, path: Path, stamp: Stamp) -> bool:
        if (entry := self._register.latest(path)) and entry.stamp == stamp:
            _, retry_at = self._retries.get(path, (0.0, math.inf))
            return time.monotonic() >= retry_at
        if self._register.recognise(path, stamp, self._folder.files):
            self._save()
            return False
        return True

    def _save(self) -> None:
        try:
            self._register.save()
        except OutputError as error:
            self._notify(self._root, str(error))

    def _notify(self, path: Path, text: str) -> None:
        if text != self._notices.get(path, ("", 0.0))[0]:
            log.warning("%s", text, extra={"event": "file"})
            self._notices[path] = text, time.monotonic()

    async def _take(self, path: Path) -> None:
        try:
            async with AsyncExitStack() as stack:
                if final_stamp := await self._folder.wait_until_readable(path):
                    await stack.enter_async_context(self._one_complete_file)
                    while self.storage.not_yet_added():  # noqa: ASYNC110 (another thread adds them)
                        await asyncio.sleep(AWAIT_LIBRARY_S)
                await self._process(path, final_stamp)
            self._retries.pop(path, None)
            self._notices.pop(path, None)
        except (GoneError, ReplacedError):
            pass  # if anything is at that path, the next listing shows it
        except StalledError as stalled:
            self._retries.pop(path, None)
            self._set_aside(path, stalled.stamp, f"{path}: {stalled}; if it grows again, its run goes on")
        except Exception as error:
            log.debug("%s could not be taken", path, exc_info=True)
            if stamp := await self._folder.stays_as_it_is(path, FAULT_AFTER_S):
                cause = in_plain_words(error)
                self._set_aside(path, stamp, cause if str(path) in cause else f"{path}: {cause}")
                wait_s = 2 * self._retries[path][0] if path in self._retries else FIRST_RETRY_S
                self._retries[path] = wait_s, time.monotonic() + wait_s

    def _set_aside(self, path: Path, stamp: Stamp, cause: str) -> None:
        entry = self._register.latest(path)
        if not (entry and entry.state == "open" and not entry.stamp):
            self._register.put(entry := Entry(str(path), "bad"))
        entry.stamp, entry.note = stamp, cause
        self._save()
        if not _may_be_just_opened(path, stamp):
            self._notify(path, cause)

    async def _process(self, path: Path, final_stamp: Stamp | None) -> None:
        """Compare a file with the runs that began as it does. If it is none of them, it is a new run."""
        async with self._folder.scans(path, final_stamp) as scans:
            alike = await self._runs_like(scans)
            if not alike:
                with self._holding(entry := self._new_entry(path), scans):
                    return await self._feed(entry, scans, resumes=False)
            unfinished = next(
                (each for each in alike if each.state == "open" and each.has_format_of(path)), None
            )
            if not unfinished and await self._register_if_copy(scans, alike):
                return None
            with self._holding(entry := unfinished or self._new_entry(path), scans):
                if not (unfinished and await self._resume(entry, scans)):
                    async with self._folder.scans(path, final_stamp) as from_the_start:
                        await self._feed(entry, from_the_start, resumes=False)

    async def _runs_like(self, scans: FileScans) -> list[Entry]:
        """Wait until none of them is being read from another path."""
        while True:
            alike = self._register.runs_that_began_as(scans.path, scans.first, self._folder.files)
            if not (busy := next((each for each in alike if each.results in self._in_hand), None)):
                return alike
            await self._in_hand[busy.results].wait()

    async def _register_if_copy(self, scans: FileScans, ended: list[Entry]) -> bool:
        path, present = scans.path, self._folder.files
        await scans.skip(math.inf)
        for entry in ended:
            is_converted = not entry.has_format_of(path)
            if not (
                entry.extent.is_same_as(scans.extent) if is_converted else entry.checksum == scans.checksum
            ):
                continue
            if is_converted or (entry.path != str(path) and Path(entry.path) in present):
                log.info(
                    "%s holds the same run as %s, so it is left out",
                    path,
                    entry.path,
                    extra={"event": "file"},
                )
                self._register.put(Entry(str(path), "copy", scans.stamp, f"the run is in {entry.results}"))
            else:
                self._register.move(entry, path, present)
                entry.stamp = scans.stamp
            self._save()
            return True
        return False

    def _new_entry(self, path: Path) -> Entry:
        make_folder(folder := self.storage.folder_for(run_name(path)))
        return Entry(str(path), "open", results=folder.name)

    @contextmanager
    def _holding(self, entry: Entry, scans: FileScans) -> Iterator[None]:
        """The entry is saved before the journal is begun, so that a kill leaves no run unregistered."""
        self._register.move(entry, scans.path, self._folder.files)
        entry.stamp, entry.note = None, ""
        entry.first_rt_s, entry.first_checksum = scans.first.rt_s, checksum(scans.first)
        self._save()
        self._notices.pop(self._root / entry.results, None)
        self._in_hand[entry.results] = asyncio.Event()
        try:
            yield
        except (GoneError, ReplacedError, FileNotFoundError):
            # If it was only renamed, it has gone on by then.
            asyncio.get_running_loop().call_later(FAULT_AFTER_S, self._notify_if_cut_off, entry)
            raise
        finally:
            self._in_hand.pop(entry.results).set()

    def _notify_if_cut_off(self, entry: Entry) -> None:
        if entry.state == "open" and entry.results not in self._in_hand:
            self._notify(self._root / entry.results, f"{entry.path} was removed or replaced before its end")

    async def _resume(self, entry: Entry, scans: FileScans) -> bool:
        """Take up an unfinished run. Return False if it has to begin anew."""
        recorded = await asyncio.to_thread(Recorded.in_folder, self._root / entry.results)
        if recorded.was_ended:
            await scans.skip(math.inf)
            self._note_done(entry, scans)
        elif recorded.last and _is_same(await scans.skip(recorded.scans), recorded.last):
            await self._feed(entry, scans, resumes=True)
        return entry.state == "done"

    async def _feed(self, entry: Entry, scans: FileScans, resumes: bool) -> None:
        run = ShadowRun(self._root / entry.results, self._plans, self.storage, self.clock.now_s)
        async with self._open_runs:
            if not resumes:
                run.begin(scans.path)
            elif not run.resume(scans.path):
                return
            self._runs.append(run)
            ended_by = "lost_file"
            try:
                async for scan in scans:
                    run.take(scan)
                ended_by = "instrument"
            except asyncio.CancelledError:
                ended_by = "shutdown"
                raise
            finally:
                await run.end(ended_by, is_whole=ended_by == "instrument")
                self._runs.remove(run)
                self._ended_counts.update(run.counts())
        self._note_done(entry, scans)

    def _note_done(self, entry: Entry, scans: FileScans) -> None:
        entry.state, entry.stamp, entry.checksum = "done", scans.stamp, scans.checksum
        entry.extent = scans.extent
        self._save()
