"""Filling a cycle with windows: again and again, the one that adds the most for its slots."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.arrays import by_falling, count_below, position_of_greatest
from scanpilot.analyzers.compiled import stage, step
from scanpilot.analyzers.purity import EDGE_MZ, HALF_TRANSMISSION_WIDTH, Windows
from scanpilot.analyzers.vector_math import log
from scanpilot.scan import Flags, Floats, Ints
from scanpilot.selection.price import slot_price, slots_at
from scanpilot.selection.strategy import NO_LEAD, Catch
from scanpilot.selection.window_gain import (
    MAX_MEMBERS,
    VECTOR_LENGTH,
    Grid,
    Options,
    Scene,
    all_through,
    best_option,
    chance_in,
    find_members,
    gain_of,
    lay_grid,
    own_through,
    room_for_options,
    stake_of,
    weigh_options,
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
    first_peak: Ints  # of those that such a window could pass
    end_peak: Ints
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


class Workspace(NamedTuple):
    places: Options  # the grid, on one lead
    fills: Options  # its best window, for two slots and more


@stage
def _solo_gains(scene: Scene, usual: Windows) -> tuple[Floats, Floats]:
    """Return what each envelope would gain with a window to itself, and in its usual window."""
    alone, as_it_is = np.zeros(len(scene.base_mz)), np.zeros(len(scene.base_mz))
    for i in range(len(alone)):
        if scene.own.length[i]:
            own = 0.0
            for isotope in range(scene.own.length[i]):
                own += scene.own.intensity[i, isotope]
            stake = stake_of(scene.stakes, i)
            log_odds = window_log_odds(scene, own, usual.width_mz[i], 1.0)
            alone[i] = gain_of(stake, chance_in(scene, stake, own, log_odds))
            log_odds += scene.share_slope * log(max(usual.purity[i], 1e-9))
            as_it_is[i] = gain_of(stake, chance_in(scene, stake, own, log_odds))
    return alone, as_it_is


@stage
def _likeliest(alone: Floats, as_it_is: Floats, limit: int) -> Ints:
    promise, hopeful = np.empty(len(alone)), np.empty(len(alone), np.int64)
    count = 0
    for i in range(len(alone)):
        promise[i] = alone[i] + as_it_is[i]
        if alone[i] > 0:
            hopeful[count] = i
            count += 1
    return by_falling(promise, hopeful[:count])[:limit]


@stage
def _unplaced_bids(scene: Scene, leads: Ints, reach_mz: float, max_slots_per_scan: int) -> Bids:
    count = len(leads)
    bids = Bids(
        lead=leads,
        members=np.empty((count, MAX_MEMBERS), np.int64),
        member_count=np.empty(count, np.int64),
        first_peak=np.empty(count, np.int64),
        end_peak=np.empty(count, np.int64),
        center_mz=np.empty(count),
        width_mz=np.empty(count),
        worth=np.empty((count, max_slots_per_scan)),
        slots=np.empty(count, np.int64),
        score=np.empty(count),
        is_stale=np.empty(count, np.bool_),
    )
    for at, lead in enumerate(leads):
        bids.member_count[at] = find_members(scene, lead, reach_mz, bids.members[at])
        bids.first_peak[at] = count_below(scene.peaks.mz, scene.base_mz[lead] - reach_mz)
        bids.end_peak[at] = count_below(scene.peaks.mz, scene.base_mz[lead] + reach_mz)
    return bids


@step
def _place(scene: Scene, grid: Grid, bids: Bids, at: int, work: Workspace) -> None:
    members = bids.members[at, : bids.member_count[at]]
    near = (bids.first_peak[at], bids.end_peak[at])
    lay_grid(grid, scene.base_mz[bids.lead[at]], work.places)
    weigh_options(scene, members, near, work.places)
    best, bids.worth[at, 0] = best_option(grid, work.places)
    bids.center_mz[at] = work.places.center_mz[best]
    bids.width_mz[at] = work.places.width_mz[best]
    for extra in range(len(work.fills.gain)):
        work.fills.center_mz[extra] = bids.center_mz[at]
        work.fills.width_mz[extra] = bids.width_mz[at]
        work.fills.fills[extra] = extra + 2
    if bids.worth.shape[1] > 1:
        weigh_options(scene, members, near, work.fills)
    for extra in range(bids.worth.shape[1] - 1):
        bids.worth[at, extra + 1] = work.fills.gain[extra]
    bids.is_stale[at] = False


@step
def _bid(bids: Bids, at: int, price: float) -> None:
    bids.slots[at] = max(slots_at(bids.worth, at, price), 1)
    bids.score[at] = bids.worth[at, bids.slots[at] - 1] / bids.slots[at]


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


@step
def _take(scene: Scene, bids: Bids, at: int, catch: Catch, caught: int) -> int:
    """Add a bid's envelopes to the catch, and return how many that then holds."""
    lead, center_mz, width_mz = bids.lead[at], bids.center_mz[at], bids.width_mz[at]
    total = all_through(scene.peaks, bids.first_peak[at], center_mz, width_mz)
    shared_log_odds = window_log_odds(scene, total, width_mz, float(bids.slots[at]))
    for i in bids.members[at, : bids.member_count[at]]:
        own, stake = own_through(scene.own, i, center_mz, width_mz), stake_of(scene.stakes, i)
        chance = chance_in(scene, stake, own, shared_log_odds)
        if i == lead or gain_of(stake, chance) >= LEAST_GAIN:
            catch.lead[caught] = lead
            catch.envelope[caught] = i
            catch.purity[caught] = own / total
            catch.signal[caught] = own * width_mz / (width_mz + HALF_TRANSMISSION_WIDTH)
            catch.chance[caught] = chance
            caught += 1
            _settle(scene, bids, i, chance)
    # A feature leads one window of a cycle at most.
    for other in range(len(bids.lead)):
        if scene.stakes.feature[bids.lead[other]] == scene.stakes.feature[lead]:
            bids.score[other] = 0.0
    return caught


