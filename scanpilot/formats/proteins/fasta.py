"""Protein sequences."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import NamedTuple

from scanpilot.analyzers.protein import STOP, Protein
from scanpilot.errors import InputError, first_few
from scanpilot.formats.output import as_plain_text, whole_file
from scanpilot.formats.proteins.decoys import is_marked, marked_decoys, reversed_entries
from scanpilot.formats.source import read_text

log = logging.getLogger(__name__)

# Nucleotides are all amino acids' letters too, but no protein of this length is made of them alone.
NUCLEOTIDES = re.compile("[ACGTUN]{30,}")
NUCLEOTIDE_SHARE = 0.95
LINE_RESIDUES = 60
NUCLEIC, DECOYS = "DNA or RNA", "decoys"


class _File(NamedTuple):
    path: Path
    entries: list[Protein]
    left_out: defaultdict[str, list[str]]  # their names, by cause

    def leave_out(self, unwanted: set[Protein], cause: str) -> None:
        for entry in filter(unwanted.__contains__, self.entries):
            self.left_out[cause].append(entry.accession)
        self.entries[:] = [entry for entry in self.entries if entry not in unwanted]


def _unquoted(line: str) -> str:
    """Undo what a spreadsheet does to a line that holds a comma."""
    return line[1:-1].replace('""', '"') if line[0] == '"' == line[-1] else line


def _is_nucleic(sequence: str) -> bool:
    return bool(NUCLEOTIDES.search(sequence, 0, 200)) and (
        sum(map(sequence.count, "ACGTUN")) >= NUCLEOTIDE_SHARE * len(sequence)
    )


def _fault(sequence: str) -> str | None:
    if not sequence:
        return "empty"
    if not (sequence.isascii() and sequence.replace(STOP, "").isalpha()):
        return "not protein sequences"
    return NUCLEIC if _is_nucleic(sequence) else None


def _read_file(path: Path) -> _File:
    lines = [_unquoted(text) for line in read_text(path).split("\n") if (text := line.strip())]
    before, *texts = ("\n" + "\n".join(line for line in lines if line[:1] not in ";#")).split("\n>")
    if not texts:
        raise InputError(f"{path}: this is not a FASTA file: no line starts with '>'")
    file = _File(path, [], defaultdict(list))
    for number, text in enumerate(texts, 1):
        header, _, body = text.partition("\n")
        sequence = body.replace("\n", "")
        sequence = (sequence if sequence.isalpha() else re.sub(r"[\s\d.-]", "", sequence)).upper()
        # Tables put a semicolon between accessions.
        accession, space, description = (as_plain_text(header) or f"protein_{number}").partition(" ")
        entry = Protein(accession.replace(";", "_") + space + description, sequence.strip(STOP))
        if fault := _fault(entry.sequence):
            file.left_out[fault].append(entry.accession)
        else:
            file.entries.append(entry)
    # The odd entry of a file of genes is too short or too ambiguous to be told from a protein.
    if len(file.entries) * 10 < len(file.left_out.get(NUCLEIC, ())):
        raise InputError(f"{path}: these are DNA or RNA sequences; give the proteins that they encode")
    if not file.entries:
        raise InputError(f"{path}: none of its {len(texts)} entries holds a protein sequence")
    for line in before.split("\n")[1:]:
        file.left_out["text before the first header"].append(repr(line[:30]))
    return file


def _with_own_accessions(entries: Sequence[Protein]) -> list[Protein]:
    """Drop what repeats both an accession and its sequence, and number other repeats of an accession."""
    taken = {entry.accession for entry in entries}
    sequences: defaultdict[str, set[str]] = defaultdict(set)
    proteins, renamed, repeated = [], [], []
    for entry in entries:
        earlier = sequences[entry.accession]
        if entry.sequence in earlier:
            repeated.append(entry.accession)
            continue
        earlier.add(entry.sequence)
        if len(earlier) > 1:
            names = (f"{entry.accession}_{number}" for number in count(len(earlier)))
            name = next(name for name in names if name not in taken)
            taken.add(name)
            renamed.append(f"{entry.accession} to {name}")
            entry = entry._replace(header=f"{name} {entry.description}".rstrip())
        proteins.append(entry)
    if repeated:
        log.warning("proteins that are listed again count once: %s", first_few(repeated))
    if renamed:
        log.warning(
            "different proteins have the same first word in their headers, so the later ones are renamed: %s",
            first_few(renamed),
        )
    return proteins


def read_fasta(*paths: Path) -> list[Protein]:
    """Read a database's files, in upper case and without gaps, digits or spaces.

    Each protein has an accession of its own. What is left out, as decoys are, is named in a warning.
    """
    files = list(map(_read_file, paths))
    decoys = marked_decoys([entry for file in files for entry in file.entries])
    for file in files:
        file.leave_out(decoys, DECOYS)
        file.leave_out(reversed_entries(file.entries), "other entries reversed")
    if files and not any(file.entries for file in files):
        raise InputError(
            f"{paths[0]}: it holds only decoys, by their names ({first_few(files[0].left_out[DECOYS])}); "
            "give the real proteins, and decoys are made from them"
        )
    for file in files:
        for cause, names in file.left_out.items():
            log.warning("%s: left out as %s: %s", file.path, cause, first_few(names))
        if kept := [entry.accession for entry in filter(is_marked, file.entries)]:
            log.warning("%s: named like decoys, but searched as proteins: %s", file.path, first_few(kept))
    return _with_own_accessions([entry for file in files for entry in file.entries])


def write_fasta(path: Path, headers: dict[str, str]) -> None:
    """`headers` are by sequence."""
    with whole_file(path) as file:
        for sequence, header in headers.items():
            lines = (sequence[at : at + LINE_RESIDUES] for at in range(0, len(sequence), LINE_RESIDUES))
            file.write("\n".join((f">{header}", *lines, "")))
