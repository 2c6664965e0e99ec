"""Opening input files: the one place that knows about compression and text encodings."""

import codecs
import errno
import gzip
import io
import logging
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from scanpilot.errors import InputError

log = logging.getLogger(__name__)

HEAD_BYTES = 65_536
GZIP_MAGIC = b"\x1f\x8b"
MAX_TEXT_BYTES = 256 * 2**20
MAX_LINE_CHARACTERS = 2**20
# Real files shrink 2 to 30 times. One that unpacks to more than this is refused.
MAX_EXPANSION, FREE_EXPANSION_BYTES = 200, 256 * 2**20
MAX_ARRAY_BYTES = 256 * 2**20
# Arguments of Windows' CreateFile.
GENERIC_READ, SHARE_ALL, OPEN_EXISTING = 0x80000000, 7, 3
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class ReplacedError(OSError):
    """A file that was being followed has given way to another."""

    def __init__(self) -> None:
        super().__init__(errno.ESTALE, "it was replaced")


class _BoundedGzip(gzip.GzipFile):
    limit = 0

    def _checked(self, data: bytes) -> bytes:
        if self.tell() > self.limit:
            raise gzip.BadGzipFile(f"it unpacks to over {MAX_EXPANSION} times its size, which is the limit")
        return data

    def read(self, size: int | None = -1) -> bytes:
        return self._checked(super().read(self.limit + 1 if size is None or size < 0 else size))

    def read1(self, size: int = -1) -> bytes:
        return self._checked(super().read1(size))


def check_array_size(size_bytes: int) -> None:
    if size_bytes > MAX_ARRAY_BYTES:
        raise InputError(f"an array unpacks to more than the limit of {MAX_ARRAY_BYTES >> 20} MiB")


def inflate(data: bytes) -> bytes:
    """Unpack one zlib-compressed array, within the limit."""
    stream = zlib.decompressobj()
    unpacked = stream.decompress(data, MAX_ARRAY_BYTES + 1)
    check_array_size(len(unpacked))
    if data and not stream.eof:
        raise zlib.error("an array is cut short")
    return unpacked


def _shared_handle(path: str, flags: int) -> int:
    """Python's own `open` would keep others on Windows from renaming or deleting the file."""
    if sys.platform != "win32":
        return os.open(path, flags)
    import ctypes
    import msvcrt
    from ctypes import wintypes

    create_file = ctypes.WinDLL("kernel32", use_last_error=True).CreateFileW
    create_file.restype = wintypes.HANDLE
    handle = create_file(
        os.fspath(path), wintypes.DWORD(GENERIC_READ), SHARE_ALL, None, OPEN_EXISTING, 0, None
    )
    if handle == wintypes.HANDLE(-1).value:
        raise ctypes.WinError(ctypes.get_last_error())
    return msvcrt.open_osfhandle(handle, os.O_RDONLY)


def open_unlocked(path: Path) -> io.BufferedReader:
    """Open a file for reading, and leave others free to write, rename and delete it."""
    return open(path, "rb", opener=_shared_handle)


@contextmanager
def open_binary(path: Path) -> Iterator[IO[bytes]]:
    """Open a file, gzipped or not whatever its name. Faults in reading it become InputErrors."""
    try:
        with open_unlocked(path) as file:
            if file.peek(2)[:2] != GZIP_MAGIC:
                yield file
                return
            unpacked = _BoundedGzip(fileobj=file)
            unpacked.limit = max(MAX_EXPANSION * path.stat().st_size, FREE_EXPANSION_BYTES)
            yield cast(IO[bytes], unpacked)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except EOFError:
        raise InputError(f"{path}: the file is cut short; copy or convert it again") from None
    except (zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the compressed data is damaged ({error}); copy it again") from None
    except OSError as error:
        cause = "it is a folder, not a file" if path.is_dir() else error.strerror or error
        raise InputError(f"{path}: cannot be read: {cause}") from None


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that the first bytes show, by a byte-order mark or by UTF-16's zeros."""
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), None)
    if encoding is None and len(data) > 3 and data[:200].count(0) > len(data[:200]) // 3:
        return "utf-16-le" if data[0] else "utf-16-be"
    return encoding


def numbered_lines(file: IO[bytes]) -> Iterator[tuple[int, str]]:
    """Yield the lines of a large text file that are not blank, stripped, each with its number."""
    file.seek(0)
    encoding = marked_encoding(file.read(200)) or "utf-8"
    file.seek(0)
    with io.TextIOWrapper(file, encoding, errors="replace") as text:
        for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_CHARACTERS), ""), 1):
            if stripped := line.strip(" \t\n\ufeff\u00a0\x1a"):
                yield number, stripped


def decode(data: bytes) -> str:
    """Return text with plain newlines. Unmarked bytes are UTF-8 if they can be, and else Windows-1252."""
    encoding = marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.decode(encoding or "cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def refuse_entities(head: bytes) -> None:
    """XML entities are declared in a DOCTYPE, before the root element. No file with one reaches a parser."""
    prolog = re.match(r"(?:\s|<\?.*?\?>|<!--.*?-->)*+(<[A-Za-z])?", decode(head), re.DOTALL)
    if not (prolog and prolog[1]):
        raise InputError("it has a DOCTYPE or other matter before its first element, which is not allowed")


def read_text(path: Path) -> str:
    """Read a small text file such as a method or a list, however it was saved."""
    with open_binary(path) as file:
        data = file.read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path}: it holds more than {MAX_TEXT_BYTES >> 20} MiB, the limit for a text file")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is an Office or zip file; save it as text, such as CSV")
    text = decode(data)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    if not marked_encoding(data) and "\ufffd" in data.decode(errors="replace"):
        log.warning(
            "%s is not UTF-8, and is read as Windows-1252; if names look wrong, save it as UTF-8", path
        )
    return text
