"""`smart` with single-target windows, each moved and narrowed to keep its neighbours out.

score = (probability now - that of the earlier attempts) * nearness to the apex / slots taken
"""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.arrays import fill
from scanpilot.analyzers.precursor.purity import MAX_NEIGHBOURS, Peaks
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.analyzers.tracking import Record, Records
from scanpilot.jit.kernels import kernel, long_step, step
from scanpilot.method.windows import Widths, centers_on_isotope, window_widths
from scanpilot.scan import Floats
from scanpilot.selection.candidates.elution import UNLISTED, Traces
from scanpilot.selection.candidates.isolation import center_window, move_window, packet_width, purity_factor
from scanpilot.selection.candidates.table import Scratch
from scanpilot.selection.candidates.verdicts import Verdict
from scanpilot.selection.context import Context
from scanpilot.selection.extension import Setup
from scanpilot.selection.state.attempts import earlier_probability
from scanpilot.selection.state.capacity import Slots
from scanpilot.selection.strategies import Strategy
from scanpilot.selection.strategies.injection_time import give_slots, marginal_gain_of
from scanpilot.selection.strategies.probability import (
    Estimate,
    Isolated,
    Probability,
    Weights,
    estimate_of,
    probability_of,
    slopes_of,
)
from scanpilot.selection.strategies.timing import (
    TELLING_FACTOR,
    Apex,
    Tuning,
    apex_of,
    is_background,
    miss_probability,
    review_attempts,
    why_taken,
)

# If earlier attempts reached this identification probability, the window is not optimised: it gains little.
SETTLED_PROBABILITY = 0.8
# A listed feature waits until its nearness to the apex is this, which is at about 85% of its height.
LISTED_NEARNESS = 0.7
# A `_clearance` below this is reported as the reason for deferring a candidate.
TELLING_CLEARANCE = 0.8


class Rules(NamedTuple):
    tuning: Tuning
    widths: Widths
    fits_packet: bool
    may_move: bool
    is_on_isotope: bool
    only_priorities: bool  # whether the other candidates are left to another strategy


@step
def _clearance(state: Record, purity: float, apex: Apex, weights: Weights) -> float:
    """Return a window's purity factor now, over that expected once a fading neighbour has gone."""
    if weights.use_purity and purity > state["previous_purity"] > 0 and apex.sds_to_apex > -1:
        return purity_factor(purity) / purity_factor(min(2 * purity - state["previous_purity"], 1.0))
    return 1.0


@step
def _listed_must_wait(listed_attempts: int, apex: Apex, tuning: Tuning) -> bool:
    """A listed feature outranks all others, so its score alone would never hold it back.

    With attempts to spare it gets one at once, in case it is too weak to be seen again.
    """
    may_go_early = listed_attempts == 0 and tuning.max_attempts > 1
    return apex.nearness < LISTED_NEARNESS and not may_go_early


@step
def _costliest_factor(apex: Apex, clearance: float, estimate: Estimate) -> int:
    crowded = Verdict.OVERLAP.value if clearance < TELLING_CLEARANCE else Verdict.IMPURE.value
    lowest, verdict = TELLING_FACTOR, Verdict.NO_SLOT.value
    for factor, name in (
        (apex.nearness, Verdict.RISING.value),
        (estimate.confidence, Verdict.DOUBTFUL.value),
        (estimate.purity_factor, crowded),
    ):
        if factor < lowest:
            lowest, verdict = factor, name
    return verdict


