"""The odds that a chain of peaks is an isotope envelope and not chance."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import step
from scanpilot.analyzers.evidence.context import Peaks
from scanpilot.analyzers.evidence.parameters import Search, Weights
from scanpilot.analyzers.evidence.scratch import Indices
from scanpilot.analyzers.patterns import Patterns, mass_row
from scanpilot.scan import PROTON_DA, Floats

# Student's t with three degrees of freedom has this density at zero, and needs no logarithm.
T3_PEAK = 0.3676
# The part of the variance of a log height that comes from a molecule not being the average one,
# for each isotope between it and the tallest.
COMPOSITION_VARIANCE = 0.004
# The least variance of a link's error: the spacing depends on the molecule's share of N and S.
SPACING_VARIANCE_DA2 = 0.0003**2
# How much of a swollen isotope's overlap is expected in the next one.
OVERLAP_CARRY = 0.7
# Odds stop growing here, so that ratios of them stay finite.
MAX_ODDS = 1e150


class Evidence(NamedTuple):
    """All that scoring reads. `explained` is the height that accepted envelopes predict at each peak."""

    peaks: Peaks
    following: Indices
    explained: Floats
    patterns: Patterns
    search: Search
    weights: Weights
    position_scale: float


class Reading(NamedTuple):
    """One way to read a chain: its first peak is isotope `skipped` of `variant`."""

    odds: float
    variant: int
    skipped: int
    amplitude: float  # the height of the pattern's tallest isotope
    members: int  # a bit for each peak of the chain that belongs, the first peak lowest


@step
def t3(squared_error: float, variance: float) -> float:
    """Return the shape of Student's t: 1 at no error, and heavy in the tails."""
    spread = 3 * variance / (3 * variance + squared_error)
    return spread * spread


@step
def t3_density(squared_error: float, variance: float) -> float:
    return float(9 * T3_PEAK * variance * np.sqrt(variance) / (3 * variance + squared_error) ** 2)


@step
def squared_log_ratio(a: float, b: float) -> float:
    """Approximate log(a / b) ** 2: within 5% up to a ratio of two, and larger beyond."""
    return (a - b) * (a - b) / (a * b)


@step
def neutral_mass(mz: float, charge: int, search: Search) -> float:
    return (mz - search.polarity * PROTON_DA) * charge


@step
def unseen(expected: float, floor: float, weights: Weights) -> float:
    """Return the chance that an isotope of the expected height leaves no peak of its own."""
    half = (floor * weights.half_seen_signal) ** 3
    return weights.loss_rate + (1 - weights.loss_rate) * half / (half + expected**3)


@step
def defect_odds(mass: float, patterns: Patterns) -> float:
    """Return how much likelier this mass is for the chemistry than one drawn evenly."""
    nominal = mass * (1 - patterns.defect_per_da)
    defect = nominal - np.floor(nominal + 0.5)
    variance = patterns.defect_sd_da**2 / 1000 * max(mass, 300.0)
    return 1 - patterns.defect_share + patterns.defect_share * t3_density(defect * defect, variance)


@step
def prior_odds(amplitude: float, floor: float, charge: int, weights: Weights) -> float:
    odds = weights.prior_odds * amplitude / (amplitude + weights.prior_signal * floor)
    # Past 6+ the prior stays level: whoever searches there expects such charges.
    for higher in range(3, 7):
        odds *= weights.higher_charge if charge >= higher else 1.0
    return odds * (weights.single_charge if charge == 1 else 1.0)


@step
def first_link_odds(on: Evidence, start: int, charge: int, last: bool) -> float:
    """Return a quick and generous guess at the odds of a chain's first two peaks, for the plain model."""
    peaks, weights, at = on.peaks, on.weights, np.uint32(on.following[charge, start])
    mass = neutral_mass(peaks.mz[start], charge, on.search)
    row, floor, first, seen = (
        mass_row(mass, on.patterns),
        peaks.floor[start],
        peaks.intensity[start],
        peaks.intensity[at],
    )
    per_first = 1 / on.patterns.height[0, row, 0]
    expected = first * on.patterns.height[0, row, 1] * per_first
    height_variance = 2 * (weights.height_variance + weights.height_noise * floor / min(first, seen))
    spacing_da = on.patterns.shift_da[0, row, 1] - on.patterns.shift_da[0, row, 0]
    error = peaks.mz[at] - peaks.mz[start] - spacing_da / charge
    variance = (peaks.variance[start] + peaks.variance[at]) * on.position_scale + SPACING_VARIANCE_DA2
    belongs = t3_density(error * error, variance) * t3_density(
        squared_log_ratio(seen, expected), height_variance
    )
    belongs *= seen / (peaks.density[at] * floor)
    belongs *= unseen(last * first * on.patterns.height[0, row, 2] * per_first, floor, weights)
    return float(prior_odds(first, floor, charge, weights) * defect_odds(mass, on.patterns) * belongs)


