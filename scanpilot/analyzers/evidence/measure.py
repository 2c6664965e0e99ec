"""The record of an accepted envelope: its mass, its rival, and the confidence that it is right."""

import numpy as np

from scanpilot.analyzers.compiled import step
from scanpilot.analyzers.envelopes import (
    BASE_MZ,
    CHARGE,
    CONFIDENCE,
    CORRELATION,
    INTENSITY,
    MONO_MASS,
    ODDS,
    PEAK_COUNT,
    RUNNER_UP_CONFIDENCE,
    RUNNER_UP_MASS,
    VARIANT,
)
from scanpilot.analyzers.evidence.parameters import Calibration
from scanpilot.analyzers.evidence.score import Evidence, Reading, neutral_mass
from scanpilot.analyzers.evidence.scratch import RIVAL_ODDS, RUNNER_UP_ODDS, Indices
from scanpilot.analyzers.patterns import mass_row
from scanpilot.scan import ISOTOPE_STEP_DA, Floats

# A peak may start a second envelope if it is this many times as tall as the first one predicts.
SPARE_HEIGHT = 1.6
SIBLING_TOLERANCE = 6e-6
MASS_SLOTS = 4096
# A runner-up that is less likely than this is not reported.
LEAST_RUNNER_UP = 0.02


@step
def record(
    on: Evidence, start: int, charge: int, reading: Reading, found: Floats, slot: int, owner: Indices
) -> None:
    """Measure an envelope into `found[:, slot]`, and mark its peaks as explained."""
    peaks, height, shift = on.peaks, on.patterns.height, on.patterns.shift_da
    variant, amplitude, members = reading.variant, reading.amplitude, reading.members
    row = mass_row(neutral_mass(peaks.mz[start], charge, on.search), on.patterns)
    mass = weight = total = product = seen_squares = model_squares = base_model = base_mz = 0.0
    count, at, isotope = 0, np.int64(start), reading.skipped
    while members:
        model = height[variant, row, isotope]
        model_squares += model * model
        if members & 1:
            expected, own = amplitude * model, max(peaks.intensity[at] - on.explained[at], 0.0)
            share = min(own, expected) / peaks.intensity[at]
            trust = (share * share + 1e-9) * model / peaks.variance[at]
            mass += trust * (neutral_mass(peaks.mz[at], charge, on.search) - shift[variant, row, isotope])
            weight += trust
            total += min(own, 2 * expected)
            product += own * model
            seen_squares += own * own
            count += 1
            base_mz = peaks.mz[at] if model > base_model else base_mz
            base_model = max(base_model, model)
            owner[at] = slot if owner[at] < 0 else owner[at]
            on.explained[at] += max(expected, own) if own < SPARE_HEIGHT * expected else expected
        at, isotope, members = on.following[charge, at], isotope + 1, members >> 1
    # The next isotope counts against the fit only if it should have been visible.
    beyond = height[variant, row, isotope]
    model_squares += beyond * beyond * (amplitude * beyond > peaks.floor[start])
    found[MONO_MASS, slot], found[CHARGE, slot], found[INTENSITY, slot] = mass / weight, charge, total
    found[CORRELATION, slot] = min(product / np.sqrt(seen_squares * model_squares), 1.0)
    found[BASE_MZ, slot], found[VARIANT, slot], found[PEAK_COUNT, slot] = base_mz, variant, count
    found[ODDS, slot] = reading.odds
    found[RIVAL_ODDS, slot] = found[RUNNER_UP_ODDS, slot] = found[RUNNER_UP_MASS, slot] = 0.0


@step
def add_rival(found: Floats, slot: int, odds: float, charge: int, mass: float) -> None:
    """Note another reading of an envelope's peaks. One of the same charge may be its runner-up."""
    apart = abs(mass - found[MONO_MASS, slot])
    if charge == found[CHARGE, slot] and apart < 0.5:
        return
    found[RIVAL_ODDS, slot] += odds
    if charge == found[CHARGE, slot] and apart < 2.5 and odds > found[RUNNER_UP_ODDS, slot]:
        found[RUNNER_UP_ODDS, slot], found[RUNNER_UP_MASS, slot] = odds, mass


@step
def remember_mass(by_mass: Indices, found: Floats, slot: int) -> None:
    """Chain an envelope into the hash table that `has_sibling` reads; its links follow the slots."""
    key = int(found[MONO_MASS, slot]) & (MASS_SLOTS - 1)
    by_mass[MASS_SLOTS + slot], by_mass[key] = by_mass[key], slot


@step
def has_sibling(by_mass: Indices, found: Floats, mass: float, charge: int) -> bool:
    other = by_mass[int(mass) & (MASS_SLOTS - 1)]
    while other >= 0:
        if abs(found[MONO_MASS, other] - mass) < SIBLING_TOLERANCE * mass and found[CHARGE, other] != charge:
            return True
        other = by_mass[MASS_SLOTS + other]
    return False


@step
def _power(base: float, exponent: float) -> float:
    """Single precision is enough for a probability, and twice as fast."""
    return float(np.float32(min(max(base, 1e-30), 1e30)) ** np.float32(exponent))


@step
def settle(on: Evidence, found: Floats, slot: int, by_mass: Indices, calibration: Calibration) -> None:
    """Let other charge states vote between an envelope and its runner-up, then give both a probability."""
    charge, odds = int(found[CHARGE, slot]), found[ODDS, slot]
    mass, other_mass, other_odds = (
        found[MONO_MASS, slot],
        found[RUNNER_UP_MASS, slot],
        found[RUNNER_UP_ODDS, slot],
    )
    further_odds = max(found[RIVAL_ODDS, slot] - other_odds, 0.0)
    if has_sibling(by_mass, found, mass, charge):
        odds *= on.weights.sibling_odds
    if other_odds > 0:
        # The runner-up's mass is known best as a whole number of isotopes from ours.
        other_mass = mass + np.rint(other_mass - mass) * ISOTOPE_STEP_DA
        if has_sibling(by_mass, found, other_mass, charge):
            other_odds *= on.weights.sibling_odds
    if other_odds > odds:
        mass, other_mass, odds, other_odds = other_mass, mass, other_odds, odds
    rivals = other_odds + further_odds
    by_chance = calibration.chance_factor * _power(odds, -calibration.chance_power)
    by_rival = 0.0
    if rivals > 0:
        by_rival = calibration.rival_factor * _power(rivals / odds, calibration.rival_power)
    confidence = 1 / (1 + by_chance + by_rival + calibration.least_doubt)
    second = confidence * min(by_rival * other_odds / rivals, 1.0) if rivals > 0 else 0.0
    found[MONO_MASS, slot], found[ODDS, slot], found[CONFIDENCE, slot] = mass, odds, confidence
    found[RIVAL_ODDS, slot] = rivals
    found[RUNNER_UP_MASS, slot] = other_mass if second >= LEAST_RUNNER_UP else np.nan
    found[RUNNER_UP_CONFIDENCE, slot] = second if second >= LEAST_RUNNER_UP else 0.0
