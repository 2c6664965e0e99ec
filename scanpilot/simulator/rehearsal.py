"""What became of a sample's modified and heavy forms, and the list that its standards need."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from statistics import median

import numpy as np

from scanpilot.analyzers.residues import WATER_DA
from scanpilot.formats.output import open_table
from scanpilot.scan import PROTON_DA
from scanpilot.simulator.samples import chemistry
from scanpilot.simulator.samples.sample import Sample
from scanpilot.simulator.virtual.instrument import Isolation
from scanpilot.simulator.virtual.own_method import OWN_ID

STANDARDS_LIST = "standards.csv"
# A standard is listed with its y ions from this length on, and a window this long around its apex.
SHORTEST_FRAGMENT, WINDOW_S = 3, 120.0
# A scan is of a molecule that gave it this share of its charges.
LEAST_SHARE = 0.25


def write_standards(sample: Sample, path: Path) -> None:
    """Write a transition list of the heavy standards, each at its tallest charge."""
    with open_table(path, ("Peptide", "Precursor m/z", "z", "Product m/z", "RT (s)", "Window")) as table:
        for molecule, form in enumerate(sample.forms):
            if form.is_heavy:
                sequence, ions = sample.sequences[molecule], np.flatnonzero(sample.ion_molecule == molecule)
                ion, ((_, heavy_da),) = ions[sample.ion_share[ions].sum(1).argmax()], form.added_da
                suffixes_da = np.cumsum([chemistry.RESIDUE_MASSES[each] for each in sequence[:0:-1]])
                precursor = sequence, float(sample.ion_mz[ion, 0]), int(sample.ion_charge[ion])
                table.add(
                    (
                        *precursor,
                        mass + heavy_da + WATER_DA + PROTON_DA,
                        round(sample.apex_s[molecule], 1),
                        WINDOW_S,
                    )
                    for mass in suffixes_da[SHORTEST_FRAGMENT - 1 :].tolist()
                )


def _scans_by_molecule(sample: Sample, isolations: Sequence[Isolation]) -> Counter[int]:
    return Counter(
        molecule
        for each in isolations
        for molecule in sample.ion_molecule[
            each.ions[each.charges >= LEAST_SHARE * each.charges.sum()]
        ].tolist()
    )


def _of_modified(sample: Sample, isolations: Sequence[Isolation]) -> dict[str, float]:
    modified = {at for at, form in enumerate(sample.forms) if form.site is not None}
    follow_ups = [each for each in isolations if each.request.trigger]
    return {
        "modified_peptides": len(modified),
        "fragmented": len(modified & _scans_by_molecule(sample, isolations).keys()),
        "followed_up": len(modified & _scans_by_molecule(sample, follow_ups).keys()),
        "follow_ups": len(follow_ups),
        "follow_ups_without_one": sum(
            modified.isdisjoint(sample.ion_molecule[each.ions].tolist()) for each in follow_ups
        ),
    }


def _of_pairs(sample: Sample, isolations: Sequence[Isolation]) -> dict[str, float]:
    scans = _scans_by_molecule(sample, [each for each in isolations if each.request.id != OWN_ID])
    # A heavy form follows its light one.
    taken = Counter(
        (at in scans) + (at - 1 in scans) for at, form in enumerate(sample.forms) if form.is_heavy
    )
    return {"pairs": taken.total(), "one_form_requested": taken[1], "both_requested": taken[2]}


def _of_standards(sample: Sample, isolations: Sequence[Isolation]) -> dict[str, float]:
    light = [at - 1 for at, form in enumerate(sample.forms) if form.is_heavy]
    scans = Counter(each.request.target for each in isolations if each.request.trigger)
    counts = [count for at in light if (count := scans[sample.sequences[at]])]
    return {
        "standards": len(light),
        "light_forms_acquired": len(counts),
        "median_scans_of_each": median(counts or [0]),
    }


def figures_of_forms(sample: Sample, isolations: Sequence[Isolation]) -> dict[str, float]:
    return {"silac": _of_pairs, "standards": _of_standards}.get(sample.kind or "", _of_modified)(
        sample, isolations
    )
