"""The fragments that the virtual Orbitrap sees of an ion. An ion always breaks the same way.

The rules are common knowledge, with much scatter. They share no figure with the search's model of fragments.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.residues import ACETYL_DA, AMMONIA_DA, HYDROGEN_DA, WATER_DA
from scanpilot.scan import PROTON_DA, Flags, Floats
from scanpilot.simulator.samples import chemistry, labels
from scanpilot.simulator.samples.analytes import ACETYL
from scanpilot.simulator.samples.forms import PLAIN, SUGARS, Form
from scanpilot.simulator.samples.sample import Sample
from scanpilot.simulator.virtual.ion_trap import DA_PER_HEAVY_ATOM, with_isotopes

# The share of a precursor's charges that ends up in fragments: at best, for a peptide.
FRAGMENT_YIELD = 0.6
# A peptide's yield falls short of that by a half-normal amount, with this sd in the natural log.
SHORTFALL_SD = 0.4
# The range of a peptide's scatter between its bonds, in the natural log. At the top, a few take nearly all.
BOND_SDS = (0.6, 1.8)
BEFORE_PROLINE, AFTER_ACID = 5.0, 1.8
# N-terminal fragments are weaker than C-terminal ones. A collision cell breaks the longer ones again.
PREFIX_WEIGHT, LABELLED_PREFIX_WEIGHT, PREFIX_SURVIVAL = 0.4, 0.8, 0.75
LOSS_WEIGHT = 0.12
# Internal and immonium ions, as a share of all fragments.
INTERNAL_SHARE = {"HCD": 0.3, "CID": 0.1}
CARBON_MONOXIDE_DA = 27.994915
UNBROKEN_SHARE = 0.03
# Of a glycopeptide's fragments, those of its glycan. Electrons leave it on the peptide's.
GLYCAN_SHARE, USUAL_GLYCAN_SHARE, OXONIUM_WEIGHT = {"ETD": 0.15}, 0.85, 2.0
SUGAR_DA = np.array([chemistry.atoms_of(formula) @ chemistry.ATOM_MASSES for formula in SUGARS.values()])
FORMALDEHYDE_DA, PHOSPHORIC_ACID_DA = 30.010565, 97.976896
PHOSPHATE_LOSS_SHARE = {"CID": 0.45, "HCD": 0.08}
PROTEIN_FRAGMENT_ISOTOPES, PROTEIN_BOND_SD, PROTEIN_PREFIX_WEIGHT = 28, 1.6, 0.3
CONTAMINANT_FRAGMENTS = 6
# Enough for the ions that elute together, and for all of a short run that is repeated.
REMEMBERED_IONS = 16_384


class Fragments(NamedTuple):
    mz: Floats
    share: Floats  # of the precursor's charges
    is_labelled: Flags

    @classmethod
    def unlabelled(cls, mz: Floats, share: Floats) -> "Fragments":
        return cls(mz, share, np.zeros(len(mz), bool))


class _Pieces(NamedTuple):
    mass: Floats
    charge: Floats
    weight: Floats
    is_labelled: Flags


def _joined(*parts: _Pieces) -> _Pieces:
    return _Pieces._make(np.concatenate(values) for values in zip(*parts, strict=True))


def _residue_masses(sequence: str, label: labels.Label | None = None, form: Form = PLAIN) -> Floats:
    letters = sequence.removeprefix(ACETYL)
    masses = np.array([chemistry.RESIDUE_MASSES[residue] for residue in letters])
    if sequence.startswith(ACETYL):
        masses[0] += ACETYL_DA
    if label:
        masses[0] += label.mass_da
        masses[[residue == "K" for residue in letters]] += label.mass_da
    for position, mass_da in form.added_da:
        masses[position] += mass_da
    return masses


def _backbone_masses(residues: Floats, by_electron: bool) -> Floats:
    """Return the neutral b fragments and then the y ones, or c and z, each in the order of the bonds."""
    prefixes = np.cumsum(residues[:-1])
    suffixes = residues.sum() - prefixes + WATER_DA
    if by_electron:
        prefixes += AMMONIA_DA
        suffixes -= AMMONIA_DA - HYDROGEN_DA
    return np.concatenate([prefixes, suffixes])


def _backbone_weights(sequence: str, activation: str, labelled: bool, random: np.random.Generator) -> Floats:
    bonds = len(sequence) - 1
    ease = random.lognormal(0, random.uniform(*BOND_SDS), bonds)
    ease[[residue == "P" for residue in sequence[1:]]] *= 0.0 if activation == "ETD" else BEFORE_PROLINE
    ease[[residue in "DE" for residue in sequence[:-1]]] *= AFTER_ACID
    prefix = np.full(bonds, LABELLED_PREFIX_WEIGHT if labelled else PREFIX_WEIGHT)
    if activation == "HCD":
        prefix *= 2 * PREFIX_SURVIVAL ** np.arange(bonds)
    if activation != "ETD" and not labelled:
        prefix[0] = 0.0  # a bare b1 ion is not stable
    return np.concatenate([prefix * ease, ease]) * random.lognormal(0, 0.6, 2 * bonds)


def _backbone(
    sequence: str, residues: Floats, charge: int, activation: str, labelled: bool, random: np.random.Generator
) -> _Pieces:
    masses = _backbone_masses(residues, activation == "ETD")
    bonds = np.arange(len(sequence) - 1)
    charges = np.floor((charge - 0.8) * masses / residues.sum() + random.normal(0.7, 0.3, len(masses)))
    return _Pieces(
        mass=masses,
        charge=charges.clip(1, charge),
        weight=_backbone_weights(sequence, activation, labelled, random),
        is_labelled=labelled & np.concatenate([bonds >= 0, bonds < sequence.rfind("K")]),
    )


def _losses(backbone: _Pieces, random: np.random.Generator) -> _Pieces:
    count = len(backbone.mass)
    return backbone._replace(
        mass=backbone.mass - np.where(random.random(count) < 0.6, WATER_DA, AMMONIA_DA),
        weight=LOSS_WEIGHT * backbone.weight * random.lognormal(0, 0.8, count),
    )


def _internal(sequence: str, residues: Floats, labelled: bool, random: np.random.Generator) -> _Pieces:
    """Return stretches of up to four residues from within a peptide. One alone is an immonium ion."""
    count = 2 * len(sequence)
    start = random.integers(1, len(sequence) - 1, count)
    end = np.minimum(start + random.integers(1, 5, count), len(sequence) - 1)
    summed = np.cumsum(residues)
    lysines = np.cumsum([residue == "K" for residue in sequence])
    return _Pieces(
        mass=summed[end - 1] - summed[start - 1] - np.where(end - start == 1, CARBON_MONOXIDE_DA, 0.0),
        charge=np.ones(count),
        weight=random.lognormal(0, 1, count),
        is_labelled=labelled & (lysines[end - 1] > lysines[start - 1]),
    )


def _scaled_to(pieces: _Pieces, total: float) -> _Pieces:
    return pieces._replace(weight=total * pieces.weight / max(pieces.weight.sum(), 1e-9))


def _unlabelled(mass: Floats, charge: Floats, weight: Floats) -> _Pieces:
    return _Pieces(mass, charge, weight, np.zeros(len(mass), bool))


def _with_glycan(
    pieces: _Pieces, peptide_da: float, form: Form, charge: int, activation: str, random: np.random.Generator
) -> _Pieces:
    """Collisions break the glycan first: into oxonium ions, and the peptide with the core's first sugars."""
    hexnac, hexose, _, neuac = SUGAR_DA
    oxonium = [hexnac, hexnac - 2 * WATER_DA - FORMALDEHYDE_DA, hexnac - WATER_DA, hexnac + hexose]
    oxonium += [neuac, neuac - WATER_DA] if form.glycan[-1] else []
    cores = peptide_da + np.cumsum([0.0, hexnac, hexnac, hexose, hexose])
    of_glycan = _joined(
        _unlabelled(
            np.array(oxonium), np.ones(len(oxonium)), OXONIUM_WEIGHT * random.lognormal(0, 0.5, len(oxonium))
        ),
        _unlabelled(cores, np.full(len(cores), max(charge - 1.0, 1.0)), random.lognormal(0, 0.7, len(cores))),
    )
    total, share = pieces.weight.sum(), GLYCAN_SHARE.get(activation, USUAL_GLYCAN_SHARE)
    return _joined(_scaled_to(pieces, total * (1 - share)), _scaled_to(of_glycan, total * share))


