"""Candidate windows: the precursors that each could hold, its upper bound, and its optimisation."""

import math
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.arrays import fill, keep_greatest, sort_by_falling
from scanpilot.analyzers.precursor.purity import EDGE_MZ, gathered_share, peaks_within
from scanpilot.analyzers.tracking import Record, Records
from scanpilot.jit.kernels import long_step, step
from scanpilot.scan import Floats, Ints
from scanpilot.selection.candidates.table import MAX_PRECURSORS, Scratch
from scanpilot.selection.strategies.probability import TINY
from scanpilot.selection.strategies.shared.gain import (
    OPTIONS,
    PRECURSOR,
    SPAN_MZ,
    GainModel,
    Grid,
    best_option,
    gain_of,
    lay_grid,
    probability_at,
    prospect_of,
    weigh_injection_times,
    weigh_options,
)

# The targets that could gain most get a candidate window: this many for each slot, and a few more.
TARGETS_PER_SLOT, MORE_TARGETS = 4, 20
NOT_OPTIMISED = -1
# Rounding must not put an upper bound below the score that it bounds.
HEADROOM = 1 + 1e-9
# Precursors are hashed by m/z into this many buckets of this width. A bucket's list ends in NO_ROW.
BUCKETS, BUCKET_MZ, NO_ROW = 512, 4.0, -1

# What a candidate could gain by itself: a row for each.
ALONE = np.dtype(
    [
        ("leftover_score", "f8"),  # if it gets no slot: at first, its gain in its usual window
        ("target_gain", "f8"),  # that gain, plus its gain if that window were pure
        ("at_most", "f8"),  # upper bound of its gain per slot, in any window
        ("feature_bound", "f8"),  # upper bound of all the windows on a feature, in the row of its group
    ]
)
WINDOW = np.dtype(
    [
        ("target", "i8"),
        ("optimised_after", "i8"),  # how many windows had been chosen then, or NOT_OPTIMISED
        *[(name, "f8") for name in ("center_mz", "width_mz")],
        ("slots", "i8"),
        *[(name, "i8") for name in ("first_peak", "end_peak")],  # of those that it could pass
        ("row_count", "i8"),
        ("rows", "i8", MAX_PRECURSORS),  # the precursors that it could hold, the target first
    ]
)


class Arrays(NamedTuple):
    """The workspace of shared windows."""

    precursors: Records
    alone: Records
    windows: Records
    scores: Floats  # of the windows, or the upper bounds of those that are not optimised
    buckets: Ints
    options: Records  # of one row
    injection_factors: Floats


def arrays_for(candidates: int, max_slots_per_scan: int) -> Arrays:
    return Arrays(
        precursors=np.zeros(candidates, PRECURSOR),
        alone=np.zeros(candidates, ALONE),
        windows=np.zeros(candidates, WINDOW),
        scores=np.zeros(candidates),
        buckets=np.zeros(BUCKETS, np.int64),
        options=np.zeros(1, OPTIONS),
        injection_factors=np.zeros(max_slots_per_scan),
    )


@step
def _bucket(mz: float) -> int:
    return int(max(mz, 0.0) / BUCKET_MZ)


@step
def sort_into_buckets(precursors: Records, buckets: Ints) -> None:
    """List the wanted precursors by their lowest peaks."""
    fill(buckets, NO_ROW)
    for i in range(len(precursors)):
        if precursors[i]["own_count"]:
            bucket = _bucket(precursors[i]["own_mz"][0]) % BUCKETS
            precursors[i]["next_in_bucket"] = buckets[bucket]
            buckets[bucket] = i


@step
def _add_in_order(rows: Ints, count: int, i: int) -> int:
    """Insert a row in order after the target's. If `rows` is full, the highest is dropped."""
    at = count
    while at > 1 and rows[at - 1] > i:
        if at < len(rows):
            rows[at] = rows[at - 1]
        at -= 1
    if at < len(rows):
        rows[at] = i
    return min(count + 1, len(rows))


@step
def find_precursors(
    precursors: Records, buckets: Ints, target: int, low_mz: float, high_mz: float, rows: Ints
) -> int:
    """List a target, and then the wanted precursors with peaks that span part of a range. Return how many."""
    rows[0], count = target, 1
    first = _bucket(low_mz - 2 * SPAN_MZ)
    for bucket in range(first, min(_bucket(high_mz) + 1, first + BUCKETS)):
        i = buckets[bucket % BUCKETS]
        while i != NO_ROW:
            own_mz, own_count = precursors[i]["own_mz"], precursors[i]["own_count"]
            if own_mz[0] <= high_mz and own_mz[own_count - 1] >= low_mz and i != target:
                count = _add_in_order(rows, count, i)
            i = precursors[i]["next_in_bucket"]
    return count


