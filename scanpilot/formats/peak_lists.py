"""Text peak lists: MGF, msalign, MS1, MS2 and DTA.

These are read by hand because public files break every stricter reader: a stray first line, an I line
without a value, an empty CHARGE, a charge inside PEPMASS.
"""

import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from scanpilot.errors import InputError
from scanpilot.formats.precursors import Listed, staged_precursors
from scanpilot.formats.terms import activation_named, analyzer_named, scan_analyzer
from scanpilot.scan import PROTON_DA, Precursor, Scan

Lines = Iterable[tuple[int, str]]


def _numbers(text: str, line: int, least: int = 1) -> list[float]:
    """Read the first numbers of a line. A comma is a decimal mark, unless it is all that parts them."""
    cells = text.replace(";", " ").split()
    if "," in text:
        parts_them = "." in text or (len(cells) < least and text.count(",") == least - 1)
        cells = text.replace(";", " ").replace(",", " " if parts_them else ".").split()
    try:
        numbers = [float(cell) for cell in cells[:least]]
    except ValueError:
        numbers = []
    if len(numbers) < least or not all(map(math.isfinite, numbers)):
        wanted = "a number" if least == 1 else f"{least} numbers"
        raise InputError(f"line {line}: '{text[:50]}' does not start with {wanted}")
    return numbers


class Draft:
    """A spectrum that is being read. Spectra without a time take that of the one before."""

    def __init__(self, before: "Draft | None") -> None:
        self.index: int = before.index + 1 if before else 0
        self.rt_s: float = before.rt_s if before else 0.0
        self.number = self.index + 1
        self.ms_level = 2
        self.polarity = 1
        self.mz: float | None = None
        self.charges: list[int] = []
        self.activation = ""
        self.filter_string = ""
        self.instrument = ""
        self.peaks: list[list[float]] = []

    def set_charges(self, text: str) -> None:
        """Take charges as in "2+", "-3" or "2+ and 3+". Text without any leaves them as they are."""
        if found := [
            int(digits) for digits in re.findall(r"(?<![.,\d])\d+|(?<=[+-],)\d+", text) if int(digits)
        ]:
            self.charges = found
            self.polarity = -1 if "-" in text else self.polarity

    def scan(self) -> Scan:
        mz, intensity = np.array(self.peaks, np.float64).reshape(-1, 2).T.copy()
        charges = tuple(dict.fromkeys(self.charges))
        precursor = Precursor(
            mz=self.mz or None,
            charge=charges[0] if len(charges) == 1 else None,
            activation=activation_named([self.activation]),
            possible_charges=charges if len(charges) > 1 else (),
        )
        listed = [Listed(precursor)] if self.ms_level > 1 else []
        first, others = staged_precursors(listed, self.filter_string, self.ms_level)
        return Scan(
            index=self.index,
            rt_s=self.rt_s,
            ms_level=self.ms_level,
            mz=mz,
            intensity=intensity,
            polarity=self.polarity,
            analyzer=scan_analyzer(self.filter_string or self.instrument, analyzer_named(self.instrument)),
            number=self.number,
            precursor=first,
            other_precursors=others,
        )


def _set_mgf_field(draft: Draft, key: str, value: str, line: int) -> None:
    if key in ("PEPMASS", "PRECURSOR_MZ"):
        (draft.mz,) = _numbers(value.split(":")[0], line)
        draft.set_charges(" ".join(value.split()[2:] or re.findall(r"\s(\d+[+-])$", value)))
    elif key in ("CHARGE", "PRECURSOR_CHARGE"):
        draft.set_charges(value.split(":")[0])
    elif key == "PRECURSOR_MASS" and not draft.mz and draft.charges:
        draft.mz = _numbers(value.split(":")[0], line)[0] / draft.charges[0] + PROTON_DA
    elif key in ("RTINSECONDS", "RETENTION_TIME", "RTINMINUTES"):
        draft.rt_s = _numbers(re.split(r"(?<=\d)-", value)[0], line)[0] * (60 if key == "RTINMINUTES" else 1)
    elif key == "SCANS" and (digits := re.match(r"\d{1,15}", value)):
        draft.number = int(digits[0])
    elif key in ("MSLEVEL", "LEVEL") and value.isdecimal():
        draft.ms_level = int(value) or 2
    elif key == "IONMODE":
        draft.polarity = -1 if value.lower().startswith("neg") else 1
    elif key in ("ACTIVATION", "ACTIVATIONMETHOD"):
        draft.activation = value


