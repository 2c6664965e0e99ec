"""Writing files so that they appear whole or not at all."""

import csv
import gzip
import io
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, cast

from scanpilot.errors import OutputError
from scanpilot.formats.endings import ending_of, is_gzipped

# zlib's own default. Python's is 9, which takes several times as long to save a percent.
GZIP_LEVEL = 6
FORMULA_STARTS = ("=", "+", "-", "@", '"')
# Control characters, and all else that XML cannot hold.
UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")

# A table's row, by column. None is an empty cell.
Row = dict[str, Any]


def refuse_to_overwrite(paths: Iterable[Path], force: bool | None) -> None:
    """`force` is None for what must never be replaced."""
    for path in paths:
        if path.exists() and not force:
            remedy = "" if force is None else ", or pass --force to replace it"
            raise OutputError(f"{path} exists already: choose another place{remedy}")


def is_folder_at(path: Path) -> bool:
    """A name that cannot be looked up, such as one too long, is refused later."""
    with suppress(OSError):
        return path.is_dir()
    return False


def refuse_other_than_file(path: Path) -> None:
    """An output is moved into place once it is whole, which would put it in the place of a device or pipe."""
    try:
        is_other = path.exists() and not path.is_file()
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror}") from None
    if is_other or path == Path("-") or path.parent == Path("/dev"):
        kind = "a folder" if path.is_dir() else "a stream or a device"
        raise OutputError(f"{path} is {kind}: give the name of a file")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise OutputError(f"cannot create the folder {folder}: {cause}") from None


@contextmanager
def whole_binary_file(path: Path) -> Iterator[IO[bytes]]:
    """A name that ends in .gz is gzipped."""
    with appearing_whole(path) as partial, partial.open("wb") as file:
        if is_gzipped(path):
            with gzip.GzipFile(path.name, "wb", GZIP_LEVEL, file, mtime=0) as packed:
                yield cast(IO[bytes], packed)
        else:
            yield file


@contextmanager
def whole_file(path: Path) -> Iterator[IO[str]]:
    with (
        whole_binary_file(path) as binary,
        io.TextIOWrapper(binary, encoding="utf-8", errors="replace", newline="\n") as file,
    ):
        yield file


@contextmanager
def appearing_whole(path: Path) -> Iterator[Path]:
    """Yield a path beside `path` to write, and move the file there only if all goes well."""
    make_folder(path.parent)
    partial = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield partial
        partial.replace(path)
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        partial.unlink(missing_ok=True)


def remove_partial_files(folder: Path) -> None:
    """Remove what a writer that was killed has left."""
    for partial in folder.glob(".*.part"):
        with suppress(OSError):
            partial.unlink()


def write_json(path: Path, values: dict[str, Any]) -> None:
    with whole_file(path) as file:
        file.write(json.dumps(values, indent=2) + "\n")


def as_plain_text(text: str) -> str:
    """Return text on one line, with a single space for any run of spaces and control characters."""
    return " ".join(UNPRINTABLE.sub(" ", text).split())


def as_cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.10g}"
    if isinstance(value, str):
        text = as_plain_text(value)
        # A spreadsheet would run such text as a formula; a leading quote would swallow the next cells.
        return "'" + text if text.startswith(FORMULA_STARTS) else text
    return "" if value is None else str(value)


class Table:
    """Tab-separated text with a header, or CSV. None and NaN are empty cells.

    `same` are further columns, with one value in every row.
    """

    def __init__(self, file: IO[str], columns: Sequence[str], as_csv: bool = False, /, **same: str) -> None:
        self._file = file
        self._columns = columns
        self._csv = csv.writer(file, lineterminator="\n") if as_csv else None
        self._same = same
        self._write([[*columns, *same]])

    def add(self, rows: Iterable[Iterable[object]]) -> None:
        self._write(([*row, *self._same.values()] for row in rows) if self._same else rows)

    def _write(self, rows: Iterable[Iterable[object]]) -> None:
        if self._csv:
            self._csv.writerows(map(as_cell, row) for row in rows)
        else:
            self._file.writelines("\t".join(map(as_cell, row)) + "\n" for row in rows)

    def add_named(self, rows: Iterable[Row]) -> None:
        """Add rows by column. A column that a row lacks is left empty."""
        self.add(map(row.get, self._columns) for row in rows)


@contextmanager
def open_table(path: Path, columns: Sequence[str], /, **same: str) -> Iterator[Table]:
    with whole_file(path) as file:
        yield Table(file, columns, ending_of(path) == ".csv", **same)
