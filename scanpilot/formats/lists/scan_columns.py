"""The columns of an inclusion list that say how an entry is to be fragmented."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from scanpilot.formats.delimited import BLANKS, parse_number
from scanpilot.method.triggers import GREATEST_OFFSET_DA
from scanpilot.selection.priorities.lists.targets import ScanColumns, own_scan

# What method editors write where the method's own setting holds.
UNSET = BLANKS | {"auto", "default", "dynamic", "off"}
UNIT = re.compile(r" *(?:%|ms|m/z|Th|Da)$")
# Agilent names its three widths, as in "Medium (~4 m/z)".
NAMED_WIDTH = re.compile(r"[A-Za-z]+ *\(~ *([\d.,]+).*")


def _number(cell: str, decimal_comma: bool) -> float | None:
    return None if cell.lower() in UNSET else parse_number(UNIT.sub("", cell), decimal_comma)


def _energies(cell: str, decimal_comma: bool) -> tuple[float, ...]:
    """Several are stepped: 25,30,35, or 25;30;35."""
    is_one_decimal = decimal_comma and cell.count(",") == 1
    parts = re.split(r"[;/ ]+" if is_one_decimal else r"[,;/ ]+", cell.rstrip("% "))
    return tuple(filter(None, (_number(part, is_one_decimal) for part in parts)))


def _resolution(cell: str, decimal_comma: bool) -> float | None:
    if re.fullmatch(r"\d{1,3}(?:[,. ']\d{3})+", cell):
        return float(re.sub(r"\D", "", cell))
    if thousands := re.fullmatch(r"(?i)([\d.,]+) *k", cell):
        return 1000 * float(thousands[1].replace(",", "."))
    return _number(cell, decimal_comma)


def _width(cell: str, decimal_comma: bool) -> float | None:
    return _number(width := NAMED_WIDTH.sub(r"\1", cell), decimal_comma or "," in width)


def _milliseconds(cell: str, decimal_comma: bool) -> float:
    return 1e3 * (_number(cell, decimal_comma) or 0.0)


def _fragments(cell: str, decimal_comma: bool) -> tuple[float, ...]:
    if (mz := _number(cell, decimal_comma)) and mz < 0:
        raise ValueError(f"it cannot be {cell}")
    return (mz,) if mz else ()


def _offset(cell: str, decimal_comma: bool) -> float | None:
    if (offset_da := _number(cell, decimal_comma)) and abs(offset_da) > GREATEST_OFFSET_DA:
        raise ValueError(f"it cannot be {cell} Da")
    return offset_da


# By a column's meaning: its field of ScanColumns, and what reads a cell.
READERS: dict[str, tuple[str, Callable[[str, bool], Any]]] = {
    "energy": ("energies", _energies),
    "injection_ms": ("max_injection_ms", _number),
    "injection_s": ("max_injection_ms", _milliseconds),
    "resolution": ("resolution", _resolution),
    "width": ("isolation_width", _width),
    "fragment_mz": ("fragments_mz", _fragments),
    "offset": ("offset_da", _offset),
}
IN_WORDS = {"injection_ms": "injection time", "injection_s": "injection time", "fragment_mz": "product m/z"}


def scan_columns(cells: Mapping[str, str], decimal_comma: bool) -> tuple[ScanColumns | None, list[str]]:
    """Return what a row sets, and why any cell is of no use. That cell, like a 0, leaves it to the method."""
    values, faults = {}, []
    is_in_volts = cells.get("energy_type", "").upper() == "CE" and "energy" in cells
    if is_in_volts or "volts" in cells:
        faults.append("a collision energy may be in volts; if it is normalised, head its column NCE")
    for meaning in (each for each in READERS if each in cells and not (each == "energy" and is_in_volts)):
        field, read = READERS[meaning]
        try:
            if value := read(cells[meaning], decimal_comma):
                own_scan(ScanColumns(**{field: value}))
                values[field] = value
        except ValueError as error:
            faults.append(f"{IN_WORDS.get(meaning, meaning)}: {error}")
    if values.keys() & {"fragments_mz", "offset_da"}:
        values["sequence"] = cells.get("sequence", "")
    return ScanColumns(**values) if values else None, faults
