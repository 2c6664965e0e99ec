"""Filling a cycle with windows: again and again, the one that adds the most for its slots."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.purity import EDGE_MZ, HALF_TRANSMISSION_WIDTH, Windows
from scanpilot.scan import Flags, Floats, Ints
from scanpilot.selection.price import slot_price, slots_at
from scanpilot.selection.strategy import Catch
from scanpilot.selection.window_gain import (
    MAX_MEMBERS,
    Grid,
    Placement,
    Scene,
    all_through,
    best_window,
    chance_in,
    find_members,
    gain_of,
    own_through,
    window_gain,
    window_log_odds,
)

# Windows are sought around this many envelopes for each slot, and a few more: those that could gain most.
LEADS_PER_SLOT, MORE_LEADS = 4, 20
# A companion that gains less than this is not counted as tried.
LEAST_GAIN = 0.01
# What is left over scores at most this share of the last window chosen, so that ranking keeps the choice.
JUST_BELOW = 0.999


class Cycle(NamedTuple):
    slots: int
    max_slots_per_scan: int
    least_score: float


class Bids(NamedTuple):
    """The best window of each lead, which is the envelope that gains most in it. The arrays are parallel."""

    lead: Ints
    members: Ints  # the envelopes that a window on it could hold, itself first
    member_count: Ints
    first_peak: Ints
    center_mz: Floats
    width_mz: Floats
    worth: Floats  # for one slot, two and so on
    slots: Ints
    score: Floats
    is_stale: Flags  # whether a window chosen since holds one of its members


class Cover(NamedTuple):
    """The first two run parallel to the envelopes."""

    score: Floats
    slots: Ints
    catch: Catch


@kernel
def _solo_gains(scene: Scene, usual: Windows) -> tuple[Floats, Floats]:
    """Return what each envelope would gain with a window to itself, and in its usual window."""
    alone, as_it_is = np.zeros(len(scene.base_mz)), np.zeros(len(scene.base_mz))
    for i in range(len(alone)):
        if scene.own.length[i]:
            own = scene.own.intensity[i, : scene.own.length[i]].sum()
            log_odds = window_log_odds(scene, own, usual.width_mz[i], 1)
            alone[i] = gain_of(scene.stakes, i, chance_in(scene, i, own, log_odds))
            log_odds += scene.share_slope * np.log(max(usual.purity[i], 1e-9))
            as_it_is[i] = gain_of(scene.stakes, i, chance_in(scene, i, own, log_odds))
    return alone, as_it_is


@kernel
def _place(scene: Scene, grid: Grid, bids: Bids, at: int) -> None:
    members = bids.members[at, : bids.member_count[at]]
    best = best_window(scene, members, bids.first_peak[at], grid)
    bids.center_mz[at] = best.center_mz
    bids.width_mz[at] = best.width_mz
    bids.worth[at, 0] = best.gain
    for fills in range(2, bids.worth.shape[1] + 1):
        bids.worth[at, fills - 1] = window_gain(scene, members, bids.first_peak[at], best, fills)
    bids.is_stale[at] = False


@step
def _bid(bids: Bids, at: int, price: float) -> None:
    bids.slots[at] = max(slots_at(bids.worth, at, price), 1)
    bids.score[at] = bids.worth[at, bids.slots[at] - 1] / bids.slots[at]


@kernel
def _first_bids(scene: Scene, leads: Ints, grid: Grid, max_slots_per_scan: int) -> Bids:
    count, reach_mz = len(leads), grid.widths_mz[-1] + EDGE_MZ
    bids = Bids(
        lead=leads,
        members=np.empty((count, MAX_MEMBERS), np.int64),
        member_count=np.empty(count, np.int64),
        first_peak=np.searchsorted(scene.peaks.mz, scene.base_mz[leads] - reach_mz),
        center_mz=np.empty(count),
        width_mz=np.empty(count),
        worth=np.empty((count, max_slots_per_scan)),
        slots=np.empty(count, np.int64),
        score=np.empty(count),
        is_stale=np.empty(count, np.bool_),
    )
    for at in range(count):
        bids.member_count[at] = find_members(scene, leads[at], reach_mz, bids.members[at])
        _place(scene, grid, bids, at)
    return bids


@step
def _settle(scene: Scene, bids: Bids, i: int, chance: float) -> None:
    """Count an envelope's feature as tried. In this cycle, only a better chance can add to it."""
    stakes, feature = scene.stakes, scene.stakes.feature[i]
    stakes.earlier[feature] = max(stakes.earlier[feature], chance)
    for at in range(len(bids.lead)):
        for position in range(bids.member_count[at]):
            if stakes.feature[bids.members[at, position]] == feature:
                stakes.repeat[bids.members[at, position]] = 0.0
                bids.is_stale[at] = True


