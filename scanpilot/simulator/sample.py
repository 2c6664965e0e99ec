"""A sample: which ions leave the column, when, and how many."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scanpilot.errors import InputError
from scanpilot.scan import Floats, Ints, to_mz
from scanpilot.simulator import chemistry


class Recipe(NamedTuple):
    peptides_per_s: float  # with their apex in each second, seen or not
    peak_width_s: float  # at half height
    median_flux: float  # a peptide's charges a millisecond, at its apex
    background_ions: int
    intact: bool = False  # whole proteins in place of peptides


RECIPES = {
    "sparse": Recipe(3, 14, 30, 300),
    "typical": Recipe(8, 14, 30, 300),
    "dense": Recipe(28, 14, 30, 300),
    "proteins": Recipe(1.2, 25, 400, 50, intact=True),
    "fast": Recipe(40, 4, 30, 300),
}
# Spreads of the natural log. Together they span four to five orders of magnitude.
PROTEIN_SD, RESPONSE_SD = 1.6, 1.4
MISSED_CLEAVAGE_YIELD = 0.2
WIDTH_SD = 0.25
# From this many sd after its apex, a peak falls exponentially: it tails.
TAIL_SDS = 1.0
LEAD_SDS, TRAIL_SDS = 4.0, 9.0
# The charges that an MS2 scan must gather to identify a peptide: some fragment far better than others.
NEEDED_CHARGES, NEEDED_SD = 3000.0, 1.0
MAX_CHARGE, LEAST_CHARGE_SHARE = 6, 0.02
# Intact proteins: their lengths, the isotopes and charges that those reach, and their need of ions.
PROTEIN_LENGTHS, PROTEIN_ISOTOPES, MAX_PROTEIN_CHARGE = (45, 240), 36, 45
PROTEIN_NEEDED_CHARGES = 30_000.0
# The chance of each further proteoform: one that is acetylated, and one that is cut short.
PROTEOFORM_CHANCE = 0.3
ACETYL = "^"  # opens the sequence of an acetylated proteoform


@dataclass(frozen=True)
class Sample:
    """Peptides by rising apex time, then background molecules. Ions are in the same order."""

    sequences: list[str]
    mass: Floats
    apex_s: Floats
    sd_s: Floats  # infinite for background
    flux: Floats
    needed_charges: Floats
    intact: bool
    ion_molecule: Ints
    ion_charge: Ints
    ion_mz: Floats  # [ion, isotope]
    ion_share: Floats  # [ion, isotope], of its molecule's flux

    def eluting(self, rt_s: float) -> Ints:
        """Return the ions that may have any flux at this time."""
        peptides = len(self.sequences)
        widest_s = self.sd_s[:peptides].max()
        first, last = np.searchsorted(
            self.apex_s[:peptides], [rt_s - TRAIL_SDS * widest_s, rt_s + LEAD_SDS * widest_s]
        )
        start, end, background = np.searchsorted(self.ion_molecule, [first, last, peptides])
        return np.concatenate([np.arange(start, end), np.arange(background, len(self.ion_molecule))])

    def flux_at(self, molecules: Ints, rt_s: float) -> Floats:
        """Return each molecule's charges a millisecond."""
        past = (rt_s - self.apex_s[molecules]) / self.sd_s[molecules]
        return self.flux[molecules] * np.exp(
            np.where(past < TAIL_SDS, -(past**2) / 2, TAIL_SDS * (TAIL_SDS / 2 - past))
        )


def _proteins(given: Sequence[str] | None, random: np.random.Generator) -> Iterator[str]:
    if given is None:
        while True:
            yield chemistry.random_protein(random)
    yield from (given[at] for at in random.permutation(len(given)))


def _peptides(proteins: Iterator[str], wanted: int, random: np.random.Generator) -> dict[str, float]:
    """Digest proteins until there are enough peptides, and return the log abundance of each."""
    levels: dict[str, float] = {}
    for protein in proteins:
        level = random.normal(0, PROTEIN_SD)
        for peptide, missed in chemistry.digest(protein):
            if not missed or random.random() < MISSED_CLEAVAGE_YIELD:
                levels.setdefault(peptide, level + random.normal(0, RESPONSE_SD))
        if len(levels) >= wanted:
            break
    return levels


def _proteoforms(proteins: Iterator[str], wanted: int, random: np.random.Generator) -> dict[str, float]:
    levels: dict[str, float] = {}
    for protein in proteins:
        if PROTEIN_LENGTHS[0] <= len(protein) <= PROTEIN_LENGTHS[1] and chemistry.RESIDUES.keys() >= set(
            protein
        ):
            whole, level = protein.removeprefix("M"), random.normal(0, PROTEIN_SD)
            levels.setdefault(whole, level)
            for other in (ACETYL + whole, whole[random.integers(3, 15) :]):
                if random.random() < PROTEOFORM_CHANCE:
                    levels.setdefault(other, level + random.normal(-1, 0.7))
        if len(levels) >= wanted:
            break
    return levels


