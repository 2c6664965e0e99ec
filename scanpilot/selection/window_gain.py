"""What an isolation window adds in expected identifications, and the best one around an envelope."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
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
from scanpilot.scan import Flags, Floats, Ints

# An envelope's own peaks are this many at most, within this much of its tallest.
MAX_ISOTOPES, SPAN_MZ = 8, 3.0
# The envelopes that one window may serve.
MAX_MEMBERS = 12


class OwnPeaks(NamedTuple):
    """A row for each envelope. One that is not wanted has none."""

    mz: Floats
    intensity: Floats
    length: Ints


class Stakes(NamedTuple):
    """What each envelope stands to gain. `earlier` is by feature, and grows as windows are chosen."""

    log_odds: Floats  # of an identification at unit signal, alone in a window
    confidence: Floats  # that its mass and charge are right
    weight: Floats  # of a gain made now: 0 for one that is not wanted
    repeat: Floats  # the worth of trying again what was tried as well before
    feature: Ints
    earlier: Floats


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
    """The windows that are tried around an envelope."""

    widths_mz: Floats
    places: int
    lowest_mz: float  # of a centre
    highest_mz: float


class Placement(NamedTuple):
    center_mz: float
    width_mz: float
    gain: float


@kernel
def own_peaks(peaks: Peaks, isotopes: Isotopes, tolerance: Tolerance, wanted: Flags) -> OwnPeaks:
    count = len(wanted)
    own = OwnPeaks(
        np.empty((count, MAX_ISOTOPES)), np.empty((count, MAX_ISOTOPES)), np.zeros(count, np.int64)
    )
    scratch = np.empty(MAX_NEIGHBOURS)
    first_peaks = np.searchsorted(peaks.mz, isotopes.base_mz - SPAN_MZ)
    for i in range(count):
        if not wanted[i]:
            continue
        near = surroundings(peaks, first_peaks[i], isotopes.base_mz[i], SPAN_MZ, scratch)
        mark_own(near, isotopes, i, tolerance)
        for at in range(len(near.mz)):
            if near.own[at] > 0 and own.length[i] < MAX_ISOTOPES:
                own.mz[i, own.length[i]] = near.mz[at]
                own.intensity[i, own.length[i]] = near.own[at]
                own.length[i] += 1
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
def window_log_odds(scene: Scene, total: float, width_mz: float, fills: int) -> float:
    """Return the part of the log odds that all envelopes in a window share."""
    gathered = fills * width_mz / (width_mz + HALF_TRANSMISSION_WIDTH)
    return float(scene.signal_slope * np.log(gathered) - scene.share_slope * np.log(total))


@step
def chance_in(scene: Scene, i: int, own: float, shared_log_odds: float) -> float:
    slope = scene.signal_slope + scene.share_slope
    log_odds = scene.stakes.log_odds[i] + slope * np.log(own) + shared_log_odds
    return float(scene.stakes.confidence[i] / (1 + np.exp(-log_odds)))


@step
def gain_of(stakes: Stakes, i: int, chance: float) -> float:
    """A feature is paid for once: a try adds only what it has over the best one before."""
    earlier = stakes.earlier[stakes.feature[i]]
    repeat = stakes.repeat[i] * (1 - earlier) * min(chance, earlier)
    return float(stakes.weight[i] * (max(chance - earlier, 0.0) + repeat))


@step
def window_gain(scene: Scene, members: Ints, first_peak: int, at: Placement, fills: int) -> float:
    """Return a window's gain, or 0 if another member gains more than the first, whose window it is."""
    total = all_through(scene.peaks, first_peak, at.center_mz, at.width_mz)
    if total <= 0:
        return 0.0
    shared_log_odds = window_log_odds(scene, total, at.width_mz, fills)
    lead_gain = others_gain = 0.0
    for position, i in enumerate(members):
        own = own_through(scene.own, i, at.center_mz, at.width_mz)
        if own <= 0:
            continue
        gain = gain_of(scene.stakes, i, chance_in(scene, i, own, shared_log_odds))
        if position == 0:
            lead_gain = gain
        elif gain > lead_gain:
            return 0.0
        else:
            others_gain += gain
    return lead_gain + scene.companion_worth * others_gain


@step
def find_members(scene: Scene, lead: int, reach_mz: float, into: Ints) -> int:
    """List an envelope, and then the wanted ones that a window on it could reach. Return how many."""
    into[0], count = lead, 1
    own, base_mz = scene.own, scene.base_mz[lead]
    for i in range(len(own.length)):
        if own.length[i] and i != lead and count < len(into):
            is_beyond = own.mz[i, 0] > base_mz + reach_mz or own.mz[i, own.length[i] - 1] < base_mz - reach_mz
            if not is_beyond:
                into[count] = i
                count += 1
    return count


@step
def best_window(scene: Scene, members: Ints, first_peak: int, grid: Grid) -> Placement:
    """Return the window that gains most, of those that hold the first member's tallest isotope whole."""
    base_mz = scene.base_mz[members[0]]
    best = Placement(base_mz, grid.widths_mz[0], 0.0)
    for width_mz in grid.widths_mz:
        farthest_mz = max(width_mz / 2 - EDGE_MZ, 0.0)
        for place in range(grid.places):
            # From the middle outward, so that of equal windows the most central wins.
            offset = (place + 1) // 2 * (1 if place % 2 else -1)
            center_mz = base_mz + farthest_mz * offset / max(grid.places // 2, 1)
            if grid.lowest_mz <= center_mz <= grid.highest_mz:
                gain = window_gain(scene, members, first_peak, Placement(center_mz, width_mz, 0.0), 1)
                if gain > best.gain * (1 + 1e-9):
                    best = Placement(center_mz, width_mz, gain)
    return best