def read_mgf(lines: Lines) -> Iterator[Scan]:
    """Read MGF, or msalign, which differs in its keys and in holding neutral masses."""
    shared: list[tuple[str, str, int]] = []
    draft = last = None
    for number, line in lines:
        if draft and line[0].isdigit() and "=" not in line:
            draft.peaks.append(_numbers(line, number, 2))
        elif line[0] in "#;!/":
            continue
        elif line.upper() == "BEGIN IONS":
            if draft:
                raise InputError(f"line {number}: a spectrum begins before the last one has its END IONS")
            draft = last = Draft(last)
            for field in shared:
                _set_mgf_field(draft, *field)
        elif line.upper() == "END IONS" and draft:
            yield draft.scan()
            draft = None
        elif "=" in line:
            key, _, value = (part.strip() for part in line.partition("="))
            if value and draft:
                _set_mgf_field(draft, key.upper(), value, number)
            elif value and key.upper() in ("CHARGE", "IONMODE"):
                shared.append((key.upper(), value, number))
        elif draft:
            draft.peaks.append(_numbers(line, number, 2))
        elif last and line[0].isdigit():
            raise InputError(f"line {number}: a peak stands outside BEGIN IONS and END IONS")
    if draft:
        raise InputError("the file is cut short: its last spectrum has no END IONS")


def _set_ms2_field(draft: Draft, key: str, value: str, line: int) -> None:
    if key in ("rtime", "rettime"):
        draft.rt_s = 60 * _numbers(value, line)[0]
    elif key == "activationtype":
        draft.activation = value
    elif key == "instrumenttype":
        draft.instrument = value
    elif key == "filter":
        draft.filter_string = value
        draft.polarity = -1 if " - " in value else 1


def read_ms2(lines: Lines) -> Iterator[Scan]:
    """Read MS2 or MS1, which differs in having no precursor on its S lines."""
    draft = None
    for number, line in lines:
        if draft and line[0].isdigit():
            draft.peaks.append(_numbers(line, number, 2))
            continue
        kind, *rest = line.split(maxsplit=2)
        if kind.upper() == "S" and len(rest) == 2 and rest[0].isdecimal():
            if draft:
                yield draft.scan()
            _, *precursor = rest[1].split()
            draft = Draft(draft)
            draft.number = int(rest[0])
            draft.ms_level = 2 if precursor else 1
            draft.mz = _numbers(precursor[0], number)[0] if precursor else None
        elif draft and kind.upper() == "Z" and rest:
            draft.charges += [abs(int(charge)) for charge in _numbers(rest[0], number) if charge]
        elif draft and kind.upper() == "I" and len(rest) == 2:
            _set_ms2_field(draft, rest[0].lower(), rest[1], number)
        elif draft and kind.upper() not in ("H", "I", "D", "Z") and not re.match(r"#|[A-Za-z ]+:", line):
            draft.peaks.append(_numbers(line, number, 2))
    if draft:
        yield draft.scan()


def read_dta(lines: Lines) -> Iterator[Scan]:
    """Read spectra that each open with MH+ and the charge, after a blank line if there are several."""
    draft = None
    previous = -1
    for number, line in lines:
        first, second = _numbers(line, number, 2)
        if draft and (number == previous + 1 or not re.search(r"\s\d{1,2}$", line)):
            draft.peaks.append([first, second])
        else:
            if draft:
                yield draft.scan()
            draft = Draft(draft)
            draft.charges = [int(second)] if second else []
            draft.mz = (first - PROTON_DA) / (second or 1) + PROTON_DA
        previous = number
    if draft:
        yield draft.scan()
