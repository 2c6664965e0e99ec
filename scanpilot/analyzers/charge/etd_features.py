"""What an ETD spectrum says about each charge: all that Charger uses, and what it leaves open."""

import numpy as np

from scanpilot.analyzers.charge import charger, species
from scanpilot.analyzers.charge.charger import CHARGES, cascade, charger_features, fisher_shares
from scanpilot.analyzers.charge.complements import Complements, standing_out
from scanpilot.scan import Floats

NAMES = (
    *charger.NAMES,
    "Fisher score",
    "split correlation",
    "self-convolution",
    "chosen by the cascade",
    *species.NAMES,
    *(f"is {charge}+" for charge in CHARGES),
)


def etd_features(
    mz: Floats, intensity: Floats, precursor_mz: float, complements: Complements
) -> tuple[Floats, tuple[int, ...]]:
    """Return a row for each charge in the order of NAMES, and the cascade's own verdict."""
    charges = np.array(CHARGES, float)
    # A c ion and its z ion, each with one proton, weigh three hydrogens more than their peptide.
    sums_da = charges * (precursor_mz - 1.007) + 3
    reach_da = 1.5 + 0.4 * charges
    split_correlation, self_convolution = (
        standing_out(curve, sums_da, reach_da) for curve in complements.curves(mz, intensity)
    )
    published, reduced_share = charger_features(mz, intensity, precursor_mz)
    verdict = cascade(published, reduced_share, split_correlation)
    columns = (
        published,
        fisher_shares(published),
        split_correlation,
        self_convolution,
        [1 / len(verdict) if charge in verdict else 0.0 for charge in CHARGES],
        species.species_features(mz, intensity, precursor_mz),
        np.eye(len(CHARGES)),
    )
    return np.column_stack(columns), verdict
