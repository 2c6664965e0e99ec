"""`smart` with shared windows.

score = sum over the window of (probability now - that of earlier attempts) * nearness to the apex^2 / slots
"""

import math
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.identifiability import own_log_odds
from scanpilot.analyzers.precursor.purity import Peaks
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.analyzers.tracking import Record, Records
from scanpilot.jit.kernels import kernel, step
from scanpilot.method.windows import centers_on_isotope, window_widths
from scanpilot.selection.candidates.elution import Traces
from scanpilot.selection.candidates.isolation import center_window
from scanpilot.selection.candidates.table import FIRST_CANDIDATES, Workspace
from scanpilot.selection.candidates.verdicts import Verdict
from scanpilot.selection.context import Context
from scanpilot.selection.extension import Setup
from scanpilot.selection.state.capacity import Slots
from scanpilot.selection.strategies import Strategy
from scanpilot.selection.strategies.probability import TINY, Probability, Weights, confidence_of, slopes_of
from scanpilot.selection.strategies.shared.gain import (
    PLACES,
    WIDTH_STEPS,
    WIDTH_STEPS_ON_ISOTOPE,
    GainModel,
    Grid,
    grid_of,
    grid_on_isotopes,
    list_own_peaks,
)
from scanpilot.selection.strategies.shared.greedy import Cycle, fill_cycle
from scanpilot.selection.strategies.shared.windows import Arrays, arrays_for
from scanpilot.selection.strategies.single_target import SingleTarget
from scanpilot.selection.strategies.timing import (
    MAX_SDS_TO_APEX,
    TELLING_FACTOR,
    Tuning,
    apex_of,
    is_background,
    miss_probability,
    review_attempts,
    why_taken,
)

# An envelope found only through earlier scans is weak or overlapped now, and is often better taken later.
CARRIED_OVER_WEIGHT = 0.25
# Many masses are seen only once, so at a first detection only this share of the usual rise is expected.
FIRST_RISE_SHARE = 0.4
# The log of a peak's purity rises by this share of the rise in its log height.
SHARE_GROWTH = 0.5
# A nearness to the apex below this is reported as the reason for deferring an envelope.
TELLING_NEARNESS = 0.8
# A repeat keeps at least this share of its gain. The newest cycle has this weight in the share of repeats.
LEAST_REPEAT_WEIGHT, CYCLE_WEIGHT = 0.3, 0.1


class Rules(NamedTuple):
    tuning: Tuning
    usual_width_mz: float
    coisolated_weight: float
    grid: Grid


@step
def _nearness(model: GainModel, row: Record, own: float, sds_to_apex: float, is_first_sight: bool) -> float:
    """Return the nearness to the apex: the identification probability now, over that at the apex.

    `own` is the part of the log odds that no window changes.
    """
    if sds_to_apex <= 0:
        return 1.0
    log_rise = min(sds_to_apex, MAX_SDS_TO_APEX) ** 2 / 2
    if is_first_sight:
        log_rise *= FIRST_RISE_SHARE
    now = own + model.signal_slope * math.log(row["signal"] + TINY)
    now += model.share_slope * math.log(row["purity"] + TINY)
    at_apex = now + (model.signal_slope + SHARE_GROWTH * model.share_slope) * log_rise
    return (1 + math.exp(-at_apex)) / (1 + math.exp(-now))


@step
def _appraise(
    model: GainModel, traces: Traces, i: int, row: Record, weights: Weights, tuning: Tuning
) -> None:
    """Fill in a candidate's verdicts, and the terms of its gain besides its `log_odds`."""
    track, state, precursor = traces.tracks[traces.row[i]], traces.states[traces.row[i]], model.precursors[i]
    apex = apex_of(traces, state, tuning)
    precursor["earlier"] = review_attempts(track, state, tuning)
    precursor["confidence"] = confidence_of(weights, track, row["confidence"])
    precursor["repeat"] = tuning.repeat_share ** state["attempts_this_peak"]
    row["if_taken"] = why_taken(state["attempts"], apex)
    row["if_left"] = Verdict.NO_SLOT.value
    if is_background(traces, track, state, tuning):
        row["if_left"] = Verdict.BACKGROUND.value
    elif state["attempts_this_peak"] >= tuning.max_attempts:
        row["if_left"] = Verdict.DONE.value
    elif row["verdict"] == Verdict.OPEN.value:
        nearness = 1.0
        if tuning.wait_for_apex:
            nearness = _nearness(
                model, row, precursor["log_odds"], apex.sds_to_apex, track["detections"] == 1
            )
        wanted = CARRIED_OVER_WEIGHT * row["wanted"] if row["is_carried_over"] else row["wanted"]
        precursor["weight"] = (
            wanted * nearness**tuning.patience / miss_probability(state, precursor["earlier"])
        )
        if state["attempts_this_peak"]:
            penalty = tuning.repeat_penalty * traces.trend[0]["repeats_share"]
            precursor["weight"] *= max(1 - penalty, LEAST_REPEAT_WEIGHT)
            row["if_left"] = Verdict.DONE.value
        elif nearness < TELLING_NEARNESS:
            row["if_left"] = Verdict.RISING.value
        elif precursor["confidence"] < TELLING_FACTOR:
            row["if_left"] = Verdict.DOUBTFUL.value


