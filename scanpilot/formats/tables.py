"""Reading back the tables that scanpilot writes, with their numbers as numbers."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from scanpilot.errors import InputError
from scanpilot.formats.output import FORMULA_STARTS, Row
from scanpilot.formats.source import read_text

# Names that users chose, and lists, stay text even where all of them look like numbers.
TEXT_COLUMNS = frozenset(
    {"label", "method", "name", "note", "protein", "proteins", "target"}
    | {"mono_masses", "notches_mz", "probabilities", "stepped_energies"}
)
# The first kind that all of a column's cells fit is its type. "NAN" and "INF" are peptides.
KINDS: dict[str, Callable[[str], object]] = {
    r"True|False": lambda cell: cell == "True",
    r"-?\d+": int,
    r"-?(\d+\.?\d*(e[+-]?\d+)?|inf)": float,
}


def _text(cell: str) -> str:
    """Drop the quote that keeps a spreadsheet from running the cell as a formula."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(FORMULA_STARTS) else cell


def _typed(name: str, cells: Sequence[str]) -> list[object]:
    convert: Callable[[str], object] = _text
    if name not in TEXT_COLUMNS:
        for pattern, kind in KINDS.items():
            if all(map(re.compile(pattern).fullmatch, filter(None, cells))):
                convert = kind
                break
    return [convert(cell) if cell else None for cell in cells]


def read_rows(path: Path) -> list[Row]:
    """Return a tab-separated table's rows. An empty cell is None."""
    header, *lines = read_text(path).split("\n")
    if not header.strip():
        raise InputError(f"{path}: the table has no header")
    names = header.split("\t")
    rows = []
    for number, line in enumerate(lines, 2):
        if not line:
            continue
        rows.append(line.split("\t"))
        if len(rows[-1]) != len(names):
            raise InputError(
                f"{path}, line {number}: it has {len(rows[-1])} cells, but the header has {len(names)}"
            )
    columns = [_typed(name, [row[at] for row in rows]) for at, name in enumerate(names)]
    return [dict(zip(names, values, strict=True)) for values in zip(*columns, strict=True)]
