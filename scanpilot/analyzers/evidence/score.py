"""The terms of the odds that a chain of peaks is an isotope envelope and not chance."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import step
from scanpilot.analyzers.evidence.context import DescribedPeaks
from scanpilot.analyzers.evidence.hints import Due
from scanpilot.analyzers.evidence.parameters import SearchSpace, Weights
from scanpilot.analyzers.evidence.scratch import Indices
from scanpilot.analyzers.patterns import PLAIN, Patterns, mass_row
from scanpilot.scan import PROTON_DA, Floats

# Student's t with three degrees of freedom has this density at zero, and needs no logarithm.
T3_PEAK = 0.3676
# The least variance of a link's error: the spacing depends on the molecule's share of N and S.
SPACING_VARIANCE_DA2 = 0.0003**2


class Evidence(NamedTuple):
    """All that scoring reads."""

    peaks: DescribedPeaks
    following: Indices  # as in `Links`
    explained: Floats  # the height that accepted envelopes predict at each peak
    patterns: Patterns
    search: SearchSpace
    weights: Weights
    position_scale: float  # this scan's variance of positions, over the expected one
    due: Due


class Chain(NamedTuple):
    """The peaks that follow one another from `start` at the isotope spacing of one charge."""

    start: int
    charge: int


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
def neutral_mass(mz: float, charge: int, search: SearchSpace) -> float:
    return (mz - search.polarity * PROTON_DA) * charge


@step
def first_mass(evidence: Evidence, chain: Chain) -> float:
    """Return the neutral mass of a chain's first peak."""
    return neutral_mass(evidence.peaks.mz[chain.start], chain.charge, evidence.search)


@step
def miss_probability(expected: float, floor: float, weights: Weights) -> float:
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
    """Return the odds that a peak starts an envelope, before any other peak is looked at."""
    odds = weights.prior_odds * amplitude / (amplitude + weights.prior_signal * floor)
    # Past 6+ the prior stays level: whoever searches there expects such charges.
    for higher in range(3, 7):
        odds *= weights.higher_charge if charge >= higher else 1.0
    return odds * (weights.single_charge if charge == 1 else 1.0)


@step
def first_link_odds(evidence: Evidence, chain: Chain, ends_there: bool) -> float:
    """Return a quick and generous guess at the odds of a chain's first two peaks, for the plain model."""
    peaks, patterns, weights = evidence.peaks, evidence.patterns, evidence.weights
    first, second = chain.start, np.uint32(evidence.following[chain.charge, chain.start])
    mass = first_mass(evidence, chain)
    row = mass_row(mass, patterns)
    floor = peaks.floor[first]
    first_height, second_height = peaks.intensity[first], peaks.intensity[second]
    amplitude = first_height / patterns.height[PLAIN, row, 0]

    spacing_da = patterns.shift_da[PLAIN, row, 1] - patterns.shift_da[PLAIN, row, 0]
    error_mz = peaks.mz[second] - peaks.mz[first] - spacing_da / chain.charge
    mz_variance = (peaks.variance[first] + peaks.variance[second]) * evidence.position_scale
    mz_density = t3_density(error_mz * error_mz, mz_variance + SPACING_VARIANCE_DA2)

    height_misfit = squared_log_ratio(second_height, amplitude * patterns.height[PLAIN, row, 1])
    noise = weights.height_noise * floor / min(first_height, second_height)
    height_density = t3_density(height_misfit, 2 * (weights.height_variance + noise))

    belongs = mz_density * height_density * second_height / (peaks.density[second] * floor)
    missing_height = amplitude * patterns.height[PLAIN, row, 2] if ends_there else 0.0
    belongs *= miss_probability(missing_height, floor, weights)
    prior = prior_odds(first_height, floor, chain.charge, weights) * defect_odds(mass, patterns)
    return float(prior * belongs)