@long_step
def _appraise(
    traces: Traces, i: int, row: Record, odds_factors: Floats, weights: Weights, tuning: Tuning, gains: Floats
) -> bool:
    """Fill in a candidate's gain from one slot, two and so on.

    Return whether it is on an inclusion list and must get a scan, however low its gain.
    """
    track, state = traces.tracks[traces.row[i]], traces.states[traces.row[i]]
    isolated = Isolated(row["charge"], row["mono_mass"], row["signal"], row["purity"], row["confidence"])
    state["purity"] = max(state["purity"], isolated.purity)
    estimate, apex = estimate_of(weights, traces, i, isolated), apex_of(traces, state, tuning)
    clearance = _clearance(state, isolated.purity, apex, weights)
    earlier = review_attempts(track, state, tuning)
    listed = row["listed_as"] != UNLISTED
    listed_attempts = state["listed_attempts"][row["listed_as"]] if listed else 0
    row["if_taken"] = why_taken(state["attempts"], apex)
    fill(gains, 0.0)
    if not listed and is_background(traces, track, state, tuning):
        row["if_left"] = Verdict.BACKGROUND.value
        return False
    if (listed_attempts if listed else state["attempts_this_peak"]) >= tuning.max_attempts:
        row["if_left"] = Verdict.DONE.value
        return False
    if listed and not row["window_closing"] and _listed_must_wait(listed_attempts, apex, tuning):
        row["if_left"] = Verdict.RISING.value
        return False
    second_draw = tuning.repeat_share ** state["attempts_this_peak"] * (1 - earlier)
    weight = row["wanted"] / miss_probability(state, earlier)
    for extra in range(len(odds_factors)):
        now = probability_of(estimate, odds_factors[extra])
        gain = max(now - earlier, 0.0) + second_draw * min(now, earlier)
        gains[extra] = weight * gain * apex.nearness * clearance
    # A listed ion needs a scan of its own: one of another charge state, or the instrument's, does not count.
    is_due = listed and track["intensity"] > 2 * state["listed_intensity"][row["listed_as"]]
    if 2 * earlier > probability_of(estimate, 1.0) and not is_due:
        row["if_left"] = Verdict.DONE.value
        return False
    row["if_left"] = Verdict.NO_SLOT.value if listed else _costliest_factor(apex, clearance, estimate)
    return bool(listed)


@kernel
def _isolate(peaks: Peaks, tolerance: Tolerance, traces: Traces, rules: Rules, table: Records) -> None:
    """Give each candidate a window, and look for a better one where that could matter."""
    narrowest_mz, widest_mz = rules.widths
    own = np.empty(MAX_NEIGHBOURS)
    for i in range(len(table)):
        row, track, state = table[i], traces.tracks[traces.row[i]], traces.states[traces.row[i]]
        if rules.only_priorities and not row["priority"] > 0:
            continue
        width_mz = min(max(packet_width(row), narrowest_mz), widest_mz) if rules.fits_packet else widest_mz
        center_window(peaks, row, tolerance, width_mz)
        earlier = earlier_probability(state, track["intensity"], rules.tuning.outgrown_share)
        if rules.may_move and row["verdict"] == Verdict.OPEN.value and earlier < SETTLED_PROBABILITY:
            move_window(peaks, row, tolerance, narrowest_mz, rules.is_on_isotope, own)


@kernel
def _find_gains(
    traces: Traces, max_slots: int, weights: Weights, rules: Rules, table: Records, gains: Floats
) -> None:
    odds_factors, signal_slope = np.empty(max_slots), slopes_of(weights)[0]
    for extra in range(max_slots):
        odds_factors[extra] = (extra + 1) ** signal_slope
    for i in range(len(table)):
        is_rated = table[i]["priority"] > 0 or not rules.only_priorities
        if is_rated and _appraise(traces, i, table[i], odds_factors, weights, rules.tuning, gains[i]):
            table[i]["score"] = rules.tuning.least_score


@kernel
def _share_out(table: Records, slots: Slots, least_score: float, scratch: Scratch) -> None:
    count = 0
    for i in range(len(table)):
        if table[i]["verdict"] == Verdict.OPEN.value:
            scratch.order[count] = i
            count += 1
    marginal_gain = marginal_gain_of(table, scratch.order[:count], slots, least_score, scratch)
    for i in range(len(table)):
        give_slots(table, scratch.gains, i, slots.most_per_scan, marginal_gain, least_score)


class SingleTarget(Strategy):
    def __init__(self, setup: Setup) -> None:
        self._settings = setup.method.smart
        self.heeds_charge_check = self._settings.use_confidence
        self._widths = setup.limits.widths_within(window_widths(setup.method, is_shared=False))
        self._is_on_isotope = centers_on_isotope(setup.method)
        self._tuning = Tuning.of(setup.method)
        self._probability = Probability(setup)

    def find_gains(self, context: Context, only_priorities: bool = False) -> None:
        """Give candidates their windows and their `scratch.gains`, but no slots yet."""
        survey, table, traces = context.survey, context.table, context.traces
        may_move = self._settings.place_window and context.plan.place_windows
        rules = Rules(
            self._tuning,
            self._widths,
            self._settings.fit_window,
            may_move,
            self._is_on_isotope,
            only_priorities,
        )
        _isolate(survey.peaks, survey.tolerance, traces, rules, table)
        gains = context.workspace.scratch.gains
        _find_gains(traces, context.slots.most_per_scan, self._probability.weights, rules, table, gains)

    def rate(self, context: Context) -> None:
        self.find_gains(context)
        _share_out(context.table, context.slots, self._tuning.least_score, context.workspace.scratch)
