"""The fragments that the virtual Orbitrap sees of an ion. An ion always breaks the same way."""

import numpy as np

from scanpilot.analyzers.residues import ACETYL_DA, AMMONIA_DA, HYDROGEN_DA, WATER_DA
from scanpilot.scan import PROTON_DA, Floats
from scanpilot.simulator import chemistry
from scanpilot.simulator.ion_trap import with_isotopes
from scanpilot.simulator.sample import ACETYL, Sample

# The share of a precursor's charges that ends up in backbone fragments.
FRAGMENT_YIELD = 0.6
FRAGMENT_ISOTOPES = 28
# N-terminal fragments are weaker than C-terminal ones.
PREFIX_WEIGHT, SUFFIX_WEIGHT = 0.3, 1.0
CONTAMINANT_FRAGMENTS = 6


def _backbone_masses(sequence: str, by_electron: bool) -> Floats:
    """Return the neutral b and y fragments, or the c and z ones."""
    residues = np.array([chemistry.RESIDUE_MASSES[residue] for residue in sequence.removeprefix(ACETYL)])
    prefixes = np.cumsum(residues[:-1])
    suffixes = np.cumsum(residues[:0:-1]) + WATER_DA
    if sequence.startswith(ACETYL):
        prefixes += ACETYL_DA
    if by_electron:
        prefixes += AMMONIA_DA
        suffixes -= AMMONIA_DA - HYDROGEN_DA
    return np.concatenate([prefixes, suffixes])


def fragments_of(sample: Sample, ion: int, charges: float, activation: str) -> Floats:
    """Return two rows: the m/z of an ion's fragments, and the charges expected of each."""
    molecule = int(sample.ion_molecule[ion])
    random = np.random.default_rng([ion, len(activation), ord(activation[0])])
    if molecule >= len(sample.sequences):
        masses = sample.mass[molecule] * random.uniform(0.2, 1, CONTAMINANT_FRAGMENTS)
        weights = random.lognormal(0, 1, CONTAMINANT_FRAGMENTS)
    else:
        masses = _backbone_masses(sample.sequences[molecule], by_electron=activation.startswith("E"))
        weights = random.lognormal(0, 1.6 if sample.intact else 0.9, len(masses))
        weights *= np.repeat([PREFIX_WEIGHT, SUFFIX_WEIGHT], len(masses) // 2)
    expected = FRAGMENT_YIELD * charges * weights / weights.sum()
    if not sample.intact:
        return np.array([masses + PROTON_DA, expected])
    fragment_charge = np.ceil(0.9 * sample.ion_charge[ion] * masses / sample.mass[molecule])
    return with_isotopes(masses, fragment_charge, expected, FRAGMENT_ISOTOPES)