@step
def _reach_mz(grid: Grid) -> float:
    """Return how far from its target a window can pass a peak."""
    return float(grid.width_mz[-1] + EDGE_MZ)


@step
def _weigh_alone(model: GainModel, grid: Grid, i: int, row: Record, alone: Record) -> float:
    """Fill in what a candidate could gain by itself, and return its gain in a pure window."""
    prospect, own = (
        prospect_of(model.precursors, i, after_chosen_windows=False),
        model.precursors[i]["own_total"],
    )
    log_usual = math.log(gathered_share(row["width_mz"]))
    log_odds = prospect.log_odds + model.signal_slope * (math.log(own) + log_usual)
    if_pure = gain_of(prospect, probability_at(prospect, math.exp(-log_odds)))
    crowded_log_odds = log_odds + model.share_slope * math.log(max(row["purity"], TINY))
    as_it_is = gain_of(prospect, probability_at(prospect, math.exp(-crowded_log_odds)))
    alone["leftover_score"] = as_it_is
    alone["target_gain"] = if_pure + as_it_is
    # No window does better than the widest, holding all of this envelope and nothing else.
    least_odds = math.exp(-log_odds - model.signal_slope * (grid.log_gathered[-1] - log_usual))
    at_most = 0.0
    for extra in range(len(model.injection_factors)):
        gain = gain_of(prospect, probability_at(prospect, least_odds * model.injection_factors[extra]))
        at_most = max(at_most, gain / (extra + 1))
    alone["at_most"] = at_most
    return if_pure


@step
def _upper_bound(model: GainModel, alone: Records, rows: Ints) -> float:
    """Return an upper bound on the score of any window on the first row. No other precursor may gain more."""
    target_at_most = bound = alone[rows[0]]["at_most"]
    for position in range(1, len(rows)):
        bound += model.coisolated_weight * min(alone[rows[position]]["at_most"], target_at_most)
    return float(HEADROOM * bound)


@long_step
def list_windows(
    model: GainModel, grid: Grid, table: Records, slots: int, arrays: Arrays, scratch: Scratch
) -> int:
    """Give the likeliest targets a window with only an upper bound, the best first. Return how many."""
    alone, wanted = arrays.alone, 0
    for i in range(len(table)):
        alone[i]["leftover_score"] = alone[i]["feature_bound"] = 0.0
        if model.precursors[i]["own_count"] and _weigh_alone(model, grid, i, table[i], alone[i]) > 0:
            scratch.order[wanted] = i
            wanted += 1
    count = min(wanted, TARGETS_PER_SLOT * slots + MORE_TARGETS)
    kept = keep_greatest(alone["target_gain"], scratch.order[:wanted], count, arrays.scores)
    sort_by_falling(alone["target_gain"], scratch.order[:kept], scratch.spare)
    sort_into_buckets(model.precursors, arrays.buckets)
    for at in range(count):
        window, target = arrays.windows[at], scratch.order[at]
        base_mz, reach_mz = table[target]["base_mz"], _reach_mz(grid)
        window["target"] = target
        window["optimised_after"] = NOT_OPTIMISED
        window["row_count"] = find_precursors(
            model.precursors, arrays.buckets, target, base_mz - reach_mz, base_mz + reach_mz, window["rows"]
        )
        arrays.scores[at] = _upper_bound(model, alone, window["rows"][: window["row_count"]])
        feature = alone[table[target]["group"]]
        feature["feature_bound"] = max(feature["feature_bound"], arrays.scores[at])
    return count


@long_step
def optimise(
    model: GainModel, grid: Grid, row: Record, chosen: int, window: Record, options: Record, gains: Floats
) -> None:
    """Find a window's best place and width, and its gains: at the cycle's start, or after those `chosen`."""
    rows, after_chosen_windows = window["rows"][: window["row_count"]], chosen > 0
    near = peaks_within(model.peaks.mz, row["base_peak"], row["base_mz"], _reach_mz(grid))
    window["first_peak"], window["end_peak"] = near
    lay_grid(model, grid, row, near, options)
    weigh_options(model, rows, after_chosen_windows, len(grid.width_mz), options)
    best = best_option(model, grid, options)
    weigh_injection_times(model, rows, after_chosen_windows, options, best, gains)
    window["center_mz"] = options["center_mz"][best]
    window["width_mz"] = grid.width_mz[best]
    window["optimised_after"] = chosen
