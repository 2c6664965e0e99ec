"""Peptides as molecules. Isotope patterns come from IsoSpec and true formulas, not the detector's model."""

import re
from collections.abc import Iterator
from functools import cache

import IsoSpecPy
import numpy as np

from scanpilot.scan import Floats, Ints

ELEMENTS = ("C", "H", "N", "O", "S", "Si")
ISOTOPES = 9
# Atoms of C, H, N, O and S; percent of all residues in proteins; and a hydrophobicity.
# Cysteine is carbamidomethylated. The last column is Kyte and Doolittle's scale.
RESIDUES = {
    "A": ((3, 5, 1, 1, 0), 8.3, 1.8),
    "C": ((5, 8, 2, 2, 1), 1.4, 2.5),
    "D": ((4, 5, 1, 3, 0), 5.5, -3.5),
    "E": ((5, 7, 1, 3, 0), 6.7, -3.5),
    "F": ((9, 9, 1, 1, 0), 3.9, 2.8),
    "G": ((2, 3, 1, 1, 0), 7.1, -0.4),
    "H": ((6, 7, 3, 1, 0), 2.3, -3.2),
    "I": ((6, 11, 1, 1, 0), 5.9, 4.5),
    "K": ((6, 12, 2, 1, 0), 5.8, -3.9),
    "L": ((6, 11, 1, 1, 0), 9.7, 3.8),
    "M": ((5, 9, 1, 1, 1), 2.4, 1.9),
    "N": ((4, 6, 2, 2, 0), 4.1, -3.5),
    "P": ((5, 7, 1, 1, 0), 4.7, -1.6),
    "Q": ((5, 8, 2, 2, 0), 3.9, -3.5),
    "R": ((6, 12, 4, 1, 0), 5.5, -4.5),
    "S": ((3, 5, 1, 2, 0), 6.6, -0.8),
    "T": ((4, 7, 1, 2, 0), 5.4, -0.7),
    "V": ((5, 9, 1, 1, 0), 6.9, 4.2),
    "W": ((11, 10, 2, 1, 0), 1.1, -0.9),
    "Y": ((9, 9, 1, 2, 0), 2.9, -1.3),
}
ATOM_MASSES = np.array([IsoSpecPy.PeriodicTbl.symbol_to_monoisotopic_mass[symbol] for symbol in ELEMENTS])
RESIDUE_ATOMS = np.array([(*atoms, 0) for atoms, _, _ in RESIDUES.values()])
RESIDUE_MASSES = dict(zip(RESIDUES, (RESIDUE_ATOMS @ ATOM_MASSES).tolist(), strict=True))
WATER = np.array([0, 2, 0, 1, 0, 0])
SHORTEST, LONGEST = 7, 35
TRYPTIC = re.compile(r".+?(?:(?<=[KR])(?!P)|$)")


def random_protein(random: np.random.Generator) -> str:
    shares = np.array([share for _, share, _ in RESIDUES.values()])
    return "".join(random.choice(list(RESIDUES), int(random.lognormal(6, 0.5)), p=shares / shares.sum()))


def digest(protein: str) -> Iterator[tuple[str, int]]:
    """Yield the tryptic peptides of usable length and known residues, with their missed cleavages."""
    pieces = TRYPTIC.findall(protein)
    for missed in (0, 1):
        for start in range(len(pieces) - missed):
            peptide = "".join(pieces[start : start + missed + 1])
            if SHORTEST <= len(peptide) <= LONGEST and RESIDUES.keys() >= set(peptide):
                yield peptide, missed


def residue_counts(peptides: list[str]) -> Ints:
    return np.array([[peptide.count(residue) for residue in RESIDUES] for peptide in peptides]).reshape(
        -1, len(RESIDUES)
    )


@cache
def _element_pattern(symbol: str, count: int) -> Floats:
    """Return, for each nominal isotope of `count` atoms, its probability and that times its extra mass."""
    if count == 0:
        return np.array([np.eye(ISOTOPES)[0], np.zeros(ISOTOPES)])
    fine = IsoSpecPy.IsoThreshold(1e-7, formula=f"{symbol}{count}")
    extra = np.array(list(fine.masses)) - count * ATOM_MASSES[ELEMENTS.index(symbol)]
    probability, nominal = np.array(list(fine.probs)), np.rint(extra).astype(int)
    return np.array(
        [np.bincount(nominal, weights, ISOTOPES)[:ISOTOPES] for weights in (probability, probability * extra)]
    )


def isotope_patterns(atoms: Ints) -> tuple[Floats, Floats]:
    """Return the mass and the probability of the first isotopes of each formula, a row of counts by
    element.
    """
    probability, moment = np.zeros((2, len(atoms), ISOTOPES))
    probability[:, 0] = 1.0
    for column, symbol in enumerate(ELEMENTS):
        part = np.array([_element_pattern(symbol, count) for count in atoms[:, column].tolist()])
        before, before_moment = probability, moment
        probability, moment = np.zeros((2, len(atoms), ISOTOPES))
        for k in range(ISOTOPES):
            chance, weighted, rest = part[:, 0, k, None], part[:, 1, k, None], slice(ISOTOPES - k)
            probability[:, k:] += chance * before[:, rest]
            moment[:, k:] += chance * before_moment[:, rest] + weighted * before[:, rest]
    return (atoms @ ATOM_MASSES)[:, None] + moment / np.maximum(probability, 1e-300), probability
