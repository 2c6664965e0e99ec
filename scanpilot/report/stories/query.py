"""What a user typed to find an ion: a number of one of the tables, a peptide, a protein or a label."""

import re
from typing import NamedTuple

# The report's page takes these patterns too, so they keep to what JavaScript shares with Python.
# A charge at the end: 2+, 2-, +2, /2, z=2 or ++, perhaps in brackets.
CHARGE = r"[\s,;]*\(?(?:(?<=[\s,;(a-z\]])(\d+)[+-]|[+/](\d+)|(?<!/)\bz\s*=\s*(\d+)|(\++))\)?$"
# A number with its decimals, perhaps after a word or a column's name, or before a unit.
NUMBER = (
    r"^(?:(m/?z|mass|request|scan_index|scan|spectrum|survey|feature|peptide)[a-z_ ]*[\s=:#]*)?"
    r"(\d+(?:[.,](\d*))?)\s*(da|th|m/z)?$"
)
# Flanking residues, and modifications as ProForma, Comet, MaxQuant, FragPipe and MS-GF+ write them.
NOT_RESIDUES = (
    r"^(?:[A-Za-z_-]|\[[A-Z-]+\])\.|\.(?:[A-Za-z_-]|\[[A-Z-]+\])$|^n(?=\[)"
    r"|\[[^\]]*\]|\((?:[^()]|\([^()]*\))*\)|\{[^}]*\}|[+-]?\d+\.\d+|[_*#@\s-]"
)
# What a word before or after a number stands for, where that is not the word itself.
SUBJECTS = {
    "m/z": "mz",
    "th": "mz",
    "da": "mass",
    "survey": "spectrum",
    "scan_index": "spectrum",
    "peptide": "feature",
}
# The subjects of a number that may be an m/z or a mass.
VALUE_SUBJECTS = ("", "mz", "mass")
# Why a query of each sort may find nothing.
NOTHING = {
    "value": (
        "No envelope had an isotope or a mass there, so it was never a candidate. A lone peak is not "
        "detected, nor a charge outside the detector's."
    ),
    "number": "The run has no {} of that number.",
    "name": "No peptide or protein that the live search matched, and no list entry, has that in its name.",
    "charge": "Something is there, but with another charge.",
    "time": "It was seen, but at another time.",
}


class Query(NamedTuple):
    text: str  # in small letters
    sequence: str = ""
    value: float | None = None
    decimals: int = 0
    subject: str = ""  # mz, mass, request, scan, spectrum or feature; without one, whichever fits
    charge: int = 0


def sequence_of(peptide: str) -> str:
    """Return the bare residues, with L for I. A text that is no peptide has none."""
    residues = re.sub(NOT_RESIDUES, "", peptide).upper().replace("I", "L")
    return residues if re.fullmatch("[A-Z]+", residues) else ""


def parse_query(typed: str) -> Query:
    rest = typed.strip()
    text, charge = rest.lower(), 0
    if found := re.search(CHARGE, rest, re.IGNORECASE):
        *digits, pluses = found.groups()
        charge = len(pluses) if pluses else int(next(filter(None, digits)))
        rest = rest[: found.start()]
    if not (number := re.match(NUMBER, rest.lower())):
        return Query(text, sequence_of(rest))
    before, value, decimals, unit = number.groups("")
    subject = before or unit
    return Query(
        text,
        value=float(value.replace(",", ".")),
        decimals=len(decimals),
        subject=SUBJECTS.get(subject, subject),
        charge=charge,
    )


def why_nothing(query: Query) -> str:
    if query.value is None:
        return NOTHING["name"]
    return NOTHING["value"] if query.subject in VALUE_SUBJECTS else NOTHING["number"].format(query.subject)