def _with_phosphate_lost(
    pieces: _Pieces, whole: _Pieces, activation: str, random: np.random.Generator
) -> _Pieces:
    """Collisions drive H3PO4 off the precursor."""
    total = pieces.weight.sum()
    share = min(PHOSPHATE_LOSS_SHARE.get(activation, 0.0) * random.lognormal(0, 0.7), 0.8)
    return _joined(
        _scaled_to(pieces, total * (1 - share)),
        _scaled_to(whole._replace(mass=whole.mass - PHOSPHORIC_ACID_DA), total * share),
    )


def _of_peptide(
    sample: Sample, molecule: int, charge: int, activation: str, random: np.random.Generator
) -> Fragments:
    sequence, form, labelled = sample.sequences[molecule], sample.forms[molecule], sample.label is not None
    residues = _residue_masses(sequence, sample.label, form)
    peptide_da = residues.sum() + WATER_DA
    if form.glycan and activation == "ETD":
        residues[form.site] += SUGAR_DA @ form.glycan
    backbone = _backbone(sequence, residues, charge, activation, labelled, random)
    broken = FRAGMENT_YIELD * np.exp(-abs(random.normal(0, SHORTFALL_SD)))
    internal = broken * INTERNAL_SHARE.get(activation, 0.0)
    whole = _Pieces(
        mass=np.array([sample.mass[molecule] if form.glycan else peptide_da]),
        charge=np.array([float(charge)]),
        weight=np.minimum(UNBROKEN_SHARE * random.lognormal(0, 1, 1), 0.25),
        is_labelled=np.array([labelled]),
    )
    pieces = _joined(
        _scaled_to(_joined(backbone, _losses(backbone, random)), broken - internal),
        _scaled_to(_internal(sequence, residues, labelled, random), internal),
        whole,
    )
    if form.glycan:
        pieces = _with_glycan(pieces, peptide_da, form, charge, activation, random)
    elif form.site is not None:
        pieces = _with_phosphate_lost(pieces, whole, activation, random)
    # A window passes mostly the light isotopes, so a fragment has fewer heavy ones than nature gives it.
    heavy = 0.7 * pieces.mass / DA_PER_HEAVY_ATOM
    shares = np.exp(-heavy) * np.array([np.ones(len(heavy)), heavy, heavy**2 / 2])
    mz = (pieces.mass + 1.00335 * np.arange(3)[:, None]) / pieces.charge + PROTON_DA
    return Fragments(mz.ravel(), (pieces.weight * shares).ravel(), np.tile(pieces.is_labelled, 3))


