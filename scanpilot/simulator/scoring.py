"""A simulated run against its truth.

A peptide is identified if a search of the spectra names it, in a scan that did isolate it.

Intact proteins are not searched. A scan identifies one if it makes up most of what was isolated, gave
the number of charges that it needs, and was requested with its charge and, to two isotopes, its mass.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from scanpilot.scan import ISOTOPE_STEP_DA, Flags, Floats, Ints, to_mz
from scanpilot.simulator.samples.sample import Sample
from scanpilot.simulator.virtual.instrument import Isolation
from scanpilot.simulator.virtual.own_method import OWN_ID

LEAST_PURITY = 0.5
# A scan is a chimera if a second molecule gave this share of the charges of the first.
CHIMERA_SHARE = 0.25
SEARCH_TOLERANCE = 20e-6
PROTEIN_SLACK_DA = 2.1
# An isotope up to this far from the monoisotopic one may be mistaken for it.
MISTAKEN_ISOTOPES = 3
ABUNDANCE_GROUPS = 5


class Judgement(NamedTuple):
    """One row of truth.tsv. `molecule` is the one that gave the most charges, or -1."""

    request_id: int | None  # None for a scan of the instrument's own method
    rt_s: float
    molecule: int
    sequence: str
    true_mass: float | None
    true_charge: int | None
    charges: float
    purity: float
    chimera: bool
    precursor: str  # right, wrong_mass, wrong_charge or nothing: the request against its target ion
    identified: bool  # whether `molecule` was
    age_s: float | None
    # Parted by semicolons: all that the scan identified, and what the search named that was not there.
    peptides: str = ""
    false_peptides: str = ""


def _is_same_mass(sample: Sample, apart_da: Floats, mass: float) -> Flags:
    return np.abs(apart_da) < SEARCH_TOLERANCE * mass + (PROTEIN_SLACK_DA if sample.intact else 0.0)


def _precursor(sample: Sample, ions: Ints, mono_mass: float, charge: int) -> str:
    apart_da = sample.mass[sample.ion_molecule[ions]] - mono_mass
    same_charge = sample.ion_charge[ions] == charge
    tolerance_da = SEARCH_TOLERANCE * mono_mass
    if (same_charge & _is_same_mass(sample, apart_da, mono_mass)).any():
        return "right"
    isotopes = np.rint(apart_da).clip(-MISTAKEN_ISOTOPES, MISTAKEN_ISOTOPES)
    if (same_charge & (np.abs(apart_da - ISOTOPE_STEP_DA * isotopes) < tolerance_da)).any():
        return "wrong_mass"
    first_two_mz = to_mz(mono_mass + ISOTOPE_STEP_DA * np.arange(2), charge)
    apart_mz = np.abs(sample.ion_mz[ions, : MISTAKEN_ISOTOPES + 1, None] - first_two_mz)
    return "wrong_charge" if (apart_mz < tolerance_da / charge).any() else "nothing"


def molecules_named(sample: Sample, isolation: Isolation, found: Sequence[str]) -> dict[str, int]:
    """Return the molecule of each peptide found that was isolated, taking I for L."""
    if not found:
        return {}
    molecules = sample.ion_molecule[isolation.ions[np.argsort(isolation.charges)]].tolist()
    isolated = {
        sample.sequences[molecule].replace("I", "L"): molecule
        for molecule in molecules
        if molecule < len(sample.sequences)
    }
    return {each: isolated[letters] for each in found if (letters := each.replace("I", "L")) in isolated}


def judge(
    sample: Sample,
    isolation: Isolation,
    called_charges: Sequence[int] = (),
    found: Sequence[str] | None = None,
) -> Judgement:
    """`found` holds the peptides that a search accepted. With no search, the rule for proteins applies."""
    named = molecules_named(sample, isolation, found or ())
    request, ions, charges = isolation.request, isolation.ions, isolation.charges
    of_nothing = Judgement(
        request_id=None if request.id == OWN_ID else request.id,
        rt_s=isolation.rt_s,
        molecule=-1,
        sequence="",
        true_mass=None,
        true_charge=None,
        charges=0.0,
        purity=0.0,
        chimera=False,
        precursor="nothing",
        identified=False,
        age_s=None if isolation.age_s is None else round(isolation.age_s, 4),
        false_peptides=";".join(each for each in found or () if each not in named),
    )
    if not len(ions):
        return of_nothing
    order = np.argsort(charges)[::-1]
    strongest = ions[order[0]]
    molecule = int(sample.ion_molecule[strongest])
    charge = int(sample.ion_charge[strongest])
    mass = float(sample.mass[molecule])
    most = float(charges[order[0]])
    purity = most / float(charges.sum())
    if request.mono_mass and request.charge:
        as_requested = charge == request.charge and bool(
            _is_same_mass(sample, np.array(mass - request.mono_mass), mass)
        )
        precursor = _precursor(sample, ions, request.mono_mass, request.charge)
    else:
        as_requested = charge in called_charges
        precursor = "right" if as_requested else "wrong_charge"
    identified = list(named.values())
    if found is None and as_requested and purity >= LEAST_PURITY and most >= sample.needed_charges[molecule]:
        identified = [molecule]
    return of_nothing._replace(
        molecule=molecule,
        sequence=sample.sequences[molecule] if molecule < len(sample.sequences) else "",
        true_mass=mass,
        true_charge=charge,
        charges=round(most),
        purity=round(purity, 4),
        chimera=bool(len(ions) > 1 and charges[order[1]] >= CHIMERA_SHARE * most),
        precursor=precursor,
        identified=molecule in identified,
        peptides=";".join(sample.sequences[each] for each in identified),
    )


def distinct_peptides(cells: Iterable[str]) -> set[str]:
    return {peptide for cell in cells if cell for peptide in cell.split(";")}


def score(sample: Sample, judgements: list[Judgement]) -> dict[str, Any]:
    peptides = distinct_peptides(row.peptides for row in judgements)
    found = {molecule for molecule, sequence in enumerate(sample.sequences) if sequence in peptides}
    matching_envelope = [row.molecule for row in judgements if row.molecule >= 0]
    by_abundance = np.array_split(np.argsort(-sample.flux[: len(sample.sequences)]), ABUNDANCE_GROUPS)
    requested = [row for row in judgements if row.request_id is not None]
    ages_s = [row.age_s for row in requested if row.age_s is not None]
    return {
        "analyte": "proteoform" if sample.intact else "peptide",
        "peptides_in_sample": len(set(sample.sequences)),
        "ms2_scans": len(judgements),
        "identified_peptides": len(peptides),
        "identifying_scans": sum(bool(row.peptides) for row in judgements),
        "scans_with_several_peptides": sum(";" in row.peptides for row in judgements),
        "false_peptides": len(distinct_peptides(row.false_peptides for row in judgements) - peptides),
        "identified_proteins": len({sample.protein_of[molecule] for molecule in found}),
        "requested_scans": len(requested),
        "identified_by_requests": len(distinct_peptides(row.peptides for row in requested)),
        "median_age_s": round(float(np.median(ages_s)), 3) if ages_s else None,
        "repeats": len(matching_envelope) - len(set(matching_envelope)),
        "chimeras": sum(row.chimera for row in judgements),
        **{
            kind: sum(row.precursor == kind for row in judgements)
            for kind in ("wrong_charge", "wrong_mass", "nothing")
        },
        # The share identified in each fifth of the peptides, from the most abundant down.
        "depth_by_abundance": [
            round(len(found.intersection(group.tolist())) / max(len(group), 1), 4) for group in by_abundance
        ],
    }
