"""`smart` with single-target windows: each slot goes where it is expected to gain the most.

    score = (chance now - chance of the earlier tries) * ripeness / slots taken

`chance` is that of identifying the peptide, from its signal, purity and confidence. `ripeness` is
how this moment compares with the best one still to come.
"""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.purity import Windows
from scanpilot.analyzers.tracking import Records
from scanpilot.method import Method
from scanpilot.method.windows import Widths
from scanpilot.scan import Flags, Floats, Ints
from scanpilot.selection import chance
from scanpilot.selection.chance import Isolated, Prospect, Tuning, chance_of, earlier_chance, prospect_of
from scanpilot.selection.elution import Traces
from scanpilot.selection.isolation import Leeway, packet_widths, purity_worth
from scanpilot.selection.price import slot_price, slots_at
from scanpilot.selection.strategy import Attempts, Offer, Rating, Survey
from scanpilot.selection.tries import UNLISTED
from scanpilot.selection.verdicts import Verdict

# Above this chance of the earlier tries, no window could gain enough to be worth looking for.
SETTLED_CHANCE = 0.8
# A feature that has risen less than this is early, and one this many sd past its apex is falling.
EARLY_RISEN, FALLING_SDS = 0.5, 0.9
# A listed feature waits until it has risen this far, which is to about 85% of its apex.
LISTED_RISEN = 0.7
# However good a try seemed, it misses this often.
LEAST_MISS_CHANCE = 0.1
# A factor of the score below this is named as the reason for leaving a candidate.
TELLING_FACTOR = 0.6


class Ripeness(NamedTuple):
    lead_sds: float  # to the apex, from halfway to the next survey scan
    risen: float  # this moment against the apex
    cleared: float  # and against the moment when a fading neighbour has gone


class Worth(NamedTuple):
    by_slots: Floats  # a row for each envelope: its worth for one slot, two and so on
    if_taken: Ints
    if_left: Ints
    owed: Flags  # listed envelopes that are due a scan, however poor it promises to be


@step
def ripeness_of(traces: Traces, state: Records, purity: float, tuning: Tuning) -> Ripeness:
    lead_sds = state["slope"] * traces.sd_s - traces.cycle_s / (2 * traces.sd_s)
    risen = cleared = 1.0
    if tuning.wait_for_apex:
        risen = np.exp(-tuning.patience * min(max(lead_sds, 0.0), 2.0) ** 2 / 2)
    if tuning.use_purity and purity > state["previous_purity"] > 0 and lead_sds > -1:
        next_purity = min(2 * purity - state["previous_purity"], 1.0)
        cleared = purity_worth(purity) / purity_worth(next_purity)
    return Ripeness(lead_sds, risen, cleared)


@step
def is_background(track: Records, state: Records, sd_s: float, tuning: Tuning) -> bool:
    age_s = track["last_rt_s"] - track["first_rt_s"]
    height = max(track["intensity"], track["apex_intensity"] / 2)
    is_level = state["area"] > tuning.background_share * height * age_s
    return bool(tuning.learn_background and age_s > tuning.background_sds * sd_s and is_level)


@step
def _listed_must_wait(listed_tries: int, ripeness: Ripeness, tuning: Tuning) -> bool:
    """A listed feature outranks all others, so its score alone would never hold it back.

    With tries to spare it gets one at once, in case it is too weak to be seen again.
    """
    may_go_early = listed_tries == 0 and tuning.max_tries > 1
    return ripeness.risen < LISTED_RISEN and not may_go_early


@step
def why_taken(tries: int, ripeness: Ripeness) -> int:
    if tries:
        return Verdict.RETRY.value
    if ripeness.risen < EARLY_RISEN:
        return Verdict.EARLY.value
    return Verdict.FALLING.value if ripeness.lead_sds < -FALLING_SDS else Verdict.APEX.value


@step
def _costliest_factor(ripeness: Ripeness, prospect: Prospect) -> int:
    crowded = Verdict.OVERLAP.value if ripeness.cleared < 0.8 else Verdict.IMPURE.value
    lowest, verdict = TELLING_FACTOR, Verdict.NO_SLOT.value
    for factor, name in (
        (ripeness.risen, Verdict.RISING.value),
        (prospect.sure, Verdict.DOUBTFUL.value),
        (prospect.clean, crowded),
    ):
        if factor < lowest:
            lowest, verdict = factor, name
    return verdict


@kernel
def _may_gain(traces: Traces, allowed: Flags, tuning: Tuning) -> Flags:
    """Mark the envelopes for which a better window could matter."""
    worthwhile = allowed.copy()
    for i, row in enumerate(traces.row):
        if earlier_chance(traces.states[row], traces.tracks[row]["intensity"], tuning) >= SETTLED_CHANCE:
            worthwhile[i] = False
    return worthwhile


