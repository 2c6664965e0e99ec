"""Peptides as molecules. Isotope patterns come from IsoSpec and true formulas, not the detector's model."""

import re
from collections.abc import Iterator
from functools import cache

import IsoSpecPy
import numpy as np

from scanpilot.analyzers.isotopes import parse_formula
from scanpilot.analyzers.residues import FORMULAS
from scanpilot.scan import Floats, Ints

ELEMENTS = ("C", "H", "N", "O", "S", "Si")
# Each residue's percent of all those in proteins, and its hydrophobicity on Kyte and Doolittle's scale.
RESIDUES = {
    "A": (8.3, 1.8),
    "C": (1.4, 2.5),
    "D": (5.5, -3.5),
    "E": (6.7, -3.5),
    "F": (3.9, 2.8),
    "G": (7.1, -0.4),
    "H": (2.3, -3.2),
    "I": (5.9, 4.5),
    "K": (5.8, -3.9),
    "L": (9.7, 3.8),
    "M": (2.4, 1.9),
    "N": (4.1, -3.5),
    "P": (4.7, -1.6),
    "Q": (3.9, -3.5),
    "R": (5.5, -4.5),
    "S": (6.6, -0.8),
    "T": (5.4, -0.7),
    "V": (6.9, 4.2),
    "W": (1.1, -0.9),
    "Y": (2.9, -1.3),
}


def atoms_of(formula: str) -> Ints:
    return np.array([parse_formula(formula).get(symbol, 0) for symbol in ELEMENTS])


ATOM_MASSES = np.array([IsoSpecPy.PeriodicTbl.symbol_to_monoisotopic_mass[symbol] for symbol in ELEMENTS])
# Cysteine is carbamidomethylated.
RESIDUE_ATOMS = np.array([atoms_of(FORMULAS[residue] + "C2H3NO" * (residue == "C")) for residue in RESIDUES])
RESIDUE_MASSES = dict(zip(RESIDUES, (RESIDUE_ATOMS @ ATOM_MASSES).tolist(), strict=True))
WATER = atoms_of("H2O")
SHORTEST, LONGEST = 7, 35
TRYPTIC = re.compile(r".+?(?:(?<=[KR])(?!P)|$)")


def random_protein(random: np.random.Generator) -> str:
    shares = np.array([share for share, _ in RESIDUES.values()])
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
def _element_pattern(symbol: str, count: int, isotopes: int) -> Floats:
    """Return, for each nominal isotope of `count` atoms, its probability and that times its extra mass."""
    if count == 0:
        return np.array([np.eye(isotopes)[0], np.zeros(isotopes)])
    fine = IsoSpecPy.IsoThreshold(1e-7, formula=f"{symbol}{count}")
    extra = np.array(list(fine.masses)) - count * ATOM_MASSES[ELEMENTS.index(symbol)]
    probability, nominal = np.array(list(fine.probs)), np.rint(extra).astype(int)
    return np.array(
        [np.bincount(nominal, weights, isotopes)[:isotopes] for weights in (probability, probability * extra)]
    )


def isotope_patterns(atoms: Ints, isotopes: int = 9) -> tuple[Floats, Floats]:
    """Return the mass and the probability of the first isotopes of each formula, a row of counts by
    element.
    """
    probability, moment = np.zeros((2, len(atoms), isotopes))
    probability[:, 0] = 1.0
    for column, symbol in enumerate(ELEMENTS):
        part = np.array([_element_pattern(symbol, count, isotopes) for count in atoms[:, column].tolist()])
        before, before_moment = probability, moment
        probability, moment = np.zeros((2, len(atoms), isotopes))
        for k in range(isotopes):
            chance, weighted, rest = part[:, 0, k, None], part[:, 1, k, None], slice(isotopes - k)
            probability[:, k:] += chance * before[:, rest]
            moment[:, k:] += chance * before_moment[:, rest] + weighted * before[:, rest]
    return (atoms @ ATOM_MASSES)[:, None] + moment / np.maximum(probability, 1e-300), probability
