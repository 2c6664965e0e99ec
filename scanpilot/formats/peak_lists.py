"""Text peak lists: MGF, msalign, MS1, MS2 and DTA.

These are read by hand because public files break every stricter reader: a stray first line, an I line
without a value, an empty CHARGE, a charge inside PEPMASS.
"""

import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from scanpilot.errors import InputError
from scanpilot.formats.precursors import Listed
from scanpilot.formats.stated import ScanMaker, Stated
from scanpilot.formats.terms import activation_named, analyzer_named, scan_analyzer, scan_number
from scanpilot.scan import PROTON_DA, Precursor, Scan

Lines = Iterable[tuple[int, str]]

UNKNOWN = ("none", "nan", "null", "na", "n/a", "unknown", "-")
NATIVE_ID_IN_TITLE = re.compile(r'NativeID:"([^"]*)"')
NUMBERS_IN_TITLE = (
    re.compile(r"\b(?:first)?scans?(?: ?number|id)?[ :=#]+\"?(\d{1,15})\b(?![.,]\d)", re.IGNORECASE),
    # run.first.last.charge, as the TPP and msconvert write it. Sciex's Locus has no scan number.
    re.compile(r"^(?!Locus:).*?\.(\d{1,15})\.\d+\.\d{0,3}(?:\.dta)?(?:\s|$)"),
)
TIME_IN_TITLE = re.compile(r"\b(?:rt|elution|retention time)[ :=]+(\d+\.?\d*) ?(min|s)", re.IGNORECASE)
FILTER_IN_TITLE = re.compile(r"\b(?:FT|IT|AS)MS [^\]]*\]")
POLARITY_KEYS = ("IONMODE", "ION_MODE", "POLARITY")
VOLTAGE_KEYS = ("FAIMS_CV", "FAIMSCV", "FAIMS_VOLTAGE", "COMPENSATION_VOLTAGE", "COMPENSATIONVOLTAGE")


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
    """A spectrum that is being read."""

    def __init__(self, before: "Draft | None") -> None:
        self.index: int = before.index + 1 if before else 0
        self._maker: ScanMaker = before._maker if before else ScanMaker()
        self.rt_s: float | None = None
        self.number: int | None = None
        self.ms_level = 2
        self.polarity: int | None = None
        self.faims_cv: float | None = None
        self.title = ""
        self.mz: float | None = None
        self.charges: list[int] = []
        self.activation = ""
        self.filter_string = ""
        self.instrument = ""
        self.peaks: list[list[float]] = []
        self._has_heights = True

    def add_peak(self, text: str, line: int) -> None:
        """Peaks are of equal height if none has one. Among others, a peak without one is damage."""
        if not self.peaks:
            self._has_heights = not re.fullmatch(r"\d+\.?\d*", text)
        if self._has_heights:
            self.peaks.append(_numbers(text, line, 2))
        elif len(text.split()) == 1:
            self.peaks.append([*_numbers(text, line), 1.0])
        else:
            raise InputError(f"line {line}: this peak has an intensity, and those before it have none")

    def set_charges(self, text: str) -> None:
        """Take charges as in "2+", "-3" or "2+ and 3+". Text without any leaves them as they are."""
        if found := [
            int(digits) for digits in re.findall(r"(?<![.,\d])\d+|(?<=[+-],)\d+", text) if int(digits)
        ]:
            self.charges = found
        if re.search(r"\d-|-\d", text):
            self.polarity = -1

    def scan(self) -> Scan:
        mz, intensity = np.array(self.peaks, np.float64).reshape(-1, 2).T.copy()
        charges = tuple(dict.fromkeys(self.charges))
        precursor = Precursor(
            mz=self.mz or None,
            charge=charges[0] if len(charges) == 1 else None,
            activation=activation_named([self.activation]),
            possible_charges=charges if len(charges) > 1 else (),
        )
        in_title = FILTER_IN_TITLE.search(self.title)
        stated = Stated(
            mz=mz,
            intensity=intensity,
            rt_s=_time_in_title(self.title) if self.rt_s is None else self.rt_s,
            ms_level=self.ms_level,
            polarity=self.polarity,
            analyzer=scan_analyzer(self.instrument, analyzer_named(self.instrument)),
            faims_cv=self.faims_cv,
            number=_number_in_title(self.title) if self.number is None else self.number,
            precursors=[Listed(precursor)] if self.ms_level > 1 else [],
            filter_string=self.filter_string or (in_title[0] if in_title else ""),
        )
        return self._maker.make(self.index, stated)


