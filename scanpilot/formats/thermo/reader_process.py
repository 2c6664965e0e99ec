"""The user's RawFileReader, in a process of its own."""

import logging
import os
from collections.abc import Generator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from scanpilot.errors import InputError, ScanpilotError
from scanpilot.formats.thermo import raw_file_reader
from scanpilot.formats.thermo.raw_file_reader import FOLDER_VARIABLE, Batch
from scanpilot.helper_processes import HelperProcess

log = logging.getLogger(__name__)

# Where AlphaRaw keeps the build for .NET Framework and Mono.
IN_ALPHARAW = "ext/thermo_fisher/netfx"
CLOSE_WAIT_S = 5.0


class ReaderProcess:
    def __init__(self, assemblies: Path) -> None:
        self._helper = HelperProcess(low_priority=False)
        try:
            self._helper.submit(raw_file_reader.load, assemblies).result()
        except BaseException:
            self._helper.close()
            raise

    def close(self) -> None:
        self._helper.close()

    def batches(self, path: Path) -> Generator[Batch, None, None]:
        """Open a file anew, and read on for as long as the caller asks."""
        reading = self._helper.submit(raw_file_reader.next_batch, path)
        try:
            while not (batch := reading.result()).is_last:
                # An empty batch is not read ahead of, so that the next is as of the caller's next request.
                if not batch.scans:
                    yield batch
                reading = self._helper.submit(raw_file_reader.next_batch, path)
                if batch.scans:
                    yield batch
        finally:
            # Until it is disposed of, the reader holds an acquisition's temporary files.
            with suppress(ScanpilotError, TimeoutError, RuntimeError):
                self._helper.submit(raw_file_reader.close, path).result(CLOSE_WAIT_S)


def started_reader() -> ReaderProcess | None:
    """Return None if the user has no RawFileReader. One that they named must load."""
    if named := os.environ.get(FOLDER_VARIABLE):
        return ReaderProcess(Path(named))
    if (alpharaw := find_spec("alpharaw")) and alpharaw.origin:
        try:
            return ReaderProcess(Path(alpharaw.origin).parent / IN_ALPHARAW)
        except InputError as error:
            log.warning("AlphaRaw's copy of RawFileReader is not used: %s", error)
    return None