@step
def _award(scene: Scene, bids: Bids, at: int, into: Cover, caught: int, windows: Windows) -> int:
    """Give a bid its slots and its window, and return the size that the catch then has."""
    lead = bids.lead[at]
    into.slots[lead] = bids.slots[at]
    now_caught = _take(scene, bids, at, into.catch, caught)
    windows.center_mz[lead] = bids.center_mz[at]
    windows.width_mz[lead] = bids.width_mz[at]
    windows.purity[lead] = into.catch.purity[caught]
    windows.signal[lead] = into.catch.signal[caught]
    return now_caught


@stage
def _empty_cover(envelopes: int, slots: int) -> Cover:
    room = slots * MAX_MEMBERS
    catch = Catch(
        lead=np.full(room, NO_LEAD),
        envelope=np.empty(room, np.int64),
        purity=np.empty(room),
        signal=np.empty(room),
        chance=np.empty(room),
    )
    return Cover(np.zeros(envelopes), np.full(envelopes, 1), catch)


@stage
def _price(scene: Scene, bids: Bids, cycle: Cycle) -> float:
    feature = np.empty(len(bids.lead), np.int64)
    for at, lead in enumerate(bids.lead):
        feature[at] = scene.stakes.feature[lead]
    return slot_price(bids.worth, feature, cycle.slots, cycle.least_score)


@step
def _score_the_rest(bids: Bids, solo: Floats, least_score: float, ceiling: float, score: Floats) -> None:
    for at, lead in enumerate(bids.lead):
        solo[lead] = bids.score[at]
    for i in range(len(score)):
        if not score[i] > 0 and solo[i] >= least_score:
            score[i] = min(solo[i], ceiling)


@stage
def cover(scene: Scene, grid: Grid, cycle: Cycle, windows: Windows) -> Cover:
    """Choose windows until the slots are full, and put them in `windows`. Their leads score highest.

    A choice only lowers the other bids, so a stale one is looked at again only once it seems the best.
    """
    alone, as_it_is = _solo_gains(scene, windows)
    leads = _likeliest(alone, as_it_is, LEADS_PER_SLOT * cycle.slots + MORE_LEADS)
    bids = _unplaced_bids(scene, leads, grid.width_mz[-1] + EDGE_MZ, cycle.max_slots_per_scan)
    fills = max(cycle.max_slots_per_scan - 1, VECTOR_LENGTH)
    work = Workspace(room_for_options(len(grid.width_mz)), room_for_options(fills))
    for at in range(len(leads)):
        _place(scene, grid, bids, at, work)
    price = _price(scene, bids, cycle)
    for at in range(len(leads)):
        _bid(bids, at, price)

    chosen = _empty_cover(len(alone), cycle.slots)
    caught, free_slots, last_score = 0, cycle.slots, np.inf
    while free_slots > 0 and len(leads):
        at = position_of_greatest(bids.score)
        if not bids.score[at] >= cycle.least_score:
            break
        if bids.is_stale[at]:
            _place(scene, grid, bids, at, work)
            _bid(bids, at, price)
            continue
        last_score = chosen.score[leads[at]] = min(JUST_BELOW * last_score, bids.score[at])
        bids.slots[at] = min(bids.slots[at], free_slots)
        free_slots -= bids.slots[at]
        caught = _award(scene, bids, at, chosen, caught, windows)
    ceiling = JUST_BELOW * last_score if free_slots == 0 else 0.0
    _score_the_rest(bids, as_it_is, cycle.least_score, ceiling, chosen.score)
    return chosen