@step
def read_chain(on: Evidence, start: int, charge: int, variant: int, skipped: int) -> Reading:
    """Walk up the links from `start`, weighing each peak as the next isotope against chance."""
    peaks, weights, height, shift = on.peaks, on.weights, on.patterns.height, on.patterns.shift_da
    mass = neutral_mass(peaks.mz[start], charge, on.search)
    row = mass_row(mass, on.patterns)
    floor, per_charge = peaks.floor[start], 1 / charge
    own = peaks.intensity[start] - on.explained[start]
    amplitude = own / height[variant, row, skipped]
    odds = prior_odds(amplitude, floor, charge, weights) * defect_odds(
        mass - shift[variant, row, skipped] - on.patterns.extra_mass_da[variant], on.patterns
    )
    for isotope in range(skipped):
        odds *= unseen(amplitude * height[variant, row, isotope], floor, weights)

    # Sums over the peaks so far give the amplitude, and the m/z of the monoisotopic peak.
    own_sum, model_sum, count = own, height[variant, row, skipped], 1.0
    trust_sum = 1 / peaks.variance[start]
    origin = peaks.mz[start] - shift[variant, row, skipped] * per_charge
    doubt, overlap_rate = 0.0, weights.overlap_rate
    if on.explained[start] > 0:
        doubt = weights.height_variance * (on.explained[start] / own) ** 2
        odds *= weights.overlap_rate
    members, at, isotope = 1, on.following[charge, start], skipped + 1
    while at >= 0 and height[variant, row, isotope] > 0 and isotope - skipped < 62:
        model, seen, taken = height[variant, row, isotope], peaks.intensity[at], on.explained[at]
        expected = amplitude * model
        height_variance = (
            weights.height_variance * (1 + 1 / count)
            + doubt
            + COMPOSITION_VARIANCE * isotope
            + weights.height_noise * floor * (1 / own_sum + 1 / max(expected + taken, floor))
        )
        fit = t3(squared_log_ratio(seen, expected + taken), height_variance)
        if taken > 0:
            # The peak is there anyway: only a better account of its height speaks for this chain.
            belongs = fit / (t3(squared_log_ratio(seen, taken), height_variance) + weights.overlap_rate)
            otherwise, member = weights.overlap_rate, belongs > 1
        else:
            error = peaks.mz[at] - origin - shift[variant, row, isotope] * per_charge
            variance = (peaks.variance[at] + 1 / trust_sum) * on.position_scale
            variance += SPACING_VARIANCE_DA2 * (isotope * per_charge) ** 2
            otherwise = unseen(expected, floor, weights)
            swollen = overlap_rate * expected / seen * (seen > expected)
            # An overlapping envelope that swells one isotope will swell the next as well.
            swollen_share = swollen / (swollen + fit)
            overlap_rate = weights.overlap_rate + OVERLAP_CARRY * swollen_share
            belongs = (1 - otherwise) * t3(error * error, variance) * (fit + swollen) * T3_PEAK**2 * seen
            belongs /= np.sqrt(variance * height_variance) * peaks.density[at] * floor
            member = belongs > otherwise
            # Clipping keeps a peak that another ion has swollen from dragging the amplitude along.
            own_sum += min(max(seen, 0.6 * expected), (1.6 - 0.6 * swollen_share) * expected)
            model_sum += model
            count += 1
            amplitude = own_sum / model_sum
            trust = min(expected / seen, 1.0) / peaks.variance[at]
            trust_sum += trust
            origin += error * trust / trust_sum
        odds = min(odds * (belongs + otherwise), MAX_ODDS)
        members |= int(member) << (isotope - skipped)
        at, isotope = on.following[charge, at], isotope + 1
    odds *= unseen(amplitude * height[variant, row, isotope], floor, weights)
    return Reading(odds if members > 1 else 0.0, variant, skipped, amplitude, members)


@step
def may_skip(on: Evidence, start: int, row: int, variant: int, skipped: int) -> bool:
    """Tell whether the isotope below the chain's first peak could have hidden under the floor."""
    height = on.patterns.height
    below = on.peaks.intensity[start] * height[variant, row, skipped - 1]
    return bool(below < 4 * on.peaks.floor[start] * height[variant, row, skipped])


@step
def best_reading(on: Evidence, start: int, charge: int) -> Reading:
    row = mass_row(neutral_mass(on.peaks.mz[start], charge, on.search), on.patterns)
    best = Reading(0.0, 0, 0, 0.0, 0)
    for variant in range(len(on.patterns.apex)):
        prior = on.patterns.prior_odds[variant]
        for skipped in range(on.patterns.apex[variant, row] + 1):
            if skipped and not may_skip(on, start, row, variant, skipped):
                break
            reading = read_chain(on, start, charge, variant, skipped)
            if reading.odds * prior > best.odds:
                best = Reading(reading.odds * prior, variant, skipped, reading.amplitude, reading.members)
    return best
