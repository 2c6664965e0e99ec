"""What a sample is made of: the peptides or proteoforms of its proteins, and how abundant each is."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from scanpilot.errors import InputError
from scanpilot.simulator.samples import chemistry

# Spreads of the natural log. Together they span four to five orders of magnitude.
PROTEIN_SD, RESPONSE_SD = 1.6, 1.4
MISSED_CLEAVAGE_YIELD = 0.2
# A real digest holds much that no search is told of: other modifications, adducts, stray cleavages. A copy
# with one residue changed stands for them all. This is the probability that a peptide has one.
UNLISTED_PROBABILITY = 0.15
PROTEIN_LENGTHS = (45, 240)
# The probability of each further proteoform: one that is acetylated, and one that is cut short.
PROTEOFORM_PROBABILITY = 0.3
ACETYL = "^"  # opens the sequence of an acetylated proteoform


class Analyte(NamedTuple):
    protein: str
    log_abundance: float


def _proteins(given: Sequence[str] | None, random: np.random.Generator) -> Iterator[str]:
    if given is None:
        while True:
            yield chemistry.random_protein(random)
    yield from (given[at] for at in random.permutation(len(given)))


def _with_a_residue_changed(peptide: str, random: np.random.Generator) -> str:
    at = int(random.integers(len(peptide) - 1))
    others = [residue for residue in "ADEFGNSTVY" if residue != peptide[at]]
    return peptide[:at] + others[random.integers(len(others))] + peptide[at + 1 :]


def _peptides(protein: str, random: np.random.Generator) -> Iterator[tuple[str, float]]:
    level = random.normal(0, PROTEIN_SD)
    for peptide, missed in chemistry.digest(protein):
        if not missed or random.random() < MISSED_CLEAVAGE_YIELD:
            yield peptide, level + random.normal(0, RESPONSE_SD)
            if random.random() < UNLISTED_PROBABILITY:
                yield _with_a_residue_changed(peptide, random), level + random.normal(0, RESPONSE_SD)


def _proteoforms(protein: str, random: np.random.Generator) -> Iterator[tuple[str, float]]:
    shortest, longest = PROTEIN_LENGTHS
    if shortest <= len(protein) <= longest and chemistry.is_of_known_residues(protein):
        whole = protein.removeprefix("M")
        level = random.normal(0, PROTEIN_SD)
        yield whole, level
        for other in (ACETYL + whole, whole[random.integers(3, 15) :]):
            if random.random() < PROTEOFORM_PROBABILITY:
                yield other, level + random.normal(-1, 0.7)


def draw_analytes(
    wanted: int, proteins: Sequence[str] | None, intact: bool, random: np.random.Generator
) -> dict[str, Analyte]:
    """Take proteins until they give enough sequences, and return those in their order of elution."""
    analytes: dict[str, Analyte] = {}
    for protein in _proteins(proteins, random):
        for sequence, log_abundance in (_proteoforms if intact else _peptides)(protein, random):
            analytes.setdefault(sequence, Analyte(protein, log_abundance))
        if len(analytes) >= wanted:
            break
    if not analytes:
        kind = "protein" if intact else "tryptic peptide"
        shortest, longest = PROTEIN_LENGTHS if intact else (chemistry.SHORTEST, chemistry.LONGEST)
        raise InputError(f"the FASTA gives no {kind} of {shortest} to {longest} residues")
    sequences = list(analytes)
    hydrophobicity = np.array([residue.hydrophobicity for residue in chemistry.RESIDUES.values()])
    retention = chemistry.residue_counts(sequences) @ (hydrophobicity + 1.5)
    order = np.argsort(retention + random.normal(0, 8, len(sequences)))
    return {sequences[at]: analytes[sequences[at]] for at in order}
