"""What an isolation window adds in expected identifications, and the best one around an envelope."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import stage, step
from scanpilot.analyzers.purity import (
    EDGE_MZ,
    HALF_TRANSMISSION_WIDTH,
    MAX_NEIGHBOURS,
    Isotopes,
    Peaks,
    mark_own,
    surroundings,
    transmission,
)
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.analyzers.vector_math import exp, log
from scanpilot.scan import Floats, Ints

# An envelope's own peaks are this many at most, within this much of its tallest.
MAX_ISOTOPES, SPAN_MZ = 8, 3.0
# The envelopes that one window may serve.
MAX_MEMBERS = 12
# Windows are weighed this many at a time, and a remainder would go one by one.
VECTOR_LENGTH = 8
# Keeps the log of an empty window finite.
LEAST_SIGNAL = 1e-300


class OwnPeaks(NamedTuple):
    """A row for each envelope. One that is not wanted has none."""

    mz: Floats
    intensity: Floats
    length: Ints
    lowest_mz: Floats
    highest_mz: Floats


class Stakes(NamedTuple):
    """What each envelope stands to gain. `earlier` is by feature, and grows as windows are chosen."""

    log_odds: Floats  # of an identification at unit signal, alone in a window
    confidence: Floats  # that its mass and charge are right
    weight: Floats  # of a gain made now: 0 for one that is not wanted
    repeat: Floats  # the worth of trying again what was tried as well before
    feature: Ints
    earlier: Floats


class Stake(NamedTuple):
    """One envelope's entries of `Stakes`."""

    log_odds: float
    confidence: float
    weight: float
    repeat: float
    earlier: float


class Scene(NamedTuple):
    """All that a window's gain depends on."""

    peaks: Peaks
    base_mz: Floats
    own: OwnPeaks
    stakes: Stakes
    signal_slope: float
    share_slope: float
    companion_worth: float


class Grid(NamedTuple):
    """The windows that are tried around an envelope. The arrays are parallel, with the widest last."""

    offset_mz: Floats  # of the centre, from the tallest isotope
    width_mz: Floats
    lowest_mz: float  # of a centre
    highest_mz: float


class Options(NamedTuple):
    """Windows on one envelope, and room to work out what each would gain. The arrays are parallel."""

    center_mz: Floats
    width_mz: Floats
    fills: Floats
    gain: Floats
    passed: Floats
    shared_log_odds: Floats
    lead_gain: Floats
    best_other_gain: Floats


