"""What a scan's peaks say for and against one peptide."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.residues import AMMONIA_DA, WATER_DA, mass_of
from scanpilot.analyzers.search.peptides.alphabet import Codes
from scanpilot.analyzers.search.peptides.index import Library
from scanpilot.analyzers.search.scoring.ions import B, Ions, Y, is_n_terminal, summed
from scanpilot.analyzers.search.scoring.shortlist import Conditions
from scanpilot.analyzers.search.scoring.spectrum import Spectrum, closeness, nearest
from scanpilot.analyzers.tolerance import reach
from scanpilot.jit.kernels import stage, step
from scanpilot.scan import Flags, Ints

FREE = -1
# The weights are fitted to clear spectra. Those that are in doubt show about this share of the fragments.
FAINTNESS = 0.7
LOSSES_DA = (WATER_DA, AMMONIA_DA, mass_of("CO"))
# The probability of seeing a neutral loss from a fragment that is seen, and of an internal fragment.
LOSS_PROBABILITY, INTERNAL_PROBABILITY = 0.15, 0.1
MAX_INTERNAL_LENGTH = 4


class Evidence(NamedTuple):
    """Gains and costs are natural logs of likelihood ratios against chance."""

    n_terminal_gain: float
    c_terminal_gain: float
    missing_cost: float
    fragments: float
    explained: float  # the share of the peaks' heights that was still free
    pattern: float  # the cosine between the heights seen and those expected
    seen_pattern: float  # the same, for the fragments that are seen
    bonds_seen: float  # as a share of all bonds
    longest_run: float  # of bonds in a row
    complements: float
    error_ppm: float


@step
def _peak_for(spectrum: Spectrum, conditions: Conditions, mz: float, charge: int) -> int:
    peak = nearest(spectrum, mz, reach(conditions.tolerance, mz))
    return peak if peak >= 0 and spectrum.charge[peak] in (0, charge) else -1


@step
def _gain(spectrum: Spectrum, conditions: Conditions, peak: int, mz: float, probability: float) -> float:
    fit = closeness(spectrum.mz[peak] - mz, reach(conditions.tolerance, mz))
    return float(np.log(1 - probability + probability * fit * spectrum.odds[peak]))


@step
def _seen_probability(conditions: Conditions, ions: Ions, ion: int) -> float:
    return (
        float(ions.share[ion])
        * FAINTNESS
        / (1 + float(np.exp(-summed(conditions.fragmentation.seen, ions, ion))))
    )


@step
def is_in_range(conditions: Conditions, mz: float) -> bool:
    return conditions.low_mz <= mz <= conditions.high_mz


@stage
def match_ions(spectrum: Spectrum, conditions: Conditions, owner: Ints, ions: Ions, count: int) -> float:
    """Give ions their peaks, each to one ion at most, and return the log likelihood ratio.

    A peak that another peptide owns counts neither for this one nor against it.
    """
    holder = np.full(len(spectrum.mz), -1)
    gains = np.zeros(len(spectrum.mz))
    score, unseen = 0.0, 1.0
    for ion in range(count):
        ions.peak[ion] = -1
        if not is_in_range(conditions, ions.mz[ion]):
            continue
        peak = _peak_for(spectrum, conditions, ions.mz[ion], ions.charge[ion])
        if peak < 0:
            unseen *= 1 - _seen_probability(conditions, ions, ion)
        elif owner[peak] == FREE:
            gain = _gain(spectrum, conditions, peak, ions.mz[ion], _seen_probability(conditions, ions, ion))
            if gain > gains[peak]:
                if holder[peak] >= 0:
                    ions.peak[holder[peak]] = -1
                score += gain - gains[peak]
                ions.peak[ion], holder[peak], gains[peak] = peak, ion, gain
    return score + float(np.log(unseen + 1e-300))


@step
def _bond_counts(from_n: Flags, from_c: Flags) -> tuple[int, int, int]:
    """Return the bonds that are seen, the most in a row, and those seen from both sides."""
    seen = run = longest = both = 0
    for bond in range(len(from_n)):
        run = run + 1 if from_n[bond] or from_c[bond] else 0
        seen += int(run > 0)
        longest = max(longest, run)
        both += int(from_n[bond] and from_c[bond])
    return seen, longest, both


@step
def _error_ppm(spectrum: Spectrum, ions: Ions, count: int) -> float:
    """Return the fragments' mean error. Tall peaks weigh more."""
    weight, total_ppm = 1e-12, 0.0
    for ion in range(count):
        peak = ions.peak[ion]
        if peak >= 0:
            weight += spectrum.height[peak]
            total_ppm += spectrum.height[peak] * 1e6 * (spectrum.mz[peak] / ions.mz[ion] - 1)
    return total_ppm / weight


