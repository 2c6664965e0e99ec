"""Charger (Sadygov, Hao and Huhmer, Anal. Chem. 2008): its features, its discriminant and its cascade."""

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.residues import AMMONIA_DA
from scanpilot.scan import Floats

CHARGES = (2, 3, 4, 5, 6, 7)
NAMES = (
    "CRP",
    "EIC",
    "1+ reduced",
    "1+ reduced less ammonia",
    "2+ reduced",
    "2+ reduced less ammonia",
    "M150",
)
# Columns: the current in charge-reduced precursors, the explained ion current, and that just past the mass.
CRP, EIC, M150 = map(NAMES.index, ("CRP", "EIC", "M150"))
# The columns of the precursor reduced to 1+ and to 2+, and of each less ammonia.
REDUCED = tuple(NAMES.index(f"{left}+ reduced") for left in (1, 2))
LESS_AMMONIA = tuple(NAMES.index(f"{left}+ reduced less ammonia") for left in (1, 2))
# The paper's Table 1, for 2+ to 5+, in the order of NAMES. For 6+ and 7+ it has only rules.
LOADINGS = np.array(
    [
        [6.53, 1.261, 0.5, 0.3, 0.0, 0.0, -4.68],
        [9.58, 4.73, 0.12, 0.34, 0.7, 0.51, -15.68],
        [6.9, 5.22, 0.93, 0.61, 0.58, 0.12, -10.94],
        [7.3, 6.4, 0.82, 0.3, 0.63, 0.41, -7.5],
    ]
)
# The paper shows true 2+ near a score of 8 and false ones under 6, and gives no other threshold.
# Each is set here as a share of the score that full CRP and EIC would earn.
CERTAIN_SHARE, BORDERLINE_SHARE = 0.85, 0.55
CORRELATION_SDS = 5.0
HIGH_CHARGE_CRP = 0.9
FULL_EIC = 0.99
# Where the reduced precursors hold less of the ion current, supplemental activation has removed them.
LEAST_REDUCED_SHARE = 0.02


@step
def _current(mz: Floats, running: Floats, low_mz: float, high_mz: float) -> float:
    """Return the ion current between two m/z, from its running sum."""
    return float(running[np.searchsorted(mz, high_mz)] - running[np.searchsorted(mz, low_mz)])


@kernel
def charger_features(mz: Floats, intensity: Floats, precursor_mz: float) -> tuple[Floats, float]:
    """Return a row for each charge, and the greatest share of the ion current in reduced precursors."""
    running = np.concatenate((np.zeros(1), np.cumsum(intensity)))
    tallest, total = intensity.max(), running[-1]
    rows = np.zeros((len(CHARGES), len(NAMES)))
    for row, charge in enumerate(CHARGES):
        mass = charge * precursor_mz
        for left in range(1, charge):
            # The precursor's own error grows as its charge falls.
            reach_mz = 1 + 0.5 * charge / left
            reduced = _current(mz, running, mass / left - reach_mz, mass / left + reach_mz + 1)
            rows[row, CRP] += reduced
            if left <= len(REDUCED):
                loss_mz = (mass - AMMONIA_DA) / left
                less_ammonia = _current(mz, running, loss_mz - reach_mz, loss_mz + reach_mz)
                rows[row, REDUCED[left - 1]] = min(reduced / tallest, 1.0)
                rows[row, LESS_AMMONIA[left - 1]] = min(less_ammonia / tallest, 1.0)
        highest_mz = mass + 2 + 0.5 * charge
        rows[row, EIC] = _current(mz, running, 0.0, highest_mz) / total
        rows[row, M150] = _current(mz, running, highest_mz, highest_mz + 150) / total
    most_reduced = rows[:, CRP].max()
    rows[:, CRP] /= max(most_reduced, 1e-300)
    return rows, most_reduced / total


def fisher_shares(features: Floats) -> Floats:
    """Return each Fisher score as a share of the one for full CRP and EIC. For 6+ and 7+ it is their CRP."""
    scores = (features[: len(LOADINGS)] * LOADINGS).sum(1) / LOADINGS[:, [CRP, EIC]].sum(1)
    return np.concatenate([scores, features[len(LOADINGS) :, CRP]])


def cascade(features: Floats, reduced_share: float, correlation_sds: Floats) -> tuple[int, ...]:
    """Test the charges from 2+ up, and return the first that passes, or the two likeliest."""
    shares = dict(zip(CHARGES, fisher_shares(features).tolist(), strict=True))
    has_reduced = reduced_share >= LEAST_REDUCED_SHARE
    for row, charge in enumerate(CHARGES):
        if charge > 2 and correlation_sds[row] >= CORRELATION_SDS:
            return (charge,)
        threshold = CERTAIN_SHARE if row < len(LOADINGS) else HIGH_CHARGE_CRP
        if has_reduced and shares[charge] >= threshold:
            # A borderline 2+ beside an odd charge is a second peptide: they share no reduced precursor.
            is_mixture = charge % 2 == 1 and shares[2] >= BORDERLINE_SHARE
            return (charge, 2) if is_mixture else (charge,)
    if not has_reduced:
        explains_all = features[:, EIC] >= min(FULL_EIC, features[:, EIC].max())
        return (CHARGES[int(np.argmax(explains_all))],)
    return tuple(sorted(CHARGES, key=lambda charge: -shares[charge])[:2])
