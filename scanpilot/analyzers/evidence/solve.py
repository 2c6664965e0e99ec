"""Accept chains best first, letting later ones share peaks with those before them."""

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.evidence.context import describe
from scanpilot.analyzers.evidence.links import Links, link, position_scale
from scanpilot.analyzers.evidence.measure import (
    MASS_SLOTS,
    SPARE_HEIGHT,
    add_rival,
    has_sibling,
    record,
    remember_mass,
    settle,
)
from scanpilot.analyzers.evidence.parameters import Calibration, Search, Weights
from scanpilot.analyzers.evidence.queue import END, Queue, level_of, new_queue, pop, push
from scanpilot.analyzers.evidence.score import (
    Evidence,
    Reading,
    best_reading,
    first_link_odds,
    may_skip,
    neutral_mass,
    read_chain,
)
from scanpilot.analyzers.evidence.scratch import Indices, Scratch
from scanpilot.analyzers.patterns import Patterns, mass_row
from scanpilot.scan import Floats

# A chain of three peaks or more is read in full unless its first link falls this far short.
LONG_CHAIN_ALLOWANCE = 20.0
ORPHAN_SIGNAL, MAX_ORPHAN_ODDS = 10.0, 10.0
# Chains that start inside one with these odds are read only if it does not win.
COVERING_ODDS = 1e4


@step
def _mono_mass(on: Evidence, start: int, charge: int, reading: Reading) -> float:
    mass = neutral_mass(on.peaks.mz[start], charge, on.search)
    return float(mass - on.patterns.shift_da[reading.variant, mass_row(mass, on.patterns), reading.skipped])


@step
def _screen(on: Evidence, links: Links, guesses: Floats) -> int:
    """Move the chains that may be worth reading to the front of `links`, and count them.

    A chain of two peaks gets a guess at its odds. For any other the guess is 0: it must be read.
    """
    if len(on.patterns.apex) > 1:
        guesses[: len(links.start)] = 0.0
        return len(links.start)
    for at in range(len(links.start)):
        start, charge = links.start[at], links.charge[at]
        longer = on.following[charge, np.uint32(on.following[charge, start])] >= 0
        rising = on.patterns.apex[0, mass_row(on.peaks.mz[start] * charge, on.patterns)] > 1
        odds = first_link_odds(on, start, charge, not longer)
        hope = odds * on.weights.sibling_odds * (1 + LONG_CHAIN_ALLOWANCE * longer)
        worthy = (hope >= on.search.min_odds) | (longer & rising)
        guesses[at] = odds * (worthy > longer) + (worthy - 1)
    # A loop of its own: where a store's address waits for slow arithmetic, so do the loads after it.
    count = 0
    for at in range(len(links.start)):
        guess = guesses[at]
        links.start[count], links.charge[count], guesses[count] = links.start[at], links.charge[at], guess
        count += guess >= 0
    return count


@step
def _cover(on: Evidence, start: int, charge: int, reading: Reading, cover: Indices) -> None:
    """Mark the peaks of a strong chain, from its third on, for as long as they all belong."""
    at, members = on.following[charge, start], reading.members
    while members & 7 == 7:
        at, members = on.following[charge, at], members >> 1
        cover[at] = max(cover[at], level_of(reading.odds))


@step
def _enqueue(on: Evidence, links: Links, queue: Queue, cover: Indices) -> int:
    """Read and queue the candidates, and return the highest level in use."""
    least, top = on.search.min_odds / on.weights.sibling_odds, 0
    for candidate in range(len(queue.odds)):
        start, charge = links.start[candidate], links.charge[candidate]
        guess = queue.odds[candidate]
        if cover[start] > 0 or guess > 0:
            # Left unread for now: most of these will have lost their peaks when their turn comes.
            level = level_of(guess) if guess > 0 else cover[start] - 1
            push(queue, candidate, Reading(guess, 0, 0, 0.0, 0), level)
            top = max(top, level)
            continue
        reading = best_reading(on, start, charge)
        if reading.odds >= least:
            push(queue, candidate, reading, level_of(reading.odds))
            top = max(top, level_of(reading.odds))
            if reading.odds >= COVERING_ODDS:
                _cover(on, start, charge, reading, cover)
    return top


@step
def _first_owner(on: Evidence, start: int, charge: int, members: int, owner: Indices) -> int:
    """Return the accepted envelope that holds the lowest of a chain's peaks, or -1."""
    at = np.int64(start)
    while members and owner[at] < 0:
        at, members = on.following[charge, at], members >> 1
    return int(owner[at]) if members else -1


