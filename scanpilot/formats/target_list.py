"""Inclusion and exclusion lists, with the headings of Skyline, MaxQuant and Thermo's method editors."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from scanpilot.errors import InputError
from scanpilot.formats.delimited import BLANKS, Sheet, parse_number, read_sheet, uses_decimal_commas
from scanpilot.formats.source import read_text
from scanpilot.method import MAX_CHARGE, ListSettings
from scanpilot.selection.targets import Target

# Headings in lower case, without their unit or punctuation. Where several are present, the first wins.
HEADINGS = {
    "mz": "mz massmz precursormz precursor monomz monoisotopicmz targetmz",
    "mass": "mass monomass neutralmass monoisotopicmass precursorneutralmass m",
    "charge": "z charge csz cs chargestate precursorcharge precursorz",
    "polarity": "polarity",
    "start": "tstart start starttime rtstart startrt rtmin minrt minstarttime",
    "end": "tstop tend end stop endtime stoptime rtend rtstop endrt rtmax maxrt maxendtime",
    "time": "rt rttime explicitretentiontime retentiontime peptideretentiontime bestretentiontime "
    "averagemeasuredretentiontime predictedretentiontime time",
    "window": "window rtwindow explicitretentiontimewindow retentiontimewindow timewindow",
    "priority": "priority",
    "label": "label name compound peptidemodifiedsequence modifiedsequence peptide peptidesequence "
    "sequence moleculename molecule comment",
}
TEXT_COLUMNS = ("label", "polarity")
UNIT = re.compile(r"(?:\s*[(\[]|[ _])(min|mins|minutes?|s|sec|secs|seconds?|da|th)[)\]]?\s*$")
LEAST_MZ, GREATEST_MASS_DA = 20.0, 1e6
# Every run's journal holds its lists, and a row takes about 1 kB while it is read.
MAX_ROWS = 500_000


class Column(NamedTuple):
    position: int
    seconds: float | None  # in one of its units, if its heading names a unit of time


def _columns(header: list[str]) -> dict[str, Column]:
    by_key: dict[str, Column] = {}
    for position, heading in enumerate(cell.lower() for cell in header):
        # "rt_min" is the lower end of a window where there is an "rt_max", and else a time in minutes.
        is_bound = any(re.sub("min", "max", heading) == other.lower() != heading for other in header)
        unit = None if is_bound else UNIT.search(heading)
        key = re.sub(r"[^a-z]", "", heading[: unit.start()] if unit else heading)
        by_key.setdefault(key, Column(position, {"m": 60.0, "s": 1.0}.get(unit[1][0]) if unit else None))
    found = {
        name: next((by_key[key] for key in keys.split() if key in by_key), None)
        for name, keys in HEADINGS.items()
    }
    return {name: column for name, column in found.items() if column}


def _known(header: list[str]) -> int:
    columns = _columns(header)
    return len(columns) if columns.keys() & {"mz", "mass"} else 0


def _bare_numbers(path: Path) -> Sheet:
    """Read a list that has no header: one m/z to a line."""
    lines = [(at, line.strip()) for at, line in enumerate(read_text(path).split("\n"), 1) if line.strip()]
    if not lines:
        raise InputError(f"{path}: the list is empty")
    if not all(re.fullmatch(r"\d+([.,]\d{2,})?", line) for _, line in lines):
        raise InputError(
            f"{path}, line {lines[0][0]}: no heading names an m/z or a mass; "
            "start the list with headings such as: m/z, charge, start (min), end (min), priority"
        )
    return Sheet(["m/z"], [(at, [line]) for at, line in lines])


def _target(cells: dict[str, str], seconds: dict[str, float], decimal_comma: bool, window_s: float) -> Target:
    if sign := re.fullmatch(r"(\d+)\s*([+-])", cells.get("charge", "")):
        cells["charge"] = sign[2] + sign[1]
    numbers: dict[str, float] = {}
    for name, cell in cells.items():
        try:
            number = None if name in TEXT_COLUMNS else parse_number(cell, decimal_comma)
        except ValueError as error:
            raise ValueError(f"{name.replace('mz', 'm/z')}: {error}") from None
        if number is not None:
            numbers[name] = number * seconds.get(name, 1.0)
    mz, mass, charge = numbers.get("mz"), numbers.get("mass"), numbers.get("charge", 0.0)
    key = mass if mz is None else mz
    if key is None:
        raise ValueError("it has neither an m/z nor a mass")
    if not LEAST_MZ <= key <= GREATEST_MASS_DA:
        raise ValueError(f"{key:g} is not a possible m/z or mass; check its decimal mark")
    if abs(charge) > MAX_CHARGE or charge != int(charge):
        raise ValueError(f"the charge must be a whole number up to {MAX_CHARGE}, not {charge:g}")
    if not 0 < numbers.get("priority", 1.0) < 1e30:
        raise ValueError(f"the priority must be above 0, not {numbers['priority']:g}")
    word = cells.get("polarity", "").lower()
    polarity = (
        -1 if charge < 0 or word.startswith(("neg", "-")) else 1 if word.startswith(("pos", "+")) else 0
    )
    if not polarity and word not in BLANKS | {"both", "any"}:
        raise ValueError(f"the polarity must be positive or negative, not '{word}'")
    start_s, end_s = numbers.get("start", -math.inf), numbers.get("end", math.inf)
    if states_time := "time" in numbers and not numbers.keys() & {"start", "end"}:
        half_s = (numbers.get("window") or window_s) / 2
        start_s, end_s = numbers["time"] - half_s, numbers["time"] + half_s
    if start_s > end_s:
        raise ValueError("its time window ends before it starts")
    if start_s == end_s == 0:  # what Thermo's editors write for "any time"
        start_s, end_s = -math.inf, math.inf
    priority, label = numbers.get("priority", 1.0), cells.get("label", "")
    return Target(mz, mass, abs(int(charge)), polarity, start_s, end_s, priority, label, states_time)


def read_targets(path: Path, settings: ListSettings) -> list[Target]:
    """Read a list, or raise an InputError with the line and the cause of its first fault."""
    if (lines := read_text(path).count("\n")) > MAX_ROWS + 1:
        raise InputError(
            f"{path}: a list may have {MAX_ROWS:,} rows, and this has {lines:,}: keep the likeliest"
        )
    sheet = read_sheet(path, _known) or _bare_numbers(path)
    if not sheet.rows:
        raise InputError(f"{path}: the list has headings but no entries")
    columns = _columns(sheet.header)
    usual = 60.0 if settings.time_unit == "minutes" else 1.0
    seconds: dict[str, float] = {
        name: columns[name].seconds or usual for name in ("start", "end", "time", "window") if name in columns
    }
    numeric = [column.position for name, column in columns.items() if name not in TEXT_COLUMNS]
    decimal_comma = uses_decimal_commas([row[position] for _, row in sheet.rows for position in numeric])
    targets = []
    for line, row in sheet.rows:
        cells = {name: row[column.position] for name, column in columns.items()}
        try:
            targets.append(_target(cells, seconds, decimal_comma, settings.window_s))
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    return targets