@stage
def weigh(
    spectrum: Spectrum,
    conditions: Conditions,
    owner: Ints,
    ions: Ions,
    count: int,
    residues: int,
    score: float,
) -> Evidence:
    """Describe a match, once `match_ions` has scored it."""
    from_n, from_c = np.zeros(residues - 1, np.bool_), np.zeros(residues - 1, np.bool_)
    n_gain = c_gain = explained = product = 0.0
    seen_squares = expected_squares = unseen_squares = free = 1e-12
    fragments = 0
    for ion in range(count):
        expected = ions.share[ion] * np.exp(summed(conditions.fragmentation.height, ions, ion))
        peak = ions.peak[ion]
        if peak < 0:
            is_absent = _peak_for(spectrum, conditions, ions.mz[ion], ions.charge[ion]) < 0
            if is_absent and is_in_range(conditions, ions.mz[ion]):
                unseen_squares += expected**2
            continue
        gain = _gain(spectrum, conditions, peak, ions.mz[ion], _seen_probability(conditions, ions, ion))
        if is_n_terminal(ions.series[ion]):
            n_gain += gain
            from_n[ions.length[ion] - 1] = True
        else:
            c_gain += gain
            from_c[residues - ions.length[ion] - 1] = True
        fragments += 1
        explained += spectrum.height[peak]
        product += expected * spectrum.height[peak]
        seen_squares += spectrum.height[peak] ** 2
        expected_squares += expected**2
    for peak in range(len(owner)):
        free += spectrum.height[peak] if owner[peak] == FREE else 0.0
    bonds, longest, complements = _bond_counts(from_n, from_c)
    return Evidence(
        n_terminal_gain=n_gain,
        c_terminal_gain=c_gain,
        missing_cost=n_gain + c_gain - score,
        fragments=float(fragments),
        explained=explained / free,
        pattern=product / np.sqrt(seen_squares * (expected_squares + unseen_squares)),
        seen_pattern=product / np.sqrt(seen_squares * expected_squares),
        bonds_seen=bonds / (residues - 1),
        longest_run=float(longest),
        complements=float(complements),
        error_ppm=_error_ppm(spectrum, ions, count),
    )


@step
def _claim(
    spectrum: Spectrum,
    conditions: Conditions,
    owner: Ints,
    rank: int,
    mz: float,
    charge: int,
    probability: float,
) -> float:
    peak = _peak_for(spectrum, conditions, mz, charge)
    if peak < 0:
        return float(np.log(1 - probability)) if is_in_range(conditions, mz) else 0.0
    if owner[peak] != FREE:
        return 0.0
    owner[peak] = rank
    return _gain(spectrum, conditions, peak, mz, probability)


@stage
def claim_side_ions(
    library: Library,
    codes: Codes,
    spectrum: Spectrum,
    conditions: Conditions,
    ions: Ions,
    count: int,
    owner: Ints,
    rank: int,
) -> tuple[float, float]:
    """Take the free peaks of a match's neutral losses and internal fragments; return the gain of each."""
    losses = internal = 0.0
    for ion in range(count):
        if ions.peak[ion] >= 0 and ions.series[ion] <= Y:
            # Only b ions lose CO.
            for loss in range(3 if ions.series[ion] == B else 2):
                mz = ions.mz[ion] - LOSSES_DA[loss] / ions.charge[ion]
                losses += _claim(spectrum, conditions, owner, rank, mz, ions.charge[ion], LOSS_PROBABILITY)
    # At unit resolution they would mostly match by chance.
    if conditions.tolerance.da == 0 and conditions.fragmentation.series[0] == B:
        for start in range(2, len(codes) - 3):
            mz = library.code_mass[codes[start]] + conditions.proton_da
            for end in range(start + 1, min(start + MAX_INTERNAL_LENGTH, len(codes) - 2)):
                mz += library.code_mass[codes[end]]
                internal += _claim(spectrum, conditions, owner, rank, mz, 1, INTERNAL_PROBABILITY)
    return losses, internal
