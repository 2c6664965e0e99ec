"""Inclusion and exclusion lists, read row by row into targets."""

import logging
import math
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from scanpilot.errors import InputError, in_plain_words
from scanpilot.formats.delimited import BLANKS, Sheet, parse_number, read_sheet, uses_decimal_commas
from scanpilot.formats.lists.headings import (
    TIMES,
    Columns,
    count_known,
    find_columns,
    is_search_table,
    unused_times_and_charges,
)
from scanpilot.formats.lists.matches import protein_names, reason_to_leave_out
from scanpilot.formats.lists.scan_columns import scan_columns
from scanpilot.formats.source import read_text
from scanpilot.method import MAX_CHARGE, ListSettings
from scanpilot.selection.priorities.lists.targets import Target

log = logging.getLogger(__name__)

Role = Literal["include", "exclude"]
Use = Literal[Role, "library"]

NUMBERS = ("mz", "mass", "charge", "priority", *TIMES)
# FragPipe names a spectrum by its run, its scan number twice, and its charge.
SPECTRUM_NAME = re.compile(r"(.+)\.\d+\.\d+\.\d+")
LEAST_MZ, GREATEST_MASS_DA = 20.0, 1e6
# Every run's journal holds its lists, and a row takes about 1 kB while it is read.
MAX_ROWS = 500_000
LONGEST_GRADIENT_S = 8 * 3600.0
MOST_HEADINGS_NAMED = 6
SWITCHED_OFF = {"false", "no", "off", "0", "falsch", "faux"}
# Agilent keeps both kinds of entry in one table.
ROLES: dict[str, Role] = {"preferred": "include", "exclude": "exclude"}
# Skyline writes a precursor as "784.3750++", "784.3750++ (heavy)", "784.3750, +5" or "195.0877[M+H]".
SKYLINE_PRECURSOR = re.compile(
    r"(?P<mz>\d[\d.,]*\d)\s*(?:(?P<signs>\++|-+)|,\s*(?P<charge>[+-]\d+)|(?P<adduct>\[\d*M[^]]*\]\S*))"
    r"(?:\s*\(.*\))?"
)
# An adduct states its charge, as "[M+Na]+" and "[M-2H]2-" do, or counts protons alone, as "[M+2H]" does.
STATED_ADDUCT = re.compile(r"\[\d*M[^]]*\](?P<count>\d*)(?P<sign>[+-])")
PROTON_ADDUCT = re.compile(r"\[?\d*M(?P<sign>[+-])(?P<count>\d*)H\]?")
# Spectronaut writes this where a run has no value.
NO_NUMBER = BLANKS | {"filtered"}


class Entry(NamedTuple):
    """A row's filled cells by their meaning, and the seconds in a unit of each of its times."""

    cells: dict[str, str]
    seconds: dict[str, float]


class Listed(NamedTuple):
    """A row, with what only a library takes of it."""

    target: Target
    peptide: str
    proteins: str
    run: str
    height: float
    is_transferred: bool  # matched between runs, and not identified in this one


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


def _entry(row: list[str], columns: Columns, usual_seconds: float) -> Entry:
    cells, seconds = {}, {}
    for meaning, alike in columns.items():
        blanks = NO_NUMBER if meaning in NUMBERS else {""}
        for column in alike:
            if row[column.position].lower() not in blanks:
                is_in_seconds = meaning == "injection_ms" and column.seconds == 1
                cells["injection_s" if is_in_seconds else meaning] = row[column.position]
                if meaning in TIMES:
                    seconds[meaning] = column.seconds or usual_seconds
                break
    if precursor := SKYLINE_PRECURSOR.fullmatch(cells.get("mz", "")):
        cells["mz"] = precursor["mz"]
        if signs := precursor["signs"]:
            cells.setdefault("charge", f"{signs[0]}{len(signs)}")
        elif precursor["charge"]:
            cells.setdefault("charge", precursor["charge"])
        else:
            cells.setdefault("adduct", precursor["adduct"])
    adduct = cells.get("adduct", "")
    if charged := STATED_ADDUCT.fullmatch(adduct) or PROTON_ADDUCT.fullmatch(adduct):
        cells.setdefault("charge", charged["count"] or "1")
        cells.setdefault("polarity", charged["sign"])
    if sign_last := re.fullmatch(r"(\d+)\s*([+-])", cells.get("charge", "")):
        cells["charge"] = sign_last[2] + sign_last[1]
    return Entry(cells, seconds)


