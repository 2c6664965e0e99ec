"""`smart` with shared windows: a slot goes to the window that adds the most expected identifications.

    score = sum over its envelopes of (chance now - chance of the earlier tries) * ripeness / slots taken

The chance is that of analyzers/identifiability.py, so a live search corrects it as the run goes.
"""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers import identifiability
from scanpilot.analyzers.compiled import kernel, stage, step
from scanpilot.analyzers.envelopes import is_vouched
from scanpilot.analyzers.identifiability import LOG_SHARE, LOG_SIGNAL, ChanceModel, own_log_odds
from scanpilot.analyzers.purity import Isotopes, Peaks, Windows
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.analyzers.tracking import Records
from scanpilot.method import Method
from scanpilot.method.windows import Widths
from scanpilot.scan import Floats, Ints
from scanpilot.selection import chance
from scanpilot.selection.chance import Tuning, earlier_chance, sureness
from scanpilot.selection.covering import Cover, Cycle, cover
from scanpilot.selection.elution import Traces
from scanpilot.selection.isolation import Leeway, isolate
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.selection.smart import LEAST_MISS_CHANCE, TELLING_FACTOR, is_background, ripeness_of, why_taken
from scanpilot.selection.strategy import Attempts, Offer, Rating, Survey
from scanpilot.selection.verdicts import Verdict
from scanpilot.selection.window_gain import Grid, Scene, Stakes, grid_of, own_peaks

# A finer grid of windows gains nothing on recorded runs.
WIDTH_STEPS, PLACES = 5, 7
# A weaker peptide of a scan is quantified worse, and some search engines never find it.
COMPANION_WORTH = 0.9
# What only the scans before bring to light is weak or overlapped now, and is often better caught later.
VOUCHED_WORTH = 0.25
# Many masses that are seen for the first time are seen no more, so this share of the usual rise is expected.
FIRST_RISE_SHARE = 0.4
# A peak stands at most this many sd before its apex, and its share of a window grows this much as fast as it.
GREATEST_LEAD_SDS, SHARE_GROWTH = 2.0, 0.5
# A try at this share of the present height was of another peak.
OUTGROWN_SHARE = 0.02
# Ripeness below this is named as the reason for leaving an envelope.
TELLING_RIPENESS = 0.8
# Keeps the log of a window that holds nothing of an envelope finite.
TINY = 1e-9


class Seen(NamedTuple):
    """A survey scan, as a kernel takes it."""

    peaks: Peaks
    isotopes: Isotopes
    mono_mass: Floats
    confidence: Floats
    tolerance: Tolerance


class Rated(NamedTuple):
    if_taken: Ints
    if_left: Ints
    windows: Windows
    covered: Cover


class InUsualWindows(NamedTuple):
    """The envelopes, each in a window of the usual width on its tallest isotope."""

    mono_mass: Floats
    charge: Ints
    confidence: Floats
    signal: Floats
    purity: Floats


class Appraisal(NamedTuple):
    stakes: Stakes
    if_taken: Ints
    if_left: Ints


@step
def _ripeness(log_odds: float, weights: Floats, lead_sds: float, is_first_sight: bool) -> float:
    """Return the chance now over that at the apex. One that is sure already gains nothing by waiting."""
    log_rise = min(max(lead_sds, 0.0), GREATEST_LEAD_SDS) ** 2 / 2
    if is_first_sight:
        log_rise *= FIRST_RISE_SHARE
    at_apex = log_odds + (weights[LOG_SIGNAL] + SHARE_GROWTH * weights[LOG_SHARE]) * log_rise
    return float((1 + np.exp(-at_apex)) / (1 + np.exp(-log_odds)))