@step
def _neighbour_reading(on: Evidence, start: int, charge: int, reading: Reading) -> Reading:
    """Return the better reading of the same peaks with one isotope more or fewer hidden below them."""
    row = mass_row(neutral_mass(on.peaks.mz[start], charge, on.search), on.patterns)
    best = Reading(0.0, 0, 0, 0.0, 0)
    for skipped in range(reading.skipped - 1, reading.skipped + 2, 2):
        possible = (
            skipped >= 0
            and on.patterns.height[reading.variant, row, skipped]
            > 0.9 * on.patterns.height[reading.variant, row, 0]
        )
        if possible and (skipped < reading.skipped or may_skip(on, start, row, reading.variant, skipped)):
            other = read_chain(on, start, charge, reading.variant, skipped)
            best = other if other.odds > best.odds else best
    return best


@step
def _orphan_odds(on: Evidence, peak: int) -> float:
    """Return the odds against a reading that leaves this peak in no envelope: tall peaks seldom stand
    alone.
    """
    signal = on.peaks.intensity[peak] / on.peaks.floor[peak] * (on.explained[peak] == 0)
    return float(1 + min(signal / ORPHAN_SIGNAL, MAX_ORPHAN_ODDS))


@step
def _accept_all(
    on: Evidence, links: Links, queue: Queue, top: int, found: Floats, owner: Indices, by_mass: Indices
) -> int:
    least, count = on.search.min_odds / on.weights.sibling_odds, 0
    for level in range(top, -1, -1):
        while queue.head[level] != END and count < len(owner):
            candidate, first = pop(queue, level)
            start, charge, reading = links.start[candidate], links.charge[candidate], first
            rival_of = _first_owner(on, start, charge, first.members | 3, owner)
            hopeless = 0 < first.odds < on.search.min_odds and not has_sibling(
                by_mass, found, _mono_mass(on, start, charge, first), charge
            )
            if hopeless or on.peaks.intensity[start] < SPARE_HEIGHT * on.explained[start]:
                reading = Reading(0.0, 0, 0, 0.0, 0)
            elif rival_of >= 0 or first.members == 0:
                reading = best_reading(on, start, charge)
            if reading.odds >= least and level_of(reading.odds) < level:
                push(queue, candidate, reading, level_of(reading.odds))
            elif reading.odds >= on.search.min_odds or (
                reading.odds >= least
                and has_sibling(by_mass, found, _mono_mass(on, start, charge, reading), charge)
            ):
                other = _neighbour_reading(on, start, charge, reading)
                record(on, start, charge, reading, found, count, owner)
                remember_mass(by_mass, found, count)
                if other.odds > 0:
                    add_rival(found, count, other.odds, charge, _mono_mass(on, start, charge, other))
                count += 1
                continue
            # Whatever odds this chain lost to an accepted envelope are odds against that envelope.
            if rival_of >= 0 and reading.odds < on.search.min_odds:
                odds = first.odds * _orphan_odds(on, start)
                add_rival(found, rival_of, odds, charge, _mono_mass(on, start, charge, first))
    return count


@kernel
def solve(
    mz: Floats,
    intensity: Floats,
    patterns: Patterns,
    search: Search,
    weights: Weights,
    calibration: Calibration,
    scratch: Scratch,
) -> Floats:
    """Return a column for each envelope, best first. There must be two peaks or more, clean and sorted."""
    peaks = describe(mz, intensity, search, weights, scratch.by_peak)
    links = link(peaks, search, patterns.step_slack_da, scratch)
    scale = position_scale(peaks, links)
    explained = scratch.by_peak[4, : len(mz)]
    explained[:] = 0.0
    on = Evidence(peaks, links.following, explained, patterns, search, weights, scale)
    queue = new_queue(_screen(on, links, scratch.queue_numbers[0]), scratch)
    top = _enqueue(on, links, queue, np.zeros(len(mz), np.int32))
    found = scratch.found
    owner, by_mass = np.full(len(mz), -1, np.int32), np.full(MASS_SLOTS + len(mz), -1, np.int32)
    count = _accept_all(on, links, queue, top, found, owner, by_mass)
    for slot in range(count):
        settle(on, found, slot, by_mass, calibration)
    return found[:, :count].copy()
