"""A sample: which ions leave the column, when, and how many."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scanpilot.scan import Flags, Floats, Ints, to_mz
from scanpilot.simulator.samples import chemistry, labels
from scanpilot.simulator.samples.analytes import ACETYL, draw_analytes
from scanpilot.simulator.samples.elution import FRONT_SDS, TAIL_SDS, PeakShapes, draw_shapes
from scanpilot.simulator.samples.forms import SUGARS, Form, Kind, molecules_of


class Recipe(NamedTuple):
    peptides_per_s: float  # with their apex in each second, seen or not
    peak_width_s: float  # at half height
    median_flux: float  # a peptide's charges a millisecond, at its apex
    background_ions: int
    intact: bool = False  # whole proteins in place of peptides
    label: labels.Label | None = None
    forms: Kind | None = None
    survey_charges: float | None = None  # the survey scans' AGC target, if not the instrument's usual one


RECIPES = {
    "sparse": Recipe(3, 14, 30, 300),
    "typical": Recipe(8, 14, 30, 300),
    "dense": Recipe(28, 14, 30, 300),
    "proteins": Recipe(1.2, 25, 400, 50, intact=True),
    # Too deep for one injection, so that replicates overlap as little as real ones do.
    "lysate": Recipe(160, 14, 9, 300, survey_charges=3e6),
    "fast": Recipe(40, 4, 30, 300),
    "tmt": Recipe(28, 14, 30, 300, label=labels.TMT10),
    "tmtpro": Recipe(28, 14, 30, 300, label=labels.TMTPRO),
    "glyco": Recipe(8, 14, 30, 300, forms="glyco"),
    "phospho": Recipe(8, 14, 30, 300, forms="phospho"),
    "silac": Recipe(14, 14, 30, 300, forms="silac"),
    "standards": Recipe(8, 14, 30, 300, forms="standards"),
}
WIDTH_SD = 0.25
FWHM_PER_SD = 2.355
# Where spectra are not searched, a scan must gather this many charges: some ions break better than others.
NEEDED_CHARGES, NEEDED_SD = 3000.0, 1.0
MAX_CHARGE, LEAST_CHARGE_SHARE = 6, 0.02
# Intact proteins: the isotopes and charges that they reach, and their need of ions.
PROTEIN_ISOTOPES, MAX_PROTEIN_CHARGE = 36, 45
PROTEIN_NEEDED_CHARGES = 30_000.0
# Polysiloxanes come from the air, and stand this much higher than other background in the natural log.
SILOXANE_UNITS, SILOXANE_LEVEL = range(5, 10), 4.0


@dataclass(frozen=True, eq=False)
class Sample:
    """Peptides by rising apex time, then background molecules. Ions are in the same order."""

    sequences: list[str]
    mass: Floats
    apex_s: Floats
    sd_s: Floats  # infinite for background
    shapes: PeakShapes
    flux: Floats
    needed_charges: Floats
    intact: bool
    label: labels.Label | None
    kind: Kind | None
    forms: list[Form]  # [peptide]
    proteins: list[str]  # all that it was drawn from
    protein_of: Ints  # [peptide]
    protein_ratio: Floats  # treated over control, if labelled
    ion_molecule: Ints
    ion_charge: Ints
    ion_mz: Floats  # [ion, isotope]
    ion_share: Floats  # [ion, isotope], of its molecule's flux
    survey_charges: float | None = None
    # Of one injection in a series: when its gradient begins, and the sample that was injected.
    start_s: float = 0.0
    original: "Sample | None" = None

    @cached_property
    def _apex_bounds_s(self) -> tuple[Floats, Floats]:
        """The latest apex up to each peptide, and the earliest from it on. Scatter mixes their order."""
        apex_s = self.apex_s[: len(self.sequences)]
        return np.maximum.accumulate(apex_s), np.minimum.accumulate(apex_s[::-1])[::-1]

    def eluting(self, rt_s: float) -> Ints:
        """Return the ions that may have any flux at this time."""
        peptides = len(self.sequences)
        widest_s = self.sd_s[:peptides].max()
        latest_s, earliest_s = self._apex_bounds_s
        first = latest_s.searchsorted(rt_s - TAIL_SDS * widest_s)
        last = earliest_s.searchsorted(rt_s + FRONT_SDS * widest_s)
        start, end, background = np.searchsorted(self.ion_molecule, [first, last, peptides])
        return np.concatenate([np.arange(start, end), np.arange(background, len(self.ion_molecule))])

    def flux_at(self, molecules: Ints, rt_s: float) -> Floats:
        """Return each molecule's charges a millisecond."""
        past_sds = (rt_s - self.apex_s[molecules]) / self.sd_s[molecules]
        return self.flux[molecules] * self.shapes.share_of_apex(molecules, past_sds)


def _bell(max_charge: int, mean: Floats, sd: Floats | float) -> Floats:
    """Return shares by [molecule, charge from 1]. `mean` and `sd` are columns."""
    shares: Floats = np.exp(-(((np.arange(1, max_charge + 1) - mean) / sd) ** 2) / 2)
    shares /= shares.sum(1, keepdims=True)
    return shares


def _protein_charge_shares(counts: Ints, random: np.random.Generator) -> Floats:
    """A protein takes about one charge for each eight residues."""
    mean = counts.sum(1, keepdims=True) / 8 * random.lognormal(0, 0.12, (len(counts), 1))
    return _bell(MAX_PROTEIN_CHARGE, mean, 0.18 * mean)