@stage
def _appraise(
    traces: Traces, envelopes: InUsualWindows, offer: Offer, weights: Floats, tuning: Tuning
) -> Appraisal:
    count = len(envelopes.charge)
    stakes = Stakes(
        log_odds=np.empty(count),
        confidence=np.empty(count),
        weight=np.zeros(count),
        repeat=np.empty(count),
        feature=traces.row,
        earlier=np.empty(len(traces.tracks)),
    )
    appraisal = Appraisal(stakes, np.empty(count, np.int64), np.full(count, Verdict.NO_SLOT.value))
    unit_signal = weights[LOG_SIGNAL] * np.log(traces.run_intensity)
    for i, row in enumerate(traces.row):
        track, state = traces.tracks[row], traces.states[row]
        timing = ripeness_of(traces, state, 0.0, tuning)
        earlier = stakes.earlier[row] = earlier_chance(state, track["intensity"], tuning)
        if earlier < state["tried_chance"] / 2:
            state["tries_this_peak"] = min(state["tries_this_peak"], 1)
        stakes.log_odds[i] = own_log_odds(weights, envelopes.charge[i], envelopes.mono_mass[i]) - unit_signal
        stakes.confidence[i] = sureness(track, envelopes.confidence[i], tuning)
        stakes.repeat[i] = tuning.repeat_worth ** state["tries_this_peak"]
        appraisal.if_taken[i] = why_taken(state["tries"], timing)
        if is_background(track, state, traces.sd_s, tuning):
            appraisal.if_left[i] = Verdict.BACKGROUND.value
        elif state["tries_this_peak"] >= tuning.max_tries:
            appraisal.if_left[i] = Verdict.DONE.value
        elif offer.allowed[i]:
            ripeness = 1.0
            if tuning.wait_for_apex:
                log_odds = stakes.log_odds[i] + weights[LOG_SIGNAL] * np.log(envelopes.signal[i] + TINY)
                log_odds += weights[LOG_SHARE] * np.log(envelopes.purity[i] + TINY)
                ripeness = _ripeness(log_odds, weights, timing.lead_sds, track["detections"] == 1)
            # The gain holds for a feature that the earlier tries missed, and it may be known that they did.
            miss_chance = max(1 - earlier, LEAST_MISS_CHANCE) if state["missed"] else 1.0
            stakes.weight[i] = offer.wanted[i] * ripeness / miss_chance
            if state["tries_this_peak"]:
                appraisal.if_left[i] = Verdict.DONE.value
            elif ripeness < TELLING_RIPENESS:
                appraisal.if_left[i] = Verdict.RISING.value
            elif stakes.confidence[i] < TELLING_FACTOR:
                appraisal.if_left[i] = Verdict.DOUBTFUL.value
    return appraisal


@kernel
def _rate(
    seen: Seen, traces: Traces, offer: Offer, weights: Floats, tuning: Tuning, grid: Grid, usual_mz: float
) -> Rated:
    count = len(seen.mono_mass)
    fixed = Leeway(np.full(count, usual_mz), usual_mz, np.zeros(count, np.bool_))
    windows = isolate(seen.peaks, seen.isotopes, seen.tolerance, fixed)
    envelopes = InUsualWindows(
        seen.mono_mass, seen.isotopes.charge, seen.confidence, windows.signal, windows.purity
    )
    appraisal = _appraise(traces, envelopes, offer, weights, tuning)
    scene = Scene(
        peaks=seen.peaks,
        base_mz=seen.isotopes.base_mz,
        own=own_peaks(seen.peaks, seen.isotopes, seen.tolerance, appraisal.stakes.weight),
        stakes=appraisal.stakes,
        signal_slope=weights[LOG_SIGNAL],
        share_slope=weights[LOG_SHARE],
        companion_worth=COMPANION_WORTH,
    )
    covered = cover(scene, grid, Cycle(offer.slots, offer.max_slots_per_scan, tuning.least_score), windows)
    return Rated(appraisal.if_taken, appraisal.if_left, windows, covered)


class Sharing:
    one_charge_per_mass = True
    weighs_confidence = False

    def __init__(self, method: Method, widths: Widths, limits: InstrumentLimits, model: ChanceModel) -> None:
        self._model = model
        self._tuning = Tuning.of(method.smart)._replace(outgrown_share=OUTGROWN_SHARE)
        self._may_place = method.smart.place_window
        self._usual_width_mz = min(max(method.selection.usual_width, widths.narrowest_mz), widths.widest_mz)
        widths_mz = np.unique(np.geomspace(*widths, WIDTH_STEPS).round(1).clip(*widths))
        self._grid = grid_of(widths_mz, PLACES, limits.min_mz, limits.max_mz)
        self._centred = grid_of(np.array([self._usual_width_mz]), 1, limits.min_mz, limits.max_mz)

    def rate(self, survey: Survey, offer: Offer, tries: Records) -> Rating:
        found, weights = survey.found, self._model.usable_weights
        if not self._tuning.use_purity:
            weights[LOG_SHARE] = 0.0
        seen = Seen(survey.peaks, Isotopes.of(found), found.mono_mass, found.confidence, survey.tolerance)
        offer = offer._replace(wanted=np.where(is_vouched(found), VOUCHED_WORTH * offer.wanted, offer.wanted))
        grid = self._grid if self._may_place and offer.may_place_windows else self._centred
        if_taken, if_left, windows, covered = _rate(
            seen, survey.traces, offer, weights, self._tuning, grid, float(self._usual_width_mz)
        )
        return Rating(covered.score, if_taken, if_left, windows, covered.slots, covered.catch)

    def count_tries(self, survey: Survey, attempts: Attempts, tries: Records) -> None:
        found, envelope = survey.found, attempts.envelope
        signal = np.maximum(attempts.slots * attempts.signal / survey.traces.run_intensity, TINY)
        purity = np.maximum(attempts.purity, TINY) if self._tuning.use_purity else np.ones(len(envelope))
        predictors = identifiability.predictors_of(
            signal, purity, found.charge[envelope], found.mono_mass[envelope]
        )
        tries["chance"] = self._model.chances(predictors)
        chance.count_tries(survey.traces, attempts.confidence, tries, self._tuning)

    def recount(self, states: Records, tries: Records, changed: int) -> None:
        chance.recount(states, tries, changed, self._tuning)
