"""Detecting a spectrum file's format from its content, and wording all readers' errors alike."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Literal

from lxml import etree

from scanpilot.errors import InputError, in_plain_words
from scanpilot.formats.mzml import reader as mzml
from scanpilot.formats.source import HEAD_BYTES, decode, numbered_lines, open_binary, refuse_entities
from scanpilot.formats.spectra import mzxml, peak_lists
from scanpilot.formats.thermo import raw as thermo_raw
from scanpilot.scan import Scan

Format = Literal["mzML", "mzMLb", "mzXML", "raw", "msalign", "MGF", "MS1/MS2", "DTA"]

MAGIC: dict[bytes, Format] = {b"\x89HDF": "mzMLb", b"\x01\xa1F\x00i\x00": "raw"}
SIGNS: dict[Format, str] = {
    "mzML": r"<(\w+:)?mzML\b",
    "mzXML": r"<(\w+:)?(mzXML|msRun)\b",
    "msalign": r"(?i)^[ \t]*PRECURSOR_(MASS|CHARGE)\s*=|^#.*TopFD",
    "MGF": r"(?i)^[ \t]*BEGIN IONS",
    "MS1/MS2": r"(?i)^[ \t]*S[ \t]+\d+[ \t]+\d+",
    "DTA": r"\A\s*\d+[.,]?\d*[ \t]+\d{1,2}[ \t]*\n\s*\d",
}


def format_of(path: Path) -> Format:
    with open_binary(path) as file:
        head = file.read(HEAD_BYTES)
    text = decode(head)
    found = [kind for magic, kind in MAGIC.items() if head.startswith(magic)]
    found += [kind for kind, sign in SIGNS.items() if re.search(sign, text, re.MULTILINE)]
    if found:
        return found[0]
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    raise InputError(
        f"{path}: this is not a spectrum file (mzML, mzMLb, mzXML, MGF, MS1, MS2, DTA, msalign or "
        "Thermo raw); convert it with ProteoWizard's msconvert"
    )


def _reader(kind: Format, path: Path, file: IO[bytes]) -> Iterator[Scan]:
    if kind == "raw":
        return thermo_raw.read_raw(path)
    if kind in ("mzML", "mzMLb", "mzXML"):
        if kind == "mzMLb":
            return mzml.read_mzmlb(path)
        refuse_entities(file.read(HEAD_BYTES))
        return mzml.read_mzml(file) if kind == "mzML" else mzxml.read_mzxml(file)
    lines = numbered_lines(file)
    if kind == "DTA":
        return peak_lists.read_dta(lines)
    return peak_lists.read_ms2(lines) if kind == "MS1/MS2" else peak_lists.read_mgf(lines)


def with_worded_faults(path: Path, read: Callable[[], Iterator[Scan]]) -> Iterator[Scan]:
    """Make an InputError of whatever a reader finds wrong with a file's content."""
    count = 0
    try:
        for scan in read():
            count += 1
            yield scan
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except etree.XMLSyntaxError as error:
        # The parser is not shown every spectrum, so its line numbers would mislead.
        cause = re.sub(r",? (line|column) \d+", "", " ".join(error.msg.split()))
        raise InputError(
            f"{path}: the file is cut short or damaged after {count} spectra ({cause}); copy or "
            "convert it again"
        ) from None
    except (OSError, EOFError):
        raise
    except Exception as error:
        # The parsers and their decoders have no common error for content that they cannot use.
        raise InputError(f"{path}: damaged after {count} spectra ({in_plain_words(error)})") from error


def read_in_file_order(path: Path) -> Iterator[Scan]:
    """Yield the scans of a file as they are stored."""
    kind = format_of(path)
    with open_binary(path) as file:
        yield from with_worded_faults(path, lambda: _reader(kind, path, file))