def _number_in_title(title: str) -> int | None:
    native_id = NATIVE_ID_IN_TITLE.search(title)
    if "scan=" in (native_id[1] if native_id else title):
        return scan_number(native_id[1] if native_id else title)
    found = next(filter(None, (pattern.search(title) for pattern in NUMBERS_IN_TITLE)), None)
    return int(found[1]) if found else None


def _time_in_title(title: str) -> float | None:
    found = TIME_IN_TITLE.search(title)
    return float(found[1]) * (60 if found[2].lower() == "min" else 1) if found else None


def _time(text: str, line: int) -> float | None:
    """Read a time, or the first of a range. It may be written as in mzXML: PT60S."""
    text = re.sub(r"^PT(.*)S$", r"\1", text)
    return _numbers(re.split(r"(?<=\d)-", text)[0], line)[0] if re.search(r"\d", text) else None


def _set_mgf_field(draft: Draft, key: str, value: str, line: int) -> None:
    # A spectrum that sums several scans numbers their keys, and the first stands for it.
    key = key.removesuffix("[0]")
    if value.lower() in UNKNOWN and key not in POLARITY_KEYS:
        return
    if key == "TITLE":
        draft.title = value
    elif key in ("PEPMASS", "PRECURSOR_MZ"):
        (draft.mz,) = _numbers(value.split(":")[0], line)
        draft.set_charges(" ".join(value.split()[2:] or re.findall(r"\s(\d+[+-])$", value)))
    elif key in ("CHARGE", "PRECURSOR_CHARGE"):
        draft.set_charges(value.split(":")[0])
    elif key == "PRECURSOR_MASS" and not draft.mz and draft.charges:
        draft.mz = _numbers(value.split(":")[0], line)[0] / draft.charges[0] + PROTON_DA
    elif key in ("RTINSECONDS", "RETENTION_TIME", "RTINMINUTES"):
        time = _time(value, line)
        draft.rt_s = time and time * (60 if key == "RTINMINUTES" else 1)
    elif key in ("SCANS", "SCAN", "SCANNUMBER") and (digits := re.match(r"\d{1,15}", value)):
        draft.number = int(digits[0])
    elif key in ("MSLEVEL", "LEVEL") and value.isdecimal():
        draft.ms_level = int(value) or 2
    elif key in POLARITY_KEYS:
        draft.polarity = -1 if value.lower().startswith(("neg", "-")) else 1
    elif key in VOLTAGE_KEYS:
        draft.faims_cv = _numbers(value, line)[0]
    elif key in ("ACTIVATION", "ACTIVATIONMETHOD"):
        draft.activation = value


def read_mgf(lines: Lines) -> Iterator[Scan]:
    """Read MGF, or msalign, which differs in its keys and in holding neutral masses."""
    shared: list[tuple[str, str, int]] = []
    draft = last = None
    for number, line in lines:
        if draft and line[0].isdigit() and "=" not in line:
            draft.add_peak(line, number)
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
            elif value and key.upper() in ("CHARGE", *POLARITY_KEYS):
                shared.append((key.upper(), value, number))
        elif draft:
            draft.add_peak(line, number)
        elif last and line[0].isdigit():
            raise InputError(f"line {number}: a peak stands outside BEGIN IONS and END IONS")
    if draft:
        raise InputError("the file is cut short: its last spectrum has no END IONS")


def _set_ms2_field(draft: Draft, key: str, value: str, line: int) -> None:
    if key in ("rtime", "rettime"):
        minutes = _time(value, line)
        draft.rt_s = minutes and 60 * minutes
    elif key.upper() in VOLTAGE_KEYS and value.lower() not in UNKNOWN:
        draft.faims_cv = _numbers(value, line)[0]
    elif key == "polarity":
        draft.polarity = -1 if value.lower().startswith(("neg", "-")) else 1
    elif key == "activationtype":
        draft.activation = value
    elif key == "instrumenttype":
        draft.instrument = value
    elif key == "filter":
        draft.filter_string = value


def read_ms2(lines: Lines) -> Iterator[Scan]:
    """Read MS2 or MS1, which differs in having no precursor on its S lines."""
    draft = None
    for number, line in lines:
        if draft and line[0].isdigit():
            draft.add_peak(line, number)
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
            (charge,) = _numbers(rest[0], number)
            draft.charges += [abs(int(charge))] if charge else []
            draft.polarity = -1 if charge < 0 else draft.polarity
        elif draft and kind.upper() == "I" and len(rest) == 2:
            _set_ms2_field(draft, rest[0].lower(), rest[1], number)
        elif draft and kind.upper() not in ("H", "I", "D", "Z") and not re.match(r"#|[A-Za-z ]+:", line):
            draft.add_peak(line, number)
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