@kernel
def _appraise(traces: Traces, windows: Windows, confidence: Floats, offer: Offer, tuning: Tuning) -> Worth:
    count = len(confidence)
    worth = Worth(
        by_slots=np.zeros((count, offer.max_slots_per_scan)),
        if_taken=np.empty(count, np.int64),
        if_left=np.empty(count, np.int64),
        owed=np.zeros(count, np.bool_),
    )
    more_ions = np.arange(1, offer.max_slots_per_scan + 1) ** tuning.steepness
    for i, row in enumerate(traces.row):
        track, state = traces.tracks[row], traces.states[row]
        isolated = Isolated(windows.signal[i], windows.purity[i], confidence[i])
        state["purity"] = max(state["purity"], isolated.purity)
        prospect = prospect_of(track, isolated, traces.typical_intensity, tuning)
        ripeness = ripeness_of(traces, state, isolated.purity, tuning)
        earlier = earlier_chance(state, track["intensity"], tuning)
        if earlier < state["tried_chance"] / 2:
            state["tries_this_peak"] = min(state["tries_this_peak"], 1)
        listed = offer.listed_as[i] != UNLISTED
        listed_tries = state["listed_tries"][offer.listed_as[i]] if listed else 0
        worth.if_taken[i] = why_taken(state["tries"], ripeness)
        if not listed and is_background(track, state, traces.sd_s, tuning):
            worth.if_left[i] = Verdict.BACKGROUND.value
        elif (listed_tries if listed else state["tries_this_peak"]) >= tuning.max_tries:
            worth.if_left[i] = Verdict.DONE.value
        elif listed and not offer.last_chance[i] and _listed_must_wait(listed_tries, ripeness, tuning):
            worth.if_left[i] = Verdict.RISING.value
        else:
            second_draw = tuning.repeat_worth ** state["tries_this_peak"] * (1 - earlier)
            # The gain holds for a feature that the earlier tries missed, and it may be known that they did.
            wanted = 1.0 if listed else offer.wanted[i]
            if state["missed"]:
                wanted /= max(1 - earlier, LEAST_MISS_CHANCE)
            for extra in range(offer.max_slots_per_scan):
                now = chance_of(prospect, more_ions[extra])
                gain = max(now - earlier, 0.0) + second_draw * min(now, earlier)
                worth.by_slots[i, extra] = wanted * gain * ripeness.risen * ripeness.cleared
            # No scan of another charge state, or of the instrument's own, stands in for a listed ion's.
            is_due = listed and track["intensity"] > 2 * state["listed_intensity"][offer.listed_as[i]]
            if 2 * earlier > chance_of(prospect, 1.0) and not is_due:
                worth.if_left[i] = Verdict.DONE.value
            else:
                worth.if_left[i] = Verdict.NO_SLOT.value if listed else _costliest_factor(ripeness, prospect)
                worth.owed[i] = listed
    return worth


@kernel
def _share_out(worth: Worth, feature: Ints, offer: Offer, least_score: float) -> tuple[Floats, Ints]:
    """Return each envelope's score, and the slots that it asks for."""
    price = slot_price(worth.by_slots[offer.allowed], feature[offer.allowed], offer.slots, least_score)
    score, asked = np.empty(len(feature)), np.empty(len(feature), np.int64)
    for i in range(len(feature)):
        asked[i] = max(slots_at(worth.by_slots, i, price), 1)
        score[i] = worth.by_slots[i, asked[i] - 1] / asked[i]
        if score[i] < least_score:
            score[i] = least_score if worth.owed[i] else 0.0
    return score, asked


class Smart:
    one_charge_per_mass = True

    def __init__(self, method: Method, widths: Widths) -> None:
        settings = self._settings = method.smart
        self.weighs_confidence = settings.use_confidence
        self._widths = widths
        self._tuning = Tuning.of(settings)

    def _leeway(self, survey: Survey, offer: Offer) -> Leeway:
        least_width_mz, widest_mz = self._widths
        if self._settings.fit_window:
            widths_mz = packet_widths(survey.found).clip(least_width_mz, widest_mz)
        else:
            widths_mz = np.full(len(survey.found), widest_mz)
        if self._settings.place_window and offer.may_place_windows:
            return Leeway(widths_mz, least_width_mz, _may_gain(survey.traces, offer.allowed, self._tuning))
        return Leeway(widths_mz, least_width_mz, np.zeros(len(survey.found), bool))

    def rate(self, survey: Survey, offer: Offer, tries: Records) -> Rating:
        windows = survey.windows(self._leeway(survey, offer))
        worth = _appraise(survey.traces, windows, survey.found.confidence, offer, self._tuning)
        score, slots = _share_out(worth, survey.traces.row, offer, self._tuning.least_score)
        return Rating(score, worth.if_taken, worth.if_left, windows, slots)

    def count_tries(self, survey: Survey, attempts: Attempts, tries: Records) -> None:
        chance.single_target_chances(survey.traces, attempts, tries, self._tuning)
        chance.count_tries(survey.traces, attempts.confidence, tries, self._tuning)

    def recount(self, states: Records, tries: Records, changed: int) -> None:
        chance.recount(states, tries, changed, self._tuning)
