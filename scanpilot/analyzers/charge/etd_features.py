"""What an ETD spectrum says about each charge: all that Charger uses, and what it leaves open.

The reduced precursors of 2+ are among those of 4+, and those of 3+ among those of 6+. What tells
them apart is the species that only the higher charge has, and the spacing of losses and isotopes.
"""

import math

import numpy as np

from scanpilot.analyzers.charge import charger
from scanpilot.analyzers.charge.charger import CHARGES, cascade, charger_features, fisher_shares
from scanpilot.analyzers.charge.complements import Complements, standing_out
from scanpilot.analyzers.charge.prominence import prominences
from scanpilot.analyzers.compiled import kernel, step
from scanpilot.scan import ISOTOPE_STEP_DA, Floats

LOSSES_DA = (17.0265, 44.5, 59.05)
RESOLVED_MZ = 0.012
SPECIES_NAMES = (
    *(
        f"{which} reduction: {what}"
        for which in ("first", "second")
        for what in ("in range", "height", "prominence", "losses")
    ),
    "species that no lower charge has: height",
    "species that no lower charge has: prominence",
    "weakest species in range: prominence",
    "mean species in range: prominence",
    "resolved isotopes of the precursor",
    "resolved isotopes of the first reduction",
    "resolved isotopes of half this charge only",
    "root of the current past its mass",
    "highest m/z over its mass",
    "log mass",
    "resolved fragments of this charge or more",
    "resolved fragments of one charge less",
    "all its species: height",
    "tallest species that only other charges have",
)
NAMES = (
    *charger.NAMES,
    "Fisher score",
    "split correlation",
    "self-convolution",
    "chosen by the cascade",
    *SPECIES_NAMES,
    *(f"is {charge}+" for charge in CHARGES),
)


@step
def _most(mz: Floats, values: Floats, low: float, high: float) -> float:
    most = 0.0
    for i in range(np.searchsorted(mz, low), np.searchsorted(mz, high)):
        most = max(most, values[i])
    return most


@step
def _resolved(mz: Floats, height: Floats, low: float, high: float, charge: int) -> float:
    """Return the height of the best pair of peaks, in a range, that lie exactly an isotope apart."""
    best = 0.0
    for i in range(np.searchsorted(mz, low), np.searchsorted(mz, high)):
        partner = mz[i] + ISOTOPE_STEP_DA / charge
        best = max(best, min(height[i], _most(mz, height, partner - RESOLVED_MZ, partner + RESOLVED_MZ)))
    return best


@kernel
def _species(mz: Floats, intensity: Floats, precursor_mz: float) -> Floats:
    rows = np.zeros((len(CHARGES), len(SPECIES_NAMES)))
    height, prominence = np.sqrt(intensity / intensity.max()), np.log1p(prominences(mz, intensity))
    resolved = np.array(
        [_resolved(mz, height, precursor_mz + 3, np.inf, charge) for charge in range(1, CHARGES[-1] + 1)]
    )
    for row, charge in enumerate(CHARGES):
        mass, found = charge * precursor_mz, rows[row]
        weakest, total, count = np.inf, 0.0, 0
        for left in range(charge - 1, 0, -1):
            place, reach = mass / left, 0.6 + 0.45 * charge / left
            if place - reach > mz[-1]:
                break
            tall, prominent = (
                _most(mz, height, place - reach, place + reach + 1),
                _most(mz, prominence, place - reach, place + reach + 1),
            )
            weakest, total, count = min(weakest, prominent), total + prominent, count + 1
            found[20] += tall
            if count <= 2:
                losses = 0.0
                for loss in LOSSES_DA:
                    losses += _most(mz, prominence, place - loss / left - reach, place - loss / left + reach)
                found[4 * count - 4], found[4 * count - 3], found[4 * count - 2], found[4 * count - 1] = (
                    1.0,
                    tall,
                    prominent,
                    losses,
                )
            if math.gcd(charge, left) == 1:
                found[8], found[9] = max(found[8], tall), max(found[9], prominent)
        found[10], found[11] = weakest if count else 0.0, total / max(count, 1)
        first = mass / (charge - 1)
        found[12] = _resolved(mz, height, precursor_mz - 1, precursor_mz + 1, charge)
        found[13] = _resolved(mz, height, first - 2, first + 2, charge - 1)
        if charge % 2 == 0:
            found[14] = max(
                _resolved(mz, height, precursor_mz - 1, precursor_mz + 1, charge // 2) - found[12], 0.0
            )
        found[15] = np.sqrt(intensity[np.searchsorted(mz, mass + 10) :].sum() / intensity.sum())
        found[16], found[17] = min(mz[-1] / mass, 1.5), np.log(mass)
        found[18], found[19] = resolved[charge - 1 :].max(), resolved[charge - 2]
        for other in CHARGES:
            for left in range(1, other):
                if charge * left % other:
                    place, reach = other * precursor_mz / left, 0.6 + 0.45 * other / left
                    found[21] = max(found[21], _most(mz, height, place - reach, place + reach + 1))
    return rows


def etd_features(
    mz: Floats, intensity: Floats, precursor_mz: float, complements: Complements
) -> tuple[Floats, tuple[int, ...]]:
    """Return a row for each charge in the order of NAMES, and the cascade's own verdict."""
    charges = np.array(CHARGES, float)
    # A c ion and its z ion, each with one proton, weigh three hydrogens more than their peptide.
    sums, reach = charges * (precursor_mz - 1.007) + 3, 1.5 + 0.4 * charges
    correlation, convolution = (
        standing_out(curve, sums, reach) for curve in complements.curves(mz, intensity)
    )
    published, reduced_share = charger_features(mz, intensity, precursor_mz)
    verdict = cascade(published, reduced_share, correlation)
    chosen = [(charge in verdict) / len(verdict) for charge in CHARGES]
    columns = (
        published,
        fisher_shares(published),
        correlation,
        convolution,
        chosen,
        _species(mz, intensity, precursor_mz),
    )
    return np.column_stack([*columns, np.eye(len(CHARGES))]), verdict
