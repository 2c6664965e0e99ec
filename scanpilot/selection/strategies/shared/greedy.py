"""Lazy greedy selection: repeatedly choose the window with the greatest expected gain per slot.

A window is optimised only once its upper bound could earn an MS2 scan. Candidates with a priority have
windows of their own, and take their slots first.
"""

import math
from typing import NamedTuple

from scanpilot.analyzers.arrays import position_of_greatest
from scanpilot.analyzers.precursor.purity import gathered_share
from scanpilot.analyzers.tracking import Record, Records
from scanpilot.jit.kernels import long_step, step
from scanpilot.selection.candidates.table import Scratch
from scanpilot.selection.candidates.verdicts import Verdict
from scanpilot.selection.state.capacity import Slots
from scanpilot.selection.strategies.injection_time import give_slots, marginal_gain_of, slots_at
from scanpilot.selection.strategies.shared.gain import (
    GainModel,
    Grid,
    gain_of,
    odds_against,
    passed_by,
    probability_at,
    prospect_of,
    shared_log_odds,
)
from scanpilot.selection.strategies.shared.windows import NOT_OPTIMISED, Arrays, list_windows, optimise

# A co-isolated precursor that gains less than this does not count as attempted.
LEAST_GAIN = 0.01
# Unchosen candidates score at most this share of the last window chosen, so that ranking keeps the choice.
JUST_BELOW = 0.999
# The first guess at the marginal gain comes from this many windows for each slot.
FIRST_WINDOWS_PER_SLOT = 1.5


class Cycle(NamedTuple):
    """All that filling one cycle reads and writes."""

    model: GainModel
    grid: Grid
    slots: Slots
    least_score: float
    table: Records
    companions: Records
    arrays: Arrays
    scratch: Scratch


@step
def _has_own_window(row: Record) -> bool:
    return bool(row["priority"] > 0 and row["verdict"] == Verdict.OPEN.value)


@step
def _optimise(cycle: Cycle, at: int, chosen: int) -> None:
    window, options = cycle.arrays.windows[at], cycle.arrays.options[0]
    row, gains = cycle.table[window["target"]], cycle.scratch.gains[window["target"]]
    optimise(cycle.model, cycle.grid, row, chosen, window, options, gains)


@step
def _marginal_gain(cycle: Cycle, window_count: int) -> float:
    """Return the marginal gain, as if all windows had been optimised.

    A feature whose upper bound is below it asks for no slot, so it cannot change it.
    """
    arrays, rated, own_windows = cycle.arrays, cycle.scratch.order, 0
    for i in range(len(cycle.table)):
        if _has_own_window(cycle.table[i]):
            rated[own_windows] = i
            own_windows += 1
    marginal_gain = math.inf
    while True:
        count, is_unchanged = own_windows, marginal_gain < math.inf
        for at in range(window_count):
            window = arrays.windows[at]
            may_ask = arrays.alone[cycle.table[window["target"]]["group"]]["feature_bound"] > marginal_gain
            is_first = at <= FIRST_WINDOWS_PER_SLOT * cycle.slots.in_cycle
            if window["optimised_after"] == NOT_OPTIMISED and (may_ask or is_first):
                _optimise(cycle, at, chosen=0)
                is_unchanged = False
            if window["optimised_after"] != NOT_OPTIMISED:
                rated[count] = window["target"]
                count += 1
        if is_unchanged:
            return marginal_gain
        marginal_gain = marginal_gain_of(
            cycle.table, rated[:count], cycle.slots, cycle.least_score, cycle.scratch
        )


@step
def _serve_priorities(cycle: Cycle, marginal_gain: float) -> int:
    """Give slots to the candidates with windows of their own, and return how many are left."""
    table, free_slots = cycle.table, cycle.slots.in_cycle
    for i in range(len(table)):
        if _has_own_window(table[i]):
            give_slots(
                table, cycle.scratch.gains, i, cycle.slots.most_per_scan, marginal_gain, cycle.least_score
            )
            feature = cycle.model.precursors[table[i]["group"]]
            if table[i]["score"] > 0 and not feature["is_target"]:
                feature["is_target"] = True
                free_slots -= table[i]["slots"]
    return max(free_slots, 0)


@step
def _score(cycle: Cycle, at: int, marginal_gain: float) -> None:
    window, gains = cycle.arrays.windows[at], cycle.scratch.gains
    best_slots = slots_at(gains, window["target"], cycle.slots.most_per_scan, marginal_gain)
    window["slots"] = max(best_slots, cycle.table[window["target"]]["least_slots"])
    cycle.arrays.scores[at] = gains[window["target"], window["slots"] - 1] / window["slots"]


