"""From Tact's packets to proteoforms: one mass, measured over all of its charge states."""

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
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
)
from scanpilot.analyzers.evidence.context import peak_width
from scanpilot.analyzers.evidence.parameters import SearchSpace
from scanpilot.analyzers.patterns import Patterns, mass_row
from scanpilot.analyzers.topdown.tact import AGREEMENT_DA, AGREEMENT_PER_ROOT_DA, Packets
from scanpilot.scan import PROTON_DA, Flags, Floats, Ints

# The spacing of a protein's isotopes near the middle of its packet.
PROTEIN_STEP_DA = 1.00235
MAX_MISSING_CHARGES = 2
LEAST_ISOTOPES = 4
# Cosines with averagine: for one charge state to join, and for a mass seen at one charge or at several.
CHARGE_FIT, LONE_FIT, LADDER_FIT = 0.75, 0.9, 0.85
RESOLVED_SCORE, LONE_SCORE = 0.4, 0.7
# Without isotopes, a mass needs this many rungs and this much support.
UNRESOLVED_RUNGS, UNRESOLVED_SUPPORT = 4, 1.0
UNRESOLVED_SIGNAL, CROWDED_WINDOWS = 3.0, 100
UNRESOLVED_CONFIDENCE = 0.5
# The best two alignments are equally likely at equal cosines, and e to one at this difference.
COSINE_SCALE = 0.004
SHIFTS = 4
MAX_ENVELOPES = 4000


@step
def _nearest(mz: Floats, used: Flags, place: float, reach: float) -> int:
    above = min(int(np.searchsorted(mz, place)), len(mz) - 1)
    nearest = above - 1 if above and place - mz[above - 1] < mz[above] - place else above
    return nearest if abs(mz[nearest] - place) <= reach and not used[nearest] else -1


@kernel
def _comb(mz: Floats, used: Flags, apex_mass: float, charge: int, half: int, search: SearchSpace) -> Ints:
    """Return the free peak at each isotope from `half` below the apex to `half` above, or -1."""
    center = apex_mass / charge + search.polarity * PROTON_DA
    reach, peaks = min(0.45 * peak_width(center, search), 0.25 / charge), np.empty(2 * half + 1, np.int64)
    for k in range(len(peaks)):
        peaks[k] = _nearest(mz, used, center + (k - half) * PROTEIN_STEP_DA / charge, reach)
    return peaks


@kernel
def _cosines(heights: Floats, model: Floats, apex: int) -> Floats:
    """Return the cosine with the model's apex at each place from SHIFTS below the middle to SHIFTS above."""
    cosines, norm = (
        np.zeros(2 * SHIFTS + 1),
        np.sqrt((heights * heights).sum() * (model * model).sum()) + 1e-300,
    )
    for at in range(len(cosines)):
        first = len(heights) // 2 + at - SHIFTS - apex
        for k in range(max(-first, 0), min(len(model), len(heights) - first)):
            cosines[at] += model[k] * heights[first + k] / norm
    return cosines


@kernel
def _resolved(
    mz: Floats,
    intensity: Floats,
    used: Flags,
    seed: int,
    seed_charge: int,
    score: float,
    patterns: Patterns,
    search: SearchSpace,
    found: Floats,
    count: int,
) -> int:
    """Follow a packet through its charge states.

    If they make a mass, add them to `found`; return its count.
    """
    adduct = search.polarity * PROTON_DA
    apex_mass = (mz[seed] - adduct) * seed_charge
    row = mass_row(apex_mass, patterns)
    model, apex = patterns.height[0, row], patterns.apex[0, row]
    half = int(np.count_nonzero(model > 0.1)) // 2 + 2
    summed, mass_sum, states = np.zeros(2 * half + 1), 0.0, [(0, np.empty(0, np.int64), 0.0)][:0]
    for direction in (-1, 1):
        charge, missing = seed_charge + (direction > 0), 0
        while search.min_charge <= charge <= search.max_charge and missing < MAX_MISSING_CHARGES:
            peaks = _comb(mz, used, apex_mass, charge, half, search)
            heights = intensity[peaks] * (peaks >= 0)
            fit = _cosines(heights, model, apex).max() if np.count_nonzero(heights) >= LEAST_ISOTOPES else 0.0
            if fit >= CHARGE_FIT:
                summed += heights
                mass_sum += (
                    heights * ((mz[peaks] - adduct) * charge - PROTEIN_STEP_DA * np.arange(-half, half + 1))
                ).sum()
                states.append((charge, peaks[peaks >= 0], fit))
            elif charge == seed_charge:
                return count
            charge, missing = charge + direction, 0 if fit >= CHARGE_FIT else missing + 1
    cosines = _cosines(summed, model, apex)
    second, best = np.argsort(cosines)[-2:]
    if cosines[best] < (LADDER_FIT if len(states) > 1 else LONE_FIT) or (
        len(states) == 1 and score < LONE_SCORE
    ):
        return count
    mono_mass = mass_sum / summed.sum() + (best - SHIFTS) * PROTEIN_STEP_DA - patterns.shift_da[0, row, apex]
    is_real = 1 - 0.3 ** len(states)
    right_isotope = 1 / (1 + np.exp((cosines[second] - cosines[best]) / COSINE_SCALE))
    for charge, peaks, fit in states[: len(found) - count]:
        envelope, used[peaks] = found[count], True
        envelope[MONO_MASS], envelope[CHARGE], envelope[INTENSITY] = mono_mass, charge, intensity[peaks].sum()
        envelope[CORRELATION], envelope[PEAK_COUNT] = min(fit, 1.0), len(peaks)
        envelope[BASE_MZ] = mz[
            peaks[
                np.argmin(np.abs((mz[peaks] - adduct) * charge - mono_mass - patterns.shift_da[0, row, apex]))
            ]
        ]
        envelope[CONFIDENCE], envelope[RUNNER_UP_CONFIDENCE] = (
            is_real * right_isotope,
            is_real * (1 - right_isotope),
        )
        envelope[RUNNER_UP_MASS] = mono_mass + (second - best) * PROTEIN_STEP_DA
        count += 1
    return count


