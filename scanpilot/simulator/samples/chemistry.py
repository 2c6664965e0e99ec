"""Peptides as molecules. Isotope patterns come from IsoSpec and true formulas, not the detector's model."""

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import IsoSpecPy
import numpy as np

from scanpilot.analyzers.isotopes import parse_formula
from scanpilot.analyzers.residues import FORMULAS, RESIDUE_PERCENT
from scanpilot.scan import Floats, Ints

ELEMENTS = ("C", "H", "N", "O", "S", "Si")


class Residue(NamedTuple):
    percent: float  # of all residues in proteins
    hydrophobicity: float  # on Kyte and Doolittle's scale


HYDROPHOBICITY = {
    "A": 1.8, "C": 2.5, "D": -3.5, "E": -3.5, "F": 2.8, "G": -0.4, "H": -3.2, "I": 4.5, "K": -3.9, "L": 3.8,
    "M": 1.9, "N": -3.5, "P": -1.6, "Q": -3.5, "R": -4.5, "S": -0.8, "T": -0.7, "V": 4.2, "W": -0.9,
    "Y": -1.3,
}  # fmt: skip
RESIDUES = {letter: Residue(percent, HYDROPHOBICITY[letter]) for letter, percent in RESIDUE_PERCENT.items()}


def atoms_of(formula: str) -> Ints:
    return np.array([parse_formula(formula).get(symbol, 0) for symbol in ELEMENTS])


ATOM_MASSES = np.array([IsoSpecPy.PeriodicTbl.symbol_to_monoisotopic_mass[symbol] for symbol in ELEMENTS])
# Cysteine is carbamidomethylated.
_FORMULAS = FORMULAS | {"C": FORMULAS["C"] + "C2H3NO"}
RESIDUE_ATOMS = np.array([atoms_of(_FORMULAS[residue]) for residue in RESIDUES])
RESIDUE_MASSES = dict(zip(RESIDUES, (RESIDUE_ATOMS @ ATOM_MASSES).tolist(), strict=True))
WATER = atoms_of("H2O")
SHORTEST, LONGEST = 7, 35
USUAL_LENGTH = 450
TRYPTIC = re.compile(r".+?(?:(?<=[KR])(?!P)|$)")


def random_protein(random: np.random.Generator) -> str:
    percent = np.array([residue.percent for residue in RESIDUES.values()])
    length = int(random.lognormal(6, 0.5))
    return "".join(random.choice(list(RESIDUES), length, p=percent / percent.sum()))


def random_proteome(residues: int, random: np.random.Generator) -> list[str]:
    """Return proteins of about this many residues in all, far quicker than one at a time."""
    per_mille = [round(10 * residue.percent) for residue in RESIDUES.values()]
    pool = np.frombuffer("".join(RESIDUES).encode(), np.uint8).repeat(per_mille)
    letters = pool[random.integers(len(pool), size=residues)].tobytes().decode()
    return [letters[start : start + USUAL_LENGTH] for start in range(0, residues, USUAL_LENGTH)]


def is_of_known_residues(sequence: str) -> bool:
    return RESIDUES.keys() >= set(sequence)


def digest(protein: str) -> Iterator[tuple[str, int]]:
    """Yield the tryptic peptides of usable length and known residues, with their missed cleavages."""
    pieces = TRYPTIC.findall(protein)
    for missed in (0, 1):
        for start in range(len(pieces) - missed):
            peptide = "".join(pieces[start : start + missed + 1])
            if SHORTEST <= len(peptide) <= LONGEST and is_of_known_residues(peptide):
                yield peptide, missed


def residue_counts(peptides: list[str]) -> Ints:
    counts = [[peptide.count(residue) for residue in RESIDUES] for peptide in peptides]
    return np.array(counts).reshape(-1, len(RESIDUES))


class Distribution(NamedTuple):
    """By nominal isotope, along the last axis."""

    probability: Floats
    moment: Floats  # the probability times the mean mass above the monoisotopic one


@cache
def _of_element(symbol: str, count: int, isotopes: int) -> Distribution:
    if count == 0:
        return Distribution(np.eye(isotopes)[0], np.zeros(isotopes))
    fine = IsoSpecPy.IsoThreshold(1e-7, formula=f"{symbol}{count}")
    probability = np.array(list(fine.probs))
    extra_da = np.array(list(fine.masses)) - count * ATOM_MASSES[ELEMENTS.index(symbol)]
    nominal = np.rint(extra_da).astype(int)

    def by_nominal(weights: Floats) -> Floats:
        return np.bincount(nominal, weights, isotopes)[:isotopes].astype(np.float64)

    return Distribution(by_nominal(probability), by_nominal(probability * extra_da))


def _convolved(first: Distribution, second: Distribution) -> Distribution:
    """Return the distribution of two parts together, for each row."""
    both = Distribution(np.zeros_like(first.probability), np.zeros_like(first.moment))
    isotopes = first.probability.shape[1]
    for isotope in range(isotopes):
        probability, moment = second.probability[:, isotope, None], second.moment[:, isotope, None]
        rest = slice(isotopes - isotope)
        both.probability[:, isotope:] += probability * first.probability[:, rest]
        both.moment[:, isotope:] += probability * first.moment[:, rest] + moment * first.probability[:, rest]
    return both


def isotope_patterns(atoms: Ints, isotopes: int = 9) -> tuple[Floats, Floats]:
    """Return masses and probabilities by [formula, isotope]. A formula is a row of counts of ELEMENTS."""
    whole = Distribution(np.zeros((len(atoms), isotopes)), np.zeros((len(atoms), isotopes)))
    whole.probability[:, 0] = 1.0
    for symbol, counts in zip(ELEMENTS, atoms.T.tolist(), strict=True):
        probabilities, moments = zip(*(_of_element(symbol, count, isotopes) for count in counts), strict=True)
        whole = _convolved(whole, Distribution(np.array(probabilities), np.array(moments)))
    mono_mass = atoms @ ATOM_MASSES
    return mono_mass[:, None] + whole.moment / np.maximum(whole.probability, 1e-300), whole.probability