@step
def _is_outdated(precursors: Records, window: Record) -> bool:
    """Tell whether a window that was chosen since this one was optimised holds one of its precursors."""
    for position in range(window["row_count"]):
        if (
            precursors[precursors[window["rows"][position]]["group"]]["last_window"]
            > window["optimised_after"]
        ):
            return True
    return False


@step
def _take(cycle: Cycle, window: Record, number: int, first_coisolated: int) -> None:
    """Give a target its window and its co-isolated precursors, and count their features as attempted."""
    model, row = cycle.model, cycle.table[window["target"]]
    center_mz, width_mz = window["center_mz"], window["width_mz"]
    row["center_mz"] = center_mz
    row["width_mz"] = width_mz
    row["first_coisolated"] = first_coisolated
    first, end = window["first_peak"], window["end_peak"]
    total = passed_by(center_mz, width_mz, model.peaks.mz[first:end], model.peaks.intensity[first:end])
    shared = shared_log_odds(model, total, math.log(row["slots"] * gathered_share(width_mz)))
    for i in window["rows"][: window["row_count"]]:
        precursor, prospect = model.precursors[i], prospect_of(model.precursors, i, after_chosen_windows=True)
        count = precursor["own_count"]
        own = passed_by(center_mz, width_mz, precursor["own_mz"][:count], precursor["own_intensity"][:count])
        probability = probability_at(prospect, odds_against(model, prospect, own, shared))
        if i == window["target"]:
            row["purity"] = own / total
            row["signal"] = own * gathered_share(width_mz)
        elif gain_of(prospect, probability) >= LEAST_GAIN:
            companion = cycle.companions[first_coisolated + row["companions"]]
            companion["envelope"] = i
            companion["purity"] = own / total
            companion["signal"] = own * gathered_share(width_mz)
            companion["probability"] = probability
            companion["weight"] = model.coisolated_weight
            probability *= model.coisolated_weight
            row["companions"] += 1
        else:
            continue
        feature = model.precursors[precursor["group"]]
        feature["best_probability"] = max(prospect.earlier, probability)
        feature["last_window"] = number
    model.precursors[row["group"]]["is_target"] = True


@step
def _score_the_rest(cycle: Cycle, window_count: int, highest_score: float) -> None:
    """Score the unchosen candidates by their optimised window, or failing that by the default one."""
    table, arrays = cycle.table, cycle.arrays
    for at in range(window_count):
        target = arrays.windows[at]["target"]
        if arrays.precursors[table[target]["group"]]["is_target"]:
            arrays.alone[target]["leftover_score"] = 0.0
        elif arrays.windows[at]["optimised_after"] != NOT_OPTIMISED:
            arrays.alone[target]["leftover_score"] = arrays.scores[at]
    for i in range(len(table)):
        if not table[i]["score"] > 0 and arrays.alone[i]["leftover_score"] >= cycle.least_score:
            table[i]["score"] = min(arrays.alone[i]["leftover_score"], highest_score)


@long_step
def fill_cycle(cycle: Cycle) -> float:
    """Choose windows until the slots are full, and put them in the table. Their targets score highest.

    Return the share of them whose target has had an attempt before.
    """
    table, arrays = cycle.table, cycle.arrays
    count = list_windows(cycle.model, cycle.grid, table, cycle.slots.in_cycle, arrays, cycle.scratch)
    scores, marginal_gain = arrays.scores[:count], _marginal_gain(cycle, count)
    for at in range(count):
        if arrays.windows[at]["optimised_after"] != NOT_OPTIMISED:
            _score(cycle, at, marginal_gain)
    chosen = companions = repeats = 0
    free_slots, last_score = _serve_priorities(cycle, marginal_gain), math.inf
    while free_slots > 0 and count:
        at = position_of_greatest(scores)
        if not scores[at] >= cycle.least_score:
            break
        window = arrays.windows[at]
        row, is_optimised = table[window["target"]], window["optimised_after"] != NOT_OPTIMISED
        if arrays.precursors[row["group"]]["is_target"]:
            scores[at] = 0.0  # a feature is the target of one window of a cycle at most
        elif not is_optimised or _is_outdated(arrays.precursors, window):
            # The first optimisation ignores the windows chosen so far, so that laziness changes no choice.
            _optimise(cycle, at, chosen if is_optimised else 0)
            _score(cycle, at, marginal_gain)
        else:
            last_score = row["score"] = min(JUST_BELOW * last_score, scores[at])
            row["slots"] = min(window["slots"], free_slots)
            free_slots -= row["slots"]
            chosen += 1
            repeats += 1 if row["if_taken"] == Verdict.RETRY.value else 0
            _take(cycle, window, chosen, companions)
            companions += row["companions"]
            scores[at] = 0.0
    _score_the_rest(cycle, count, JUST_BELOW * last_score if free_slots == 0 else 0.0)
    return repeats / max(chosen, 1)