def _protein_charge_shares(counts: Ints, random: np.random.Generator) -> Floats:
    mean = counts.sum(1, keepdims=True) / 8 * random.lognormal(0, 0.12, (len(counts), 1))
    shares: Floats = np.exp(-(((np.arange(1, MAX_PROTEIN_CHARGE + 1) - mean) / (0.18 * mean)) ** 2) / 2)
    shares /= shares.sum(1, keepdims=True)
    return shares


def _charge_shares(counts: Ints, random: np.random.Generator) -> Floats:
    """Charge follows a peptide's basic sites and its length."""
    basic = counts[:, [list(chemistry.RESIDUES).index(residue) for residue in "KRH"]].sum(1)
    mean = 1.0 + 0.55 * basic + 0.04 * counts.sum(1) + random.normal(0, 0.2, len(counts))
    shares: Floats = np.exp(
        -((np.arange(1, MAX_CHARGE + 1) - np.minimum(mean, MAX_CHARGE)[:, None]) ** 2) / (2 * 0.42**2)
    )
    shares /= shares.sum(1, keepdims=True)
    return shares


def _background(count: int, random: np.random.Generator) -> tuple[Ints, Ints]:
    """Return formulas and charges: polysiloxanes from the air, then polymers and other organic matter."""
    siloxanes = np.outer(np.arange(5, 10), [2, 6, 0, 1, 0, 1])
    charge = np.where(random.random(count) < 0.1, 2, 1)
    carbon = (random.uniform(14, 36, count) * charge).astype(int)
    ratios = random.uniform([1, 1.2, 0, 0.1, 0, 0], [1, 2.0, 0.1, 0.5, 0, 0], (count, 6))
    return np.r_[siloxanes, (carbon[:, None] * ratios).astype(int)], np.r_[np.ones(5, int), charge]


def make_sample(
    recipe: Recipe, duration_s: float, seed: int, proteins: Sequence[str] | None = None
) -> Sample:
    """Take the given proteins or random ones, digest them unless intact, and spread them over the run
    by hydrophobicity.
    """
    random = np.random.default_rng([seed, 0])
    levels = (_proteoforms if recipe.intact else _peptides)(
        _proteins(proteins, random), int(recipe.peptides_per_s * duration_s) + 1, random
    )
    if not levels:
        shortest, longest = PROTEIN_LENGTHS if recipe.intact else (chemistry.SHORTEST, chemistry.LONGEST)
        raise InputError(
            f"the FASTA gives no {'protein' if recipe.intact else 'tryptic peptide'} of {shortest} to "
            f"{longest} residues"
        )
    counts = chemistry.residue_counts(list(levels))
    scale = np.array([hydrophobicity for _, hydrophobicity in chemistry.RESIDUES.values()])
    order = np.argsort(counts @ (scale + 1.5) + random.normal(0, 8, len(counts)))
    counts, sequences, count = counts[order], np.array(list(levels))[order].tolist(), len(order)

    formulas, charges = _background(recipe.background_ions, random)
    acetyl = np.outer([sequence[0] == ACETYL for sequence in sequences], chemistry.atoms_of("C2H2O"))
    atoms = np.r_[counts @ chemistry.RESIDUE_ATOMS + chemistry.WATER + acetyl, formulas]
    masses, probabilities = (
        chemistry.isotope_patterns(atoms, PROTEIN_ISOTOPES)
        if recipe.intact
        else chemistry.isotope_patterns(atoms)
    )
    shares = (_protein_charge_shares if recipe.intact else _charge_shares)(counts, random)
    shares = np.r_[shares, np.eye(shares.shape[1])[charges - 1]]
    molecule, charge_column = np.nonzero(shares >= LEAST_CHARGE_SHARE)
    background_levels = random.normal(-2.3, 1.2, len(charges)) + 4.0 * (np.arange(len(charges)) < 5)
    sd_s = recipe.peak_width_s / 2.355 * np.exp(np.clip(random.normal(0, 1, count), -2, 2) * WIDTH_SD)
    return Sample(
        sequences=sequences,
        mass=masses[:, 0],
        apex_s=np.r_[np.sort(random.uniform(0, duration_s, count)), np.zeros(len(charges))],
        sd_s=np.r_[sd_s, np.full(len(charges), np.inf)],
        flux=recipe.median_flux * np.exp(np.r_[np.array(list(levels.values()))[order], background_levels]),
        needed_charges=np.r_[
            (PROTEIN_NEEDED_CHARGES if recipe.intact else NEEDED_CHARGES)
            * random.lognormal(0, NEEDED_SD, count),
            np.full(len(charges), np.inf),
        ],
        intact=recipe.intact,
        ion_molecule=molecule,
        ion_charge=charge_column + 1,
        ion_mz=to_mz(masses[molecule], charge_column[:, None] + 1),
        ion_share=shares[molecule, charge_column, None] * probabilities[molecule],
    )
