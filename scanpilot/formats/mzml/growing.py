"""An mzML file that is still being written, read as if it were whole."""

import io
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, cast

from scanpilot.formats.mzml.reader import read_mzml
from scanpilot.formats.source import HEAD_BYTES, ReplacedError, open_unlocked, refuse_entities
from scanpilot.scan import Scan

BLOCK_BYTES = 2**20
# So many of the bytes that were read last are read again, to see that the file is still the same.
OVERLAP_BYTES = 1024
START = re.compile(rb"<(?:\w+:)?(indexedmzML|mzML)\b")


def _end_of(head: bytes) -> re.Pattern[bytes] | None:
    root = START.search(head)
    return re.compile(rb"</(?:\w+:)?" + root[1] + rb"\s*>") if root else None


def is_unfinished_mzml(path: Path) -> bool:
    """Tell whether a file has begun as plain mzML, and lacks its end."""
    with open_unlocked(path) as file:
        end = _end_of(file.read(HEAD_BYTES).partition(b"\0")[0])
        file.seek(max(file.seek(0, io.SEEK_END) - HEAD_BYTES, 0))
        return end is not None and not end.search(file.read())


class GrowingFile:
    """`read` waits for more, and ends at the closing tag. The file is open only during each look at it."""

    def __init__(self, path: Path, wait: Callable[[], None]) -> None:
        self._path, self._wait = path, wait
        self._offset, self._last = 0, b""
        with open_unlocked(path) as file:
            refuse_entities(head := file.read(HEAD_BYTES))
        self._end = _end_of(head)
        self._has_ended = False

    def seek(self, offset: int) -> None:
        if offset != self._offset:
            raise io.UnsupportedOperation("a growing file is read once")

    def _new_bytes(self) -> bytes:
        try:
            with open_unlocked(self._path) as file:
                file.seek(self._offset - len(self._last))
                block = file.read(len(self._last) + BLOCK_BYTES)
        except OSError:
            return b""  # a share may come back; `wait` decides when to give up
        if not block.startswith(self._last):
            raise ReplacedError
        # A copy may begin by filling the whole file with zeros.
        return block[len(self._last) :].partition(b"\0")[0]

    def read(self, _: int = -1) -> bytes:
        if self._has_ended:
            return b""
        while not (new := self._new_bytes()):
            self._wait()
        recent = self._last + new
        self._has_ended = bool(self._end and self._end.search(recent))
        self._offset += len(new)
        self._last = recent[-OVERLAP_BYTES:]
        return new


def follow_mzml(path: Path, wait: Callable[[], None]) -> Iterator[Scan]:
    """Yield each scan once it is written. `wait` is called while there is none, and may raise."""
    return read_mzml(cast(IO[bytes], GrowingFile(path, wait)))
