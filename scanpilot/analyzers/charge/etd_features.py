"""What an ETD spectrum says about each charge: all that Charger uses, and what it leaves open."""

import numpy as np

from scanpilot.analyzers.charge import charger, species
from scanpilot.analyzers.charge.charger import CHARGES, THRESHOLD_SHARES, cascade, evidence_of, fisher_shares
from scanpilot.analyzers.charge.complements import Complements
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
    evidence = evidence_of(mz, intensity, precursor_mz, complements)
    shares = fisher_shares(evidence.features)
    verdict = cascade(evidence, shares, THRESHOLD_SHARES).charges
    columns = (
        evidence.features,
        shares,
        evidence.correlation_sds,
        evidence.convolution_sds,
        [1 / len(verdict) if charge in verdict else 0.0 for charge in CHARGES],
        species.species_features(mz, intensity, precursor_mz),
        np.eye(len(CHARGES)),
    )
    return np.column_stack(columns), verdict