@kernel
def _rate(
    peaks: Peaks,
    tolerance: Tolerance,
    traces: Traces,
    slots: Slots,
    weights: Weights,
    rules: Rules,
    table: Records,
    workspace: Workspace,
    arrays: Arrays,
    only_open: bool,
) -> float:
    """Return the windows' share of repeats. Unless `only_open`, all rows get a purity, for the journal."""
    signal_slope, share_slope = slopes_of(weights)
    factors = arrays.injection_factors[: slots.most_per_scan]
    for extra in range(len(factors)):
        factors[extra] = math.exp(-signal_slope * math.log(extra + 1.0))
    model = GainModel(
        peaks, arrays.precursors[: len(table)], signal_slope, share_slope, rules.coisolated_weight, factors
    )
    unit_signal = signal_slope * math.log(traces.trend[0]["run_intensity"])
    for i in range(len(table)):
        row, precursor = table[i], model.precursors[i]
        precursor["group"] = row["group"]
        precursor["own_count"] = precursor["last_window"] = 0
        precursor["is_target"] = False
        precursor["weight"] = 0.0
        if row["priority"] > 0 or (only_open and row["verdict"] != Verdict.OPEN.value):
            continue
        center_window(peaks, row, tolerance, rules.usual_width_mz)
        precursor["log_odds"] = own_log_odds(weights.learned, row["charge"], row["mono_mass"]) - unit_signal
        _appraise(model, traces, i, row, weights, rules.tuning)
        if precursor["weight"] > 0:
            list_own_peaks(peaks, row, tolerance, precursor)
    least_score = rules.tuning.least_score
    return fill_cycle(
        Cycle(model, rules.grid, slots, least_score, table, workspace.companions, arrays, workspace.scratch)
    )


def _rules_of(setup: Setup, may_place_windows: bool) -> Rules:
    method, limits = setup.method, setup.limits
    widths = limits.widths_within(window_widths(method, is_shared=True))
    usual_width_mz = float(min(max(method.selection.usual_width, widths.narrowest_mz), widths.widest_mz))
    is_on_isotope, reach = centers_on_isotope(method), (limits.min_mz, limits.max_mz)
    steps = WIDTH_STEPS_ON_ISOTOPE if is_on_isotope else WIDTH_STEPS
    widths_mz = np.unique(np.geomspace(*widths, steps).round(1).clip(*widths))
    if not (may_place_windows and method.smart.place_window):
        grid = grid_of(np.array([usual_width_mz]), 1, *reach)
    else:
        grid = grid_on_isotopes(widths_mz, *reach) if is_on_isotope else grid_of(widths_mz, PLACES, *reach)
    return Rules(Tuning.of(method), usual_width_mz, method.smart.coisolated_weight, grid)


class SharedWindows(Strategy):
    is_slower_for_more_slots = True

    def __init__(self, setup: Setup) -> None:
        self._rules = {may_place: _rules_of(setup, may_place) for may_place in (True, False)}
        self._probability = Probability(setup)
        self._own_windows = SingleTarget(setup)
        self._max_slots_per_scan = setup.method.smart.max_slots_per_scan
        self._arrays = arrays_for(FIRST_CANDIDATES, self._max_slots_per_scan)

    def rate(self, context: Context) -> None:
        survey, workspace = context.survey, context.workspace
        if len(workspace.table) > len(self._arrays.precursors):
            self._arrays = arrays_for(len(workspace.table), self._max_slots_per_scan)
        if context.has_priorities:
            self._own_windows.find_gains(context, only_priorities=True)
        repeats_share = _rate(
            survey.peaks,
            survey.tolerance,
            context.traces,
            context.slots,
            self._probability.weights,
            self._rules[context.plan.place_windows],
            context.table,
            workspace,
            self._arrays,
            context.is_first_part,
        )
        if not context.is_first_part:
            trend = context.traces.trend
            trend["repeats_share"] += CYCLE_WEIGHT * (repeats_share - trend["repeats_share"])