def _numbers(entry: Entry, decimal_comma: bool) -> dict[str, float]:
    numbers = {}
    for meaning in NUMBERS:
        try:
            number = parse_number(entry.cells[meaning], decimal_comma) if meaning in entry.cells else None
        except ValueError as error:
            raise ValueError(
                f"{meaning.replace('mz', 'm/z').replace('_', ' ')}: {in_plain_words(error)}"
            ) from None
        if number is not None:
            numbers[meaning] = number * entry.seconds.get(meaning, 1.0)
    return numbers


def _polarity(word: str, charge: float) -> int:
    if charge < 0 or word.startswith(("neg", "-")):
        return -1
    if word.startswith(("pos", "+")) or word == "1":
        return 1
    if word not in BLANKS | {"both", "any", "0"}:
        raise ValueError(f"the polarity must be positive or negative, not '{word}'")
    return 0


def _time_window(numbers: dict[str, float], usual_window_s: float) -> tuple[float, float, bool]:
    """Return an entry's start and end, and whether they were made around a retention time."""
    if "time" in numbers and not numbers.keys() & {"start", "end"}:
        half_s = numbers.get("window", 0.0) / 2 or numbers.get("half_window")
        if not (half_s or numbers["time"]):  # nothing elutes at 0, so it stands for "any time"
            return -math.inf, math.inf, False
        half_s = half_s or usual_window_s / 2
        if half_s < 0:
            raise ValueError("its time window has a negative width")
        return numbers["time"] - half_s, numbers["time"] + half_s, True
    start_s, end_s = numbers.get("start", -math.inf), numbers.get("end", math.inf)
    if start_s > end_s:
        raise ValueError("its time window ends before it starts")
    if start_s == end_s == 0:  # what Thermo's editors write for "any time"
        return -math.inf, math.inf, False
    return start_s, end_s, False


def _target(entry: Entry, decimal_comma: bool, usual_window_s: float) -> Target:
    numbers = _numbers(entry, decimal_comma)
    mz, mass = numbers.get("mz"), numbers.get("mass")
    charge, priority = numbers.get("charge", 0.0), numbers.get("priority", 1.0)
    key = mass if mz is None else mz
    if key is None:
        raise ValueError("it has neither an m/z nor a mass")
    if not LEAST_MZ <= key <= GREATEST_MASS_DA:
        raise ValueError(f"{key:g} is not a possible m/z or mass; check its decimal mark")
    if abs(charge) > MAX_CHARGE or charge != int(charge):
        raise ValueError(f"the charge must be a whole number up to {MAX_CHARGE}, not {charge:g}")
    if not 0 < priority < 1e30:
        raise ValueError(f"the priority must be above 0, not {priority:g}")
    start_s, end_s, states_time = _time_window(numbers, usual_window_s)
    return Target(
        mz,
        mass,
        charge=abs(int(charge)),
        polarity=_polarity(entry.cells.get("polarity", "").lower(), charge),
        start_s=start_s,
        end_s=end_s,
        priority=priority,
        label=entry.cells.get("label", ""),
        states_time=states_time,
    )


def _applying(path: Path, entries: dict[int, Entry], role: Role) -> dict[int, Entry]:
    """Leave out the entries that the list itself switches off, or marks for the other kind of list."""
    enabled = {
        line: entry
        for line, entry in entries.items()
        if entry.cells.get("enabled", "").lower() not in SWITCHED_OFF
    }
    applying = {
        line: entry
        for line, entry in enabled.items()
        if ROLES.get(entry.cells.get("role", "").lower(), role) == role
    }
    if others := len(enabled) - len(applying):
        other = "exclude" if role == "include" else "include"
        log.warning(
            "%s: entries of the other Prec. Type (%d) count only if [lists] %s names this file too",
            path,
            others,
            other,
        )
    if not applying:
        raise InputError(f"{path}: every entry is switched off, or is not one to {role}")
    return applying


def _warn_of_unused(path: Path, sheet: Sheet, columns: Columns) -> None:
    unused = [
        f"'{sheet.header[position]}'"
        for position in unused_times_and_charges(sheet.header, columns)
        if any(row[position].lower() not in BLANKS for _, row in sheet.rows)
    ]
    if not unused:
        return
    named = ", ".join(unused[:MOST_HEADINGS_NAMED])
    if len(unused) > MOST_HEADINGS_NAMED:
        named += f" and {len(unused) - MOST_HEADINGS_NAMED} more"

    def source(meanings: tuple[str, ...], otherwise: str) -> str:
        headings = [f"'{sheet.header[columns[each][0].position]}'" for each in meanings if each in columns]
        return f"are read from {', '.join(headings)}" if headings else otherwise

    log.warning(
        "%s: not used: %s. Times %s. Charges %s. To use a column, head it 'RT (min)', 'RT (s)' or 'z'",
        path,
        named,
        source(TIMES, "are not limited"),
        source(("charge",), "have no column"),
    )