@kernel
def _unresolved(
    mz: Floats,
    used: Flags,
    packets: Packets,
    seed: int,
    patterns: Patterns,
    search: SearchSpace,
    found: Floats,
    count: int,
) -> int:
    """Add the packets of a ladder. Its average mass gives the monoisotopic one through averagine."""
    adduct = search.polarity * PROTON_DA
    masses = (packets.center_mz - adduct) * packets.charge
    agreement_da = AGREEMENT_DA + AGREEMENT_PER_ROOT_DA * np.sqrt(max(masses[seed], 0.0))
    rungs = np.flatnonzero((np.abs(masses - masses[seed]) < agreement_da) & ~used[packets.apex])
    # Where isotopes show, `_resolved` has had its say; among many weak peaks, ladders arise by chance.
    is_lost_in_noise = len(masses) > CROWDED_WINDOWS and np.median(
        packets.height[rungs]
    ) < UNRESOLVED_SIGNAL * np.median(packets.height)
    if (
        len(rungs) <= UNRESOLVED_RUNGS
        or is_lost_in_noise
        or np.median(packets.score[rungs]) > RESOLVED_SCORE / 2
    ):
        return count
    average = (masses[rungs] * packets.height[rungs]).sum() / packets.height[rungs].sum()
    row = mass_row(average, patterns)
    offset = (patterns.height[0, row] * patterns.shift_da[0, row]).sum() / patterns.height[0, row].sum()
    for at in rungs[: len(found) - count]:
        envelope, used[packets.apex[at]] = found[count], True
        envelope[MONO_MASS], envelope[CHARGE], envelope[INTENSITY] = (
            average - offset,
            packets.charge[at],
            packets.height[at],
        )
        envelope[BASE_MZ], envelope[PEAK_COUNT] = mz[packets.apex[at]], 1
        envelope[CONFIDENCE], envelope[RUNNER_UP_MASS] = UNRESOLVED_CONFIDENCE, np.nan
        count += 1
    return count


@kernel
def protein_masses(
    mz: Floats, intensity: Floats, packets: Packets, patterns: Patterns, search: SearchSpace
) -> Floats:
    """Return a column for each charge state of each mass. Those of one mass share it exactly."""
    found, used, count = np.zeros((MAX_ENVELOPES, ODDS + 1)), np.zeros(len(mz), np.bool_), 0
    order = np.argsort(-packets.height)
    for at in order:
        if packets.score[at] >= RESOLVED_SCORE and not used[packets.apex[at]]:
            count = _resolved(
                mz,
                intensity,
                used,
                packets.apex[at],
                packets.charge[at],
                packets.score[at],
                patterns,
                search,
                found,
                count,
            )
    for at in order:
        if (
            packets.rungs[at] >= UNRESOLVED_RUNGS
            and packets.support[at] >= UNRESOLVED_SUPPORT
            and not used[packets.apex[at]]
        ):
            count = _unresolved(mz, used, packets, at, patterns, search, found, count)
    return np.ascontiguousarray(found[:count].T)
