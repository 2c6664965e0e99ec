"""Protein sequences."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from scanpilot.errors import InputError
from scanpilot.formats.source import read_text


class Fasta(NamedTuple):
    proteins: dict[str, str]  # the header of each distinct sequence
    skipped: Counter[str]  # how many entries, by cause


def read_fasta(path: Path) -> Fasta:
    """Read sequences in upper case, without stop marks, gaps, digits or spaces."""
    lines = [line.strip() for line in read_text(path).split("\n")]
    entries = ("\n" + "\n".join(line for line in lines if line and line[0] not in ";#")).split("\n>")
    if len(entries) < 2:
        raise InputError(f"{path}: this is not a FASTA file: no line starts with '>'")
    fasta = Fasta({}, Counter())
    for entry in entries[1:]:
        header, _, body = entry.partition("\n")
        sequence = re.sub(r"[\s\d*.-]", "", body).upper()
        if not re.fullmatch("[A-Z]+", sequence):
            fasta.skipped["not a protein sequence" if sequence else "empty"] += 1
        elif sequence in fasta.proteins:
            fasta.skipped["duplicate"] += 1
        else:
            fasta.proteins[sequence] = header.strip()
    if not fasta.proteins:
        raise InputError(f"{path}: none of its {len(entries) - 1} entries holds a protein sequence")
    return fasta
