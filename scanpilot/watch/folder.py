"""The watched folder as it is now: its files, when each can be read, and when to give up waiting for one."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress
from functools import partial
from pathlib import Path
from typing import Self, TypeVar

from scanpilot.errors import InputError, in_plain_words
from scanpilot.formats.source import ReplacedError
from scanpilot.scan import Scan
from scanpilot.stream.worker_thread import Worker
from scanpilot.watch.listing import Stamp, file_type_of, spectrum_files, stamp_of
from scanpilot.watch.reading import NoScanYetError, Probe, Reading
from scanpilot.watch.register import Extent, checksum

log = logging.getLogger(__name__)

Result = TypeVar("Result")

LOOK_S = 0.5
# Listing a large tree takes at most this share of the time.
LISTING_SHARE = 0.05
# A file that cannot be followed is complete once it has stayed as it is for so long. A peak list has no
# mark at its end, so a pause in its copying would cut it short.
SETTLED_S, PEAK_LIST_SETTLED_S = 1.0, 15.0
GONE_S = 2.0
HUNG_LISTING_S = 120.0
# An instrument opens its file before the sample is loaded and injected.
FIRST_SCAN_S = 7200.0
# At the first start, a file that was last written longer ago than this is not opened to see if it grows.
RECENT_S = 24 * 3600.0


class GoneError(Exception):
    """A file has been renamed or deleted, or its share is no longer mounted."""


class StalledError(Exception):
    def __init__(self, stamp: Stamp, waited_s: float) -> None:
        super().__init__(f"the file is unfinished, and has not grown for {waited_s:g} s")
        self.stamp = stamp


class WatchedFolder:
    """`problem` says why it cannot be listed just now. `files` is then as it was last seen."""

    def __init__(self, path: Path, stall_s: float) -> None:
        self.path, self.stall_s = path, stall_s
        self.files: dict[Path, Stamp] = {}
        self.problem = ""
        self._listing_since: float | None = None
        self._probe = Probe()
        self._worker = Worker("folder")

    def problems(self) -> list[str]:
        """Another thread may call this."""
        if (since := self._listing_since) and time.monotonic() - since > HUNG_LISTING_S:
            return [f"the watched folder {self.path} does not answer"]
        return [self.problem] if self.problem else []

    def complete_files(self) -> dict[Path, Stamp]:
        try:
            files = spectrum_files(self.path)
        except OSError as error:
            raise InputError(f"{self.path} cannot be watched: {in_plain_words(error)}") from None
        with closing(Probe()) as probe:
            return {
                path: stamp
                for path, stamp in files.items()
                if stamp.age_s > RECENT_S or not probe.is_growing(path)
            }

    async def _on_thread(self, function: Callable[[], Result]) -> Result:
        """Calls run in order, which keeps the files in theirs."""
        return await asyncio.shield(asyncio.wrap_future(self._worker.call(function)))

    async def _listing(self) -> dict[Path, Stamp]:
        self._listing_since = time.monotonic()
        try:
            return await self._on_thread(partial(spectrum_files, self.path))
        finally:
            self._listing_since = None

    async def listings(self) -> AsyncIterator[dict[Path, Stamp]]:
        while True:
            started = time.monotonic()
            try:
                self.files = await self._listing()
            except OSError as error:
                self._note_problem(f"the watched folder {self.path} cannot be read: {in_plain_words(error)}")
            else:
                self._note_problem("")
                yield self.files
            await asyncio.sleep(max(LOOK_S, min((time.monotonic() - started) / LISTING_SHARE, 30.0)))

    def _note_problem(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("%s", problem or f"{self.path} can be read again", extra={"event": "folder"})
        self.problem = problem

    def rest(self) -> None:
        """Free what only waiting files need."""
        self._worker.call(self._probe.close)

    async def stamp(self, path: Path) -> Stamp | None:
        with suppress(OSError):
            return await self._on_thread(partial(stamp_of, path))
        return None

    async def stays_as_it_is(self, path: Path, duration_s: float) -> Stamp | None:
        """Return the file's stamp after that long, or None as soon as it changes."""
        stamp, until = await self.stamp(path), time.monotonic() + duration_s
        while stamp and time.monotonic() < until:
            await asyncio.sleep(LOOK_S)
            if await self.stamp(path) != stamp:
                return None
        return stamp

    async def wait_until_readable(self, path: Path) -> Stamp | None:
        """Return the stamp of a file that is complete, or None for one that can be followed as it grows."""
        settled_s = PEAK_LIST_SETTLED_S if file_type_of(path) == "ms1" else SETTLED_S
        stamp = None
        while not await self._on_thread(partial(self._probe.is_growing, path)):
            if stamp:
                return stamp
            if not await self.stamp(path):
                raise GoneError
            stamp = await self.stays_as_it_is(path, settled_s)
        return None

    @asynccontextmanager
    async def scans(self, path: Path, final_stamp: Stamp | None) -> AsyncIterator["FileScans"]:
        with closing(Reading(path, is_growing=final_stamp is None)) as reading:
            scans = FileScans(self, reading, final_stamp)
            await scans.wait_for_first()
            yield scans


class FileScans:
    """A file's scans, once through. `checksum` and `extent` are of those so far. The last sets `stamp`."""

    first: Scan

    def __init__(self, folder: WatchedFolder, reading: Reading, final_stamp: Stamp | None) -> None:
        self.path = reading.path
        self.count = self.checksum = 0
        self.extent = Extent()
        self.stamp: Stamp | None = None
        self._folder, self._reading, self._final_stamp = folder, reading, final_stamp

    async def wait_for_first(self) -> None:
        if not (first := await self._next(max(FIRST_SCAN_S, self._folder.stall_s))):
            raise InputError(f"{self.path}: it holds no mass spectrum")
        self.first = first

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Scan:
        await asyncio.sleep(0)  # a file that is far ahead must not starve another
        if not (scan := await self._next(self._folder.stall_s) if self.count else self.first):
            if not self.extent.survey_scans:
                raise InputError(f"{self.path}: none of its {self.count} spectra is a survey (MS1) scan")
            self.stamp = self._final_stamp or await self._folder.stamp(self.path)
            raise StopAsyncIteration
        self.count += 1
        self.checksum += checksum(scan)
        if scan.is_survey:
            self.extent = Extent(self.extent.survey_scans + 1, float(scan.rt_s))
        return scan

    async def skip(self, count: float) -> Scan:
        """Pass over some scans, or all that there are, and return the last of them."""
        last = self.first
        while self.count < count and (scan := await anext(self, None)):
            last = scan
        return last

    def _has_stalled(self, stamp: Stamp, unchanged_s: float, stall_s: float) -> bool:
        """An old file is not waited for, but for a .raw file: its scans go elsewhere until its end."""
        is_old = file_type_of(self.path) != "raw" and stamp.age_s >= stall_s
        return unchanged_s >= stall_s or (is_old and unchanged_s >= GONE_S)

    async def _next(self, stall_s: float) -> Scan | None:
        folder = self._folder
        stamp, unchanged_s = folder.files.get(self.path), 0.0
        while True:
            with suppress(NoScanYetError):
                return await self._reading.next(LOOK_S)
            if folder.problem:
                continue
            before, stamp = stamp, await folder.stamp(self.path)
            unchanged_s = unchanged_s + LOOK_S if stamp == before else 0.0
            if not stamp and unchanged_s >= GONE_S:
                raise GoneError
            if stamp and self._final_stamp not in (None, stamp):
                raise ReplacedError
            if stamp and not self._final_stamp and self._has_stalled(stamp, unchanged_s, stall_s):
                raise StalledError(stamp, stall_s)
