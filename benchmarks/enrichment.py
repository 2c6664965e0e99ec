"""Masses and confidence of metabolically labelled peptides, of true elemental composition.

python benchmarks/enrichment.py [--peptides N]
"""

from argparse import ArgumentParser, RawDescriptionHelpFormatter

import IsoSpecPy
import numpy as np

from scanpilot import Detector
from scanpilot.analyzers.envelopes.patterns import parse_variant
from scanpilot.analyzers.isotopes import element, enriched
from scanpilot.analyzers.signal.points import clean
from scanpilot.scan import PROTON_DA
from scanpilot.simulator.samples import chemistry

VARIANTS = ("15N@99.5%", "15N@98%", "15N@90%", "15N@70%", "15N@30%", "13C@99%", "13C@10%")
PEPTIDES, SHORTEST, LONGEST = 300, 7, 30
FLOOR, NOISE_PEAKS = 1e4, 300
ERROR_PPM, HEIGHT_SD = 1.0, 0.08


def labelled_isotopes(atoms: np.ndarray, variant: str) -> tuple[float, np.ndarray, np.ndarray]:
    """Return a molecule's monoisotopic mass, and the mass and relative height of each nominal isotope."""
    (label,) = parse_variant(variant).enrichments
    elements = {symbol: element(symbol) for symbol in chemistry.ELEMENTS}
    elements[label.symbol] = enriched(elements[label.symbol], label.isotope, label.fraction)
    masses, shares = zip(*(np.transpose(isotopes) for isotopes in elements.values()), strict=True)
    mono_mass = sum(
        count * mass[share.argmax()] for count, mass, share in zip(atoms, masses, shares, strict=True)
    )
    fine = IsoSpecPy.IsoTotalProb(
        0.999, atomCounts=atoms.astype(int).tolist(), isotopeMasses=masses, isotopeProbabilities=shares
    )
    mass, abundance = np.array(list(fine.masses)), np.array(list(fine.probs))
    _, nominal = np.unique(np.rint(mass - mono_mass), return_inverse=True)
    height = np.bincount(nominal, abundance)
    return mono_mass, np.bincount(nominal, abundance * mass) / height, height / height.max()


def trial(detector: Detector, variant: str, random: np.random.Generator) -> tuple[bool, float]:
    """Return whether one peptide's tallest envelope has the right mass, and its confidence."""
    peptide = chemistry.random_protein(random)[: random.integers(SHORTEST, LONGEST)]
    atoms = chemistry.residue_counts([peptide])[0] @ chemistry.RESIDUE_ATOMS + chemistry.WATER
    mono_mass, mass, height = labelled_isotopes(atoms, variant)
    charge = 2 if mono_mass < 1800 else 3
    mz = (mass / charge + PROTON_DA) * random.normal(1, 1e-6 * ERROR_PPM, len(mass))
    height = FLOOR * 10 ** random.uniform(1, 3) * height * random.lognormal(0, HEIGHT_SD, len(mass))
    found = detector.detect(
        *clean(
            np.r_[mz[height > FLOOR], random.uniform(300, 1500, NOISE_PEAKS)],
            np.r_[height[height > FLOOR], FLOOR * random.uniform(1, 2, NOISE_PEAKS)],
        )
    )
    if not len(found):
        return False, 0.0
    at = found.intensity.argmax()
    return abs(found.mono_mass[at] / mono_mass - 1) < 10e-6, found.confidence[at]


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument("--peptides", type=int, default=PEPTIDES, metavar="N", help="of each variant")
    peptides = parser.parse_args().peptides
    print("| Variant | Right mass | Mean confidence | Wrong at over 0.95 |\n" + "| --- " * 4 + "|")
    for variant in VARIANTS:
        detector, random = Detector(variants=[variant]), np.random.default_rng(0)
        right, stated = np.transpose([trial(detector, variant, random) for _ in range(peptides)])
        misleading = np.count_nonzero((right == 0) & (stated > 0.95))
        print(f"| `{variant}` | {right.mean():.3f} | {stated.mean():.3f} | {misleading} of {peptides} |")
