"""What an exact precursor m/z says about its charge: only some charges make it the mass of a peptide."""

from collections.abc import Iterable

import numpy as np

from scanpilot.scan import PROTON_DA, Floats, Scan

CHARGES = (1, 2, 3, 4, 5, 6)
NAMES = (*(f"exact precursor: mass defect as {charge}+" for charge in CHARGES), "exact precursor")
# Peptide masses cluster at multiples of this, and the clusters widen with the mass.
CLUSTER_STEP_DA = 1.000495
CLUSTER_SD_DA, CLUSTER_SD_PER_DA = 0.035, 2.8e-5
# Most ions keep to their cluster, modified ones stray further, and a few are no peptides.
PLAIN_SHARE, MODIFIED_SHARE, OTHER_SHARE = 0.75, 0.2, 0.05
MODIFIED_WIDENING = 2.2
USUAL_CHARGE_SHARES = np.array([0.05, 0.5, 0.3, 0.1, 0.03, 0.02])
# A run is judged on this many scans, and its precursors are exact from this log likelihood ratio.
JUDGED_SCANS, EXACT_LOG_RATIO = 200, 5.0


def _wrapped_normal(offset: Floats, sd: Floats) -> Floats:
    nearest_clusters = np.array([[-1.0], [0.0], [1.0]])
    density: Floats = np.exp(-0.5 * ((offset + nearest_clusters) / sd) ** 2).sum(0) / (
        sd * np.sqrt(2 * np.pi)
    )
    return density


def likelihood_ratios(precursor_mz: float) -> Floats:
    """Return, for each of CHARGES, how much likelier its mass is of a peptide than by chance."""
    mass = np.array(CHARGES) * (precursor_mz - PROTON_DA)
    offset = (mass / CLUSTER_STEP_DA + 0.5) % 1 - 0.5
    sd = CLUSTER_SD_DA + CLUSTER_SD_PER_DA * mass
    plain, modified = _wrapped_normal(offset, sd), _wrapped_normal(offset, MODIFIED_WIDENING * sd)
    return PLAIN_SHARE * plain + MODIFIED_SHARE * modified + OTHER_SHARE


def defect_features(precursor_mz: float, is_exact: bool) -> Floats:
    """Return the features in the order of NAMES. An ion trap's own m/z says nothing, and gives zeros."""
    return np.append(np.log(likelihood_ratios(precursor_mz)), 1.0) if is_exact else np.zeros(len(NAMES))


def precursors_are_exact(scans: Iterable[Scan]) -> bool:
    """Tell whether these precursors keep to the clusters, as when an Orbitrap measured them.

    No file says so reliably. A label that moves the clusters, as TMT can, makes the answer no.
    """
    recorded = (scan.precursor.mz or scan.precursor.isolation_mz for scan in scans if scan.precursor)
    # Repeats of one ion are no further evidence.
    distinct = {round(mz, 1): mz for mz in recorded if mz and PROTON_DA < mz < np.inf}
    log_ratio = sum(np.log(likelihood_ratios(mz) @ USUAL_CHARGE_SHARES) for mz in distinct.values())
    return bool(log_ratio > EXACT_LOG_RATIO)