def _warn_of_late_times(path: Path, targets: list[Target]) -> None:
    latest_s = max(target.start_s for target in targets)
    if latest_s > LONGEST_GRADIENT_S:
        log.warning(
            "%s: an entry is due only after %.0f hours; if the times are seconds, "
            'set [lists] time_unit = "seconds"',
            path,
            latest_s / 3600,
        )


def _listed(entry: Entry, decimal_comma: bool, usual_window_s: float) -> Listed:
    cells, height = entry.cells, None
    with suppress(ValueError):  # a list never needed its heights to be numbers
        height = parse_number(cells.get("height", ""), decimal_comma)
    spectrum, peptide = SPECTRUM_NAME.fullmatch(cells.get("spectrum", "")), cells.get("sequence", "")
    return Listed(
        _target(entry, decimal_comma, usual_window_s),
        # In decisions.tsv, `peptide` is a number.
        peptide="" if peptide.lstrip("-").isdigit() else peptide or cells.get("label", ""),
        proteins=";".join(protein_names(cells["proteins"])) if "proteins" in cells else "",
        run=spectrum[1] if spectrum else cells.get("run", ""),
        height=min(max(height or 0.0, 0.0), 1e30),
        is_transferred=cells.get("match_type", "").startswith("MULTI-MATCH"),
    )


def _by_precursor(transitions: list[Listed]) -> list[Listed]:
    """A transition list repeats each precursor for each of its fragments."""
    joined: dict[tuple[Target, str], Listed] = {}
    for row in transitions:
        first = joined.setdefault(key := (row.target._replace(columns=None), row.run), row)
        if first is not row and (own := row.target.columns):
            columns = first.target.columns or own
            fragments_mz = tuple(dict.fromkeys(columns.fragments_mz + own.fragments_mz))
            joined[key] = first._replace(
                target=first.target._replace(columns=columns._replace(fragments_mz=fragments_mz))
            )
    return list(joined.values())


def read_listed(path: Path, settings: ListSettings, use: Use) -> list[Listed]:
    """Read a list, or raise an InputError with the line and the cause of its first fault.

    A search engine's decoys and rejected matches are left out, and for a library its contaminants too.
    """
    if (lines := read_text(path).count("\n")) > MAX_ROWS + 1:
        raise InputError(
            f"{path}: a list may have {MAX_ROWS:,} rows, and this has {lines:,}: keep the likeliest"
        )
    sheet = read_sheet(path, count_known) or _bare_numbers(path)
    if not sheet.rows:
        raise InputError(f"{path}: the list has headings but no entries")
    columns, has_matches = find_columns(sheet.header), is_search_table(sheet.header)
    usual_seconds = 60.0 if settings.time_unit == "minutes" else 1.0
    entries = {line: _entry(row, columns, usual_seconds) for line, row in sheet.rows}
    entries = _applying(path, entries, "include" if use == "library" else use)
    decimal_comma = uses_decimal_commas(
        [cell for entry in entries.values() for meaning, cell in entry.cells.items() if meaning in NUMBERS]
    )
    listed, left_out = [], Counter[str]()
    unusable: dict[int, list[str]] = {}
    for line, entry in entries.items():
        try:
            reason = reason_to_leave_out(entry.cells, decimal_comma) if has_matches else ""
            if reason and (use == "library" or reason != "contaminants"):
                left_out[reason] += 1
            else:
                row = _listed(entry, decimal_comma, settings.window_s)
                # In a search engine's table, such columns say what was measured.
                if use == "include" and not has_matches:
                    columns_of_scan, faults = scan_columns(entry.cells, decimal_comma)
                    unusable |= {line: faults} if faults else {}
                    row = row._replace(target=row.target._replace(columns=columns_of_scan))
                listed.append(row)
        except ValueError as error:
            raise InputError(f"{path}, line {line}: {in_plain_words(error)}") from None
    in_words = ", ".join(f"{reason} ({count:,})" for reason, count in left_out.items())
    if not listed:
        raise InputError(f"{path}: it holds only {in_words}")
    if left_out:
        log.warning("%s: left out %s", path, in_words)
    if "fragment_mz" in columns:
        listed = _by_precursor(listed)
    if unusable:
        first_line, (cause, *_) = next(iter(unusable.items()))
        log.warning(
            "%s, line %d: %s. In such cells (rows: %d), the method's setting holds",
            path,
            first_line,
            cause,
            len(unusable),
        )
    if not (has_matches and use == "library" and "time" in columns):
        _warn_of_unused(path, sheet, columns)
    _warn_of_late_times(path, [each.target for each in listed])
    return listed


def read_targets(path: Path, settings: ListSettings, role: Role = "include") -> list[Target]:
    return [each.target for each in read_listed(path, settings, role)]
