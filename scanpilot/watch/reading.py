"""Reading a complete or a growing file on a thread, so that a share that hangs holds up nothing else."""

import asyncio
import threading
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from pathlib import Path

from scanpilot.errors import InputError
from scanpilot.formats.mzml.growing import follow_mzml, is_unfinished_mzml
from scanpilot.formats.spectra.reader import format_of, with_worded_faults
from scanpilot.formats.spectra.runs import RecordedRun
from scanpilot.formats.spectra.whole_run import with_whole_frames
from scanpilot.formats.thermo.raw import follow_raw, is_acquiring
from scanpilot.formats.thermo.reader_process import ReaderProcess, started_reader
from scanpilot.helper_processes import HelperStoppedError
from scanpilot.scan import Scan

POLL_S = 0.2
# The thread reads this many scans ahead at most.
READ_AHEAD = 64


class StoppedError(OSError):
    """Nobody wants the rest of a file."""


class NoScanYetError(Exception):
    pass


class Probe:
    """Tells which files can be followed. It keeps RawFileReader loaded until it is closed."""

    def __init__(self) -> None:
        self._reader: ReaderProcess | None = None

    def is_growing(self, path: Path) -> bool:
        """A file that cannot be read is not. Reading it whole will name the cause."""
        try:
            if format_of(path) != "raw":
                return is_unfinished_mzml(path)
            self._reader = self._reader or started_reader()
            return self._reader is not None and is_acquiring(self._reader, path)
        except HelperStoppedError:
            self.close()
            return False
        except (InputError, OSError):
            return False

    def close(self) -> None:
        if self._reader:
            self._reader.close()
            self._reader = None


def _scans(
    path: Path, is_growing: bool, wait: Callable[[], None], check: Callable[[], None]
) -> Generator[Scan, None, None]:
    if format_of(path) == "raw" and (reader := started_reader()):
        with closing(reader):
            yield from with_worded_faults(path, lambda: follow_raw(reader, path, wait))
    elif is_growing:
        yield from with_whole_frames(with_worded_faults(path, lambda: follow_mzml(path, wait)))
    else:
        with RecordedRun(path, check) as run:
            if not run.survey_scans:
                raise InputError(f"{path}: none of its {len(run)} spectra is a survey (MS1) scan")
            yield from run


class Reading:
    """A file's scans, but for those of a lock mass."""

    def __init__(self, path: Path, is_growing: bool) -> None:
        self.path, self._is_growing = path, is_growing
        self._loop = asyncio.get_running_loop()
        self._ready: asyncio.Queue[Scan | Exception | None] = asyncio.Queue()
        self._space = threading.Semaphore(READ_AHEAD)
        self._closed = threading.Event()
        threading.Thread(target=self._read, name="reading", daemon=True).start()

    def _check(self) -> None:
        if self._closed.is_set():
            raise StoppedError

    def _wait(self) -> None:
        self._closed.wait(POLL_S)
        self._check()

    def _hand_over(self, item: Scan | Exception | None) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._ready.put_nowait, item)

    def _read(self) -> None:
        try:
            with closing(_scans(self.path, self._is_growing, self._wait, self._check)) as scans:
                for scan in (each for each in scans if not each.calibration):
                    self._space.acquire()
                    self._check()
                    self._hand_over(scan)
        except Exception as error:
            self._hand_over(error)
        else:
            self._hand_over(None)

    async def next(self, timeout_s: float) -> Scan | None:
        """Return None after the last scan. Raise a NoScanYetError if none comes, or the reader's fault."""
        if self._ready.empty():
            try:
                async with asyncio.timeout(timeout_s):
                    item = await self._ready.get()
            except TimeoutError:
                raise NoScanYetError from None
        else:
            item = self._ready.get_nowait()
        if isinstance(item, Exception):
            raise item
        self._space.release()
        return item

    def close(self) -> None:
        self._closed.set()
        self._space.release()