def grid_of(widths_mz: Floats, places: int, lowest_mz: float, highest_mz: float) -> Grid:
    """Return windows of rising widths that hold the tallest isotope whole, in several places each."""
    # From the middle outward, so that of equal windows the most central wins.
    sides = [(place + 1) // 2 * (1 if place % 2 else -1) / max(places // 2, 1) for place in range(places)]
    offset_mz = np.outer(np.maximum(widths_mz / 2 - EDGE_MZ, 0.0), sides).ravel()
    padding = (0, -len(offset_mz) % VECTOR_LENGTH)
    return Grid(
        np.pad(offset_mz, padding, "edge"),
        np.pad(widths_mz.repeat(places), padding, "edge"),
        float(lowest_mz),
        float(highest_mz),
    )


@stage
def room_for_options(count: int) -> Options:
    return Options(
        center_mz=np.empty(count),
        width_mz=np.empty(count),
        fills=np.empty(count),
        gain=np.empty(count),
        passed=np.empty(count),
        shared_log_odds=np.empty(count),
        lead_gain=np.empty(count),
        best_other_gain=np.empty(count),
    )


@stage
def own_peaks(peaks: Peaks, isotopes: Isotopes, tolerance: Tolerance, weight: Floats) -> OwnPeaks:
    """Return the peaks of the envelopes that have any weight."""
    count = len(weight)
    own = OwnPeaks(
        mz=np.empty((count, MAX_ISOTOPES)),
        intensity=np.empty((count, MAX_ISOTOPES)),
        length=np.zeros(count, np.int64),
        lowest_mz=np.full(count, np.inf),
        highest_mz=np.full(count, -np.inf),
    )
    scratch = np.empty(MAX_NEIGHBOURS)
    for i in range(count):
        if not weight[i] > 0:
            continue
        near = surroundings(peaks, isotopes.base_mz[i], SPAN_MZ, scratch)
        mark_own(near, isotopes, i, tolerance)
        for at in range(len(near.mz)):
            if near.own[at] > 0 and own.length[i] < MAX_ISOTOPES:
                own.mz[i, own.length[i]] = near.mz[at]
                own.intensity[i, own.length[i]] = near.own[at]
                own.length[i] += 1
                own.lowest_mz[i] = own.mz[i, 0]
                own.highest_mz[i] = near.mz[at]
    return own


@step
def own_through(own: OwnPeaks, i: int, center_mz: float, width_mz: float) -> float:
    passed = 0.0
    for at in range(own.length[i]):
        passed += transmission(width_mz / 2 - abs(own.mz[i, at] - center_mz)) * own.intensity[i, at]
    return passed


@step
def all_through(peaks: Peaks, first_peak: int, center_mz: float, width_mz: float) -> float:
    passed = 0.0
    for at in range(first_peak, len(peaks.mz)):
        depth_mz = width_mz / 2 - abs(peaks.mz[at] - center_mz)
        if depth_mz < -EDGE_MZ and peaks.mz[at] > center_mz:
            break
        passed += transmission(depth_mz) * peaks.intensity[at]
    return passed


@step
def stake_of(stakes: Stakes, i: int) -> Stake:
    earlier = stakes.earlier[stakes.feature[i]]
    return Stake(stakes.log_odds[i], stakes.confidence[i], stakes.weight[i], stakes.repeat[i], earlier)


@step
def window_log_odds(scene: Scene, total: float, width_mz: float, fills: float) -> float:
    """Return the part of the log odds that all envelopes in a window share."""
    gathered = fills * width_mz / (width_mz + HALF_TRANSMISSION_WIDTH)
    return scene.signal_slope * log(gathered) - scene.share_slope * log(max(total, LEAST_SIGNAL))


@step
def chance_in(scene: Scene, stake: Stake, own: float, shared_log_odds: float) -> float:
    slope = scene.signal_slope + scene.share_slope
    log_odds = stake.log_odds + slope * log(max(own, LEAST_SIGNAL)) + shared_log_odds
    chance = stake.confidence / (1 + exp(-log_odds))
    return chance if own > 0 else 0.0


@step
def gain_of(stake: Stake, chance: float) -> float:
    """A feature is paid for once: a try adds only what it has over the best one before."""
    repeat = stake.repeat * (1 - stake.earlier) * min(chance, stake.earlier)
    return stake.weight * (max(chance - stake.earlier, 0.0) + repeat)


@step
def _let_through(options: Options, mz: float, intensity: float) -> None:
    for at in range(len(options.passed)):
        depth_mz = options.width_mz[at] / 2 - abs(mz - options.center_mz[at])
        options.passed[at] += transmission(depth_mz) * intensity


@step
def _weigh_member(scene: Scene, i: int, options: Options) -> None:
    """Put what one envelope gains from each option in `passed`."""
    for at in range(len(options.passed)):
        options.passed[at] = 0.0
    for isotope in range(scene.own.length[i]):
        _let_through(options, scene.own.mz[i, isotope], scene.own.intensity[i, isotope])
    stake = stake_of(scene.stakes, i)
    for at in range(len(options.passed)):
        chance = chance_in(scene, stake, options.passed[at], options.shared_log_odds[at])
        options.passed[at] = gain_of(stake, chance)


@step
def weigh_options(scene: Scene, members: Ints, near: tuple[int, int], options: Options) -> None:
    """Fill in each option's gain: 0 if another member gains more than the first, whose window it is.

    `near` is the range of the peaks that any of them could pass. Every inner loop runs over the options,
    so that it vectorises.
    """
    count = len(options.gain)
    for at in range(count):
        options.passed[at] = options.gain[at] = options.best_other_gain[at] = 0.0
    for peak in range(near[0], near[1]):
        _let_through(options, scene.peaks.mz[peak], scene.peaks.intensity[peak])
    for at in range(count):
        total, width_mz = options.passed[at], options.width_mz[at]
        options.shared_log_odds[at] = window_log_odds(scene, total, width_mz, options.fills[at])
    for position, i in enumerate(members):
        _weigh_member(scene, i, options)
        if position == 0:
            for at in range(count):
                options.lead_gain[at] = options.passed[at]
        else:
            for at in range(count):
                options.gain[at] += scene.companion_worth * options.passed[at]
                options.best_other_gain[at] = max(options.best_other_gain[at], options.passed[at])
    for at in range(count):
        is_leads = options.best_other_gain[at] <= options.lead_gain[at]
        options.gain[at] = options.gain[at] + options.lead_gain[at] if is_leads else 0.0


@step
def find_members(scene: Scene, lead: int, reach_mz: float, into: Ints) -> int:
    """List an envelope, and then the wanted ones that a window on it could reach. Return how many."""
    into[0], count = lead, 1
    own, base_mz = scene.own, scene.base_mz[lead]
    for i in range(len(own.length)):
        # One branch that is seldom taken: `and` would make two that go either way at random.
        is_in_reach = (own.lowest_mz[i] <= base_mz + reach_mz) & (own.highest_mz[i] >= base_mz - reach_mz)
        if is_in_reach and i != lead and count < len(into):
            into[count] = i
            count += 1
    return count


@step
def lay_grid(grid: Grid, base_mz: float, options: Options) -> None:
    for at in range(len(options.gain)):
        options.center_mz[at] = base_mz + grid.offset_mz[at]
        options.width_mz[at] = grid.width_mz[at]
        options.fills[at] = 1.0


@step
def best_option(grid: Grid, options: Options) -> tuple[int, float]:
    """Return the first of the options within reach that gain most, and its gain."""
    best, best_gain = 0, 0.0
    for at in range(len(options.gain)):
        is_in_reach = grid.lowest_mz <= options.center_mz[at] <= grid.highest_mz
        if is_in_reach and options.gain[at] > best_gain * (1 + 1e-9):
            best, best_gain = at, options.gain[at]
    return best, best_gain