def _peptide_charge_shares(counts: Ints, has_glycan: Flags, random: np.random.Generator) -> Floats:
    """Charge follows a peptide's basic sites and its length. A glycan adds one."""
    basic = counts[:, [list(chemistry.RESIDUES).index(residue) for residue in "KRH"]].sum(1)
    mean = 1.0 + 0.55 * basic + 0.04 * counts.sum(1) + random.normal(0, 0.2, len(counts))
    mean += has_glycan
    return _bell(MAX_CHARGE, np.minimum(mean, MAX_CHARGE)[:, None], 0.42)


def _background(count: int, random: np.random.Generator) -> tuple[Ints, Ints]:
    """Return formulas and charges: polysiloxanes, then polymers and other organic matter."""
    siloxanes = np.outer(SILOXANE_UNITS, chemistry.atoms_of("C2H6OSi"))
    charge = np.where(random.random(count) < 0.1, 2, 1)
    carbon = (random.uniform(14, 36, count) * charge).astype(int)
    # The least and the most atoms of each of chemistry.ELEMENTS for one of carbon.
    ratios = random.uniform([1, 1.2, 0, 0.1, 0, 0], [1, 2.0, 0.1, 0.5, 0, 0], (count, 6))
    organic = (carbon[:, None] * ratios).astype(int)
    return np.r_[siloxanes, organic], np.r_[np.ones(len(siloxanes), int), charge]


def make_sample(
    recipe: Recipe, duration_s: float, seed: int, proteins: Sequence[str] | None = None
) -> Sample:
    """Digest the given proteins or random ones, unless intact, and elute them by hydrophobicity."""
    # The order of the draws is part of what a seed means.
    random = np.random.default_rng([seed, 0])
    analytes = draw_analytes(int(recipe.peptides_per_s * duration_s) + 1, proteins, recipe.intact, random)
    molecules = molecules_of(
        list(analytes), [each.log_abundance for each in analytes.values()], recipe.forms, seed
    )
    peptide_of, drawn = np.array([each.peptide for each in molecules]), list(analytes)
    sequences, forms = [drawn[at] for at in peptide_of], [each.form for each in molecules]
    parents, levels = (
        [analytes[each].protein for each in sequences],
        [each.log_abundance for each in molecules],
    )
    protein_numbers = {protein: at for at, protein in enumerate(dict.fromkeys(proteins or parents))}
    counts = chemistry.residue_counts(sequences)
    atoms = counts @ chemistry.RESIDUE_ATOMS + chemistry.WATER
    atoms[[sequence.startswith(ACETYL) for sequence in sequences]] += chemistry.atoms_of("C2H2O")
    label_counts = np.array([labels.label_count(each) if recipe.label else 0 for each in sequences])
    added_da = np.array([sum(mass_da for _, mass_da in form.added_da) for form in forms], float)
    if recipe.label:
        atoms += np.outer(label_counts, recipe.label.atoms)
        added_da += recipe.label.heavy_atoms_da * label_counts
    sugars = np.array([form.glycan or (0,) * len(SUGARS) for form in forms])
    atoms += sugars @ np.array([chemistry.atoms_of(formula) for formula in SUGARS.values()])
    background_atoms, background_charge = _background(recipe.background_ions, random)
    atoms = np.r_[atoms, background_atoms]

    first_forms = np.unique(peptide_of, return_index=True)[1]
    if recipe.intact:
        masses, probabilities = chemistry.isotope_patterns(atoms, PROTEIN_ISOTOPES)
        charge_shares = _protein_charge_shares(counts, random)
        usual_need = PROTEIN_NEEDED_CHARGES
    else:
        masses, probabilities = chemistry.isotope_patterns(atoms)
        has_glycan = sugars[first_forms].sum(1) > 0
        charge_shares = _peptide_charge_shares(counts[first_forms], has_glycan, random)[peptide_of]
        usual_need = NEEDED_CHARGES
    masses[: len(sequences)] += added_da[:, None]
    charge_shares = np.r_[charge_shares, np.eye(charge_shares.shape[1])[background_charge - 1]]
    molecule, charge_column = np.nonzero(charge_shares >= LEAST_CHARGE_SHARE)

    background_levels = random.normal(-2.3, 1.2, len(background_charge))
    background_levels[: len(SILOXANE_UNITS)] += SILOXANE_LEVEL
    width_factor = np.exp(np.clip(random.normal(0, 1, len(drawn)), -2, 2) * WIDTH_SD)[peptide_of]
    apex_s = np.sort(random.uniform(0, duration_s, len(drawn)))[peptide_of]
    needed_charges = usual_need * random.lognormal(0, NEEDED_SD, len(sequences))

    def with_background(values: Floats, of_background: float) -> Floats:
        return np.concatenate([values, np.full(len(background_charge), of_background)])

    return Sample(
        sequences=sequences,
        mass=masses[:, 0],
        apex_s=with_background(apex_s, 0.0),
        sd_s=with_background(recipe.peak_width_s / FWHM_PER_SD * width_factor, np.inf),
        shapes=draw_shapes(len(drawn), len(drawn) + len(background_charge), random).of_molecules(
            np.r_[peptide_of, len(drawn) + np.arange(len(background_charge))]
        ),
        flux=recipe.median_flux * np.exp(np.r_[levels, background_levels]),
        needed_charges=with_background(needed_charges, np.inf),
        intact=recipe.intact,
        label=recipe.label,
        kind=recipe.forms,
        forms=forms,
        survey_charges=recipe.survey_charges,
        proteins=list(protein_numbers),
        protein_of=np.array([protein_numbers[protein] for protein in parents]),
        protein_ratio=labels.draw_ratios(len(protein_numbers), random),
        ion_molecule=molecule,
        ion_charge=charge_column + 1,
        ion_mz=to_mz(masses[molecule], charge_column[:, None] + 1),
        ion_share=charge_shares[molecule, charge_column, None] * probabilities[molecule],
    )
