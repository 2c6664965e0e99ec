"""Opening input files: the one place that knows about compression and text encodings."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from scanpilot.errors import InputError

GZIP_MAGIC = b"\x1f\x8b"
MAX_TEXT_BYTES = 256 * 2**20
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@contextmanager
def open_binary(path: Path) -> Iterator[IO[bytes]]:
    """Open a file, gzipped or not whatever its name. Faults in reading it become InputErrors."""
    try:
        with path.open("rb") as file:
            zipped = file.peek(2)[:2] == GZIP_MAGIC
            yield cast(IO[bytes], gzip.GzipFile(fileobj=file)) if zipped else file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except EOFError:
        raise InputError(f"{path}: the file is cut short; copy or convert it again") from None
    except (zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the compressed data is damaged ({error}); copy it again") from None
    except OSError as error:
        cause = "it is a folder, not a file" if path.is_dir() else error.strerror or error
        raise InputError(f"{path}: cannot be read: {cause}") from None


def decode(data: bytes) -> str:
    """Return text with plain newlines. Unmarked bytes are UTF-8 if they can be, and else Windows-1252."""
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), None)
    if encoding is None and len(data) > 3 and data[:200].count(0) > len(data[:200]) // 3:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.decode(encoding or "cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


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
    return text