def _of_protein(sequence: str, charge: int, by_electron: bool, random: np.random.Generator) -> Fragments:
    residues = _residue_masses(sequence)
    masses = _backbone_masses(residues, by_electron)
    weights = random.lognormal(0, PROTEIN_BOND_SD, len(masses))
    weights[: len(masses) // 2] *= PROTEIN_PREFIX_WEIGHT
    charges = np.ceil(0.9 * charge * masses / residues.sum())
    shares = FRAGMENT_YIELD * weights / weights.sum()
    return Fragments.unlabelled(*with_isotopes(masses, charges, shares, PROTEIN_FRAGMENT_ISOTOPES))


def _of_contaminant(mass: float, random: np.random.Generator) -> Fragments:
    mz = mass * random.uniform(0.2, 1, CONTAMINANT_FRAGMENTS) + PROTON_DA
    weights = random.lognormal(0, 1, CONTAMINANT_FRAGMENTS)
    return Fragments.unlabelled(mz, FRAGMENT_YIELD * weights / weights.sum())


def fragments_of(sample: Sample, ion: int, activation: str) -> Fragments:
    # Those of a protein are too many to keep.
    return (_fragments_of if sample.intact else _remembered)(sample, ion, activation)


def _fragments_of(sample: Sample, ion: int, activation: str) -> Fragments:
    molecule, charge = int(sample.ion_molecule[ion]), int(sample.ion_charge[ion])
    random = np.random.default_rng([ion, len(activation), ord(activation[0])])
    if molecule >= len(sample.sequences):
        return _of_contaminant(float(sample.mass[molecule]), random)
    sequence, by_electron = sample.sequences[molecule], activation.startswith("E")
    if sample.intact:
        return _of_protein(sequence, charge, by_electron, random)
    return _of_peptide(sample, molecule, charge, "ETD" if by_electron else activation, random)


_remembered = lru_cache(maxsize=REMEMBERED_IONS)(_fragments_of)