@kernel
def _take(scene: Scene, bids: Bids, at: int, catch: Catch, caught: int) -> int:
    """Add a bid's envelopes to the catch, and return how many that then holds."""
    lead, window = bids.lead[at], Placement(bids.center_mz[at], bids.width_mz[at], 0.0)
    total = all_through(scene.peaks, bids.first_peak[at], window.center_mz, window.width_mz)
    shared_log_odds = window_log_odds(scene, total, window.width_mz, bids.slots[at])
    for i in bids.members[at, : bids.member_count[at]]:
        own = own_through(scene.own, i, window.center_mz, window.width_mz)
        chance = chance_in(scene, i, own, shared_log_odds) if own > 0 else 0.0
        if i == lead or gain_of(scene.stakes, i, chance) >= LEAST_GAIN:
            catch.lead[caught] = lead
            catch.envelope[caught] = i
            catch.purity[caught] = own / total
            catch.signal[caught] = own * window.width_mz / (window.width_mz + HALF_TRANSMISSION_WIDTH)
            catch.chance[caught] = chance
            caught += 1
            _settle(scene, bids, i, chance)
    # A feature leads one window of a cycle at most.
    for other in range(len(bids.lead)):
        if scene.stakes.feature[bids.lead[other]] == scene.stakes.feature[lead]:
            bids.score[other] = 0.0
    return caught


@kernel
def _choose(
    scene: Scene, grid: Grid, bids: Bids, cycle: Cycle, into: Cover, windows: Windows
) -> tuple[int, float]:
    """Return the size of the catch, and the score of the last window if the slots ran out, or else 0.

    A choice only lowers the other bids, so a stale one is looked at again only once it seems the best.
    """
    price = slot_price(bids.worth, scene.stakes.feature[bids.lead], cycle.slots, cycle.least_score)
    for at in range(len(bids.lead)):
        _bid(bids, at, price)
    caught, free_slots, last_score = 0, cycle.slots, np.inf
    while free_slots > 0 and len(bids.lead) and bids.score.max() >= cycle.least_score:
        at = int(bids.score.argmax())
        if bids.is_stale[at]:
            _place(scene, grid, bids, at)
            _bid(bids, at, price)
            continue
        lead = bids.lead[at]
        last_score = min(JUST_BELOW * last_score, bids.score[at])
        bids.slots[at] = min(bids.slots[at], free_slots)
        into.score[lead] = last_score
        into.slots[lead] = bids.slots[at]
        free_slots -= bids.slots[at]
        first = caught
        caught = _take(scene, bids, at, into.catch, caught)
        windows.center_mz[lead] = bids.center_mz[at]
        windows.width_mz[lead] = bids.width_mz[at]
        windows.purity[lead] = into.catch.purity[first]
        windows.signal[lead] = into.catch.signal[first]
    return caught, last_score if free_slots == 0 else 0.0


def cover(scene: Scene, grid: Grid, cycle: Cycle, windows: Windows) -> Cover:
    """Choose windows until the slots are full, and put them in `windows`. Their leads score highest."""
    alone, left_score = _solo_gains(scene, windows)
    likeliest = np.argsort(-(alone + left_score), kind="stable")[: LEADS_PER_SLOT * cycle.slots + MORE_LEADS]
    bids = _first_bids(scene, likeliest[alone[likeliest] > 0], grid, cycle.max_slots_per_scan)
    room = cycle.slots * MAX_MEMBERS
    catch = Catch(
        lead=np.empty(room, np.int64),
        envelope=np.empty(room, np.int64),
        purity=np.empty(room),
        signal=np.empty(room),
        chance=np.empty(room),
    )
    chosen = Cover(np.zeros(len(alone)), np.ones(len(alone), np.int64), catch)
    caught, last_score = _choose(scene, grid, bids, cycle, chosen, windows)
    left_score[bids.lead] = bids.score
    left_score = np.where(
        left_score >= cycle.least_score, np.minimum(left_score, JUST_BELOW * last_score), 0.0
    )
    score = np.where(chosen.score > 0, chosen.score, left_score)
    return Cover(score, chosen.slots, Catch._make(values[:caught] for values in catch))
