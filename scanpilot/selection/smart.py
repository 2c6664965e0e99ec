"""`smart`: each slot goes where it is expected to gain the most.

    score = (chance now - chance of the earlier tries) * ripeness / slots taken

`chance` is that of identifying the peptide, from its signal, purity and confidence. `ripeness` is
how this moment compares with the best one still to come.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.purity import Windows
from scanpilot.analyzers.tracking import Records
from scanpilot.method import Method
from scanpilot.scan import Flags, Floats, Ints
from scanpilot.selection.elution import Elution, Traces
from scanpilot.selection.isolation import packet_widths, purity_worth
from scanpilot.selection.strategy import Rating, Survey
from scanpilot.selection.verdicts import Verdict

PRICE_STEPS = 12


class Tuning(NamedTuple):
    """benchmarks/tune_smart.py shows what each of these is worth."""

    # The signal that gives an even chance of an identification, over that of the run's typical envelope.
    even_signal: float = 1.0
    # How steeply the chance rises around that signal.
    steepness: float = 1.1
    # Ripeness is the present height over that of the coming apex, to this power.
    patience: float = 2.0
    # A try at this share of the present height has lost half of its worth.
    outgrown_share: float = 0.25
    # What failed once is likely to fail again: a second try of the same quality is worth this share.
    repeat_worth: float = 0.1
    # An ion is background once it has lasted this many sd, and averages this share of its height.
    background_sds: float = 12.0
    background_share: float = 0.4
    # A slot stays empty rather than go to a candidate worth less than this.
    least_score: float = 1e-4


class Switches(NamedTuple):
    wait_for_apex: bool
    use_purity: bool
    use_confidence: bool
    learn_background: bool
    max_tries: int


class Prospect(NamedTuple):
    """What a spectrum of one envelope, taken now, is expected to give."""

    ion_odds: float  # of having enough ions, from one slot
    ceiling: float  # the chance with ions to spare
    doubt: float  # that mass or charge is wrong


@step
def _prospect(
    traces: Traces, windows: Windows, i: int, confidence: float, tuning: Tuning, switches: Switches
) -> Prospect:
    # A mass that comes back scan after scan is no chance find.
    doubt = (1 - confidence) / traces.tracks[traces.slot[i]]["detections"] if switches.use_confidence else 0.0
    ion_odds = (windows.signal[i] / (tuning.even_signal * traces.typical_intensity)) ** tuning.steepness
    return Prospect(
        ion_odds, (1 - doubt) * (purity_worth(windows.purity[i]) if switches.use_purity else 1.0), doubt
    )


@step
def _chance(prospect: Prospect, more_ions: float) -> float:
    odds = prospect.ion_odds * more_ions
    return prospect.ceiling * odds / (1 + odds)


@step
def _earlier_chance(track: Records, state: Records, tuning: Tuning) -> float:
    """Return the chance of the best earlier try, marked down if the peptide has since outgrown it."""
    growth = tuning.outgrown_share * track["intensity"] / max(state["tried_intensity"], 1e-30)
    return float(state["tried_chance"] / (1 + growth**4))


@step
def _is_background(track: Records, state: Records, sd_s: float, tuning: Tuning) -> bool:
    age_s = track["last_rt_s"] - track["first_rt_s"]
    height = max(track["intensity"], track["apex_intensity"] / 2)
    return bool(
        age_s > tuning.background_sds * sd_s and state["area"] > tuning.background_share * height * age_s
    )


@kernel
def _may_gain(traces: Traces, allowed: Flags, tuning: Tuning) -> Flags:
    """Mark the envelopes for which a better window could matter."""
    worthwhile = allowed.copy()
    for i, slot in enumerate(traces.slot):
        worthwhile[i] &= _earlier_chance(traces.tracks[slot], traces.states[slot], tuning) < 0.8
    return worthwhile


@kernel
def _rate(
    traces: Traces, windows: Windows, confidence: Floats, most_slots: int, tuning: Tuning, switches: Switches
) -> tuple[Floats, Ints, Ints]:
    """Return each envelope's worth for one slot, two and so on, and its verdicts if taken and if left."""
    count = len(confidence)
    worth, if_taken, if_left = (
        np.empty((count, most_slots)),
        np.empty(count, np.int64),
        np.empty(count, np.int64),
    )
    more_ions = np.arange(1, most_slots + 1) ** tuning.steepness
    for i in range(count):
        track, state, purity = traces.tracks[traces.slot[i]], traces.states[traces.slot[i]], windows.purity[i]
        state["purity"] = max(state["purity"], purity)
        prospect = _prospect(traces, windows, i, confidence[i], tuning, switches)
        earlier = _earlier_chance(track, state, tuning)
        if earlier < state["tried_chance"] / 2:
            state["tries_this_peak"] = min(state["tries_this_peak"], 1)
        second_draw = tuning.repeat_worth ** state["tries_this_peak"] * (1 - earlier)

        # How many sd remain to the apex from halfway to the next survey scan.
        lead = state["slope"] * traces.sd_s - traces.cycle_s / (2 * traces.sd_s)
        risen = (
            np.exp(-tuning.patience * min(max(lead, 0.0), 2.0) ** 2 / 2) if switches.wait_for_apex else 1.0
        )
        cleared = 1.0
        if switches.use_purity and purity > state["previous_purity"] > 0 and lead > -1:
            cleared = purity_worth(purity) / purity_worth(min(2 * purity - state["previous_purity"], 1.0))

        background = switches.learn_background and _is_background(track, state, traces.sd_s, tuning)
        spent = state["tries_this_peak"] >= switches.max_tries
        ripeness = 0.0 if background or spent else risen * cleared
        for extra in range(most_slots):
            chance = _chance(prospect, more_ions[extra])
            worth[i, extra] = (max(chance - earlier, 0.0) + second_draw * min(chance, earlier)) * ripeness

        if_taken[i] = _why_taken(state["tries"], risen, lead)
        done = spent or 2 * earlier > _chance(prospect, 1.0)
        if_left[i] = _why_left(background, done, risen, cleared, prospect)
    return worth, if_taken, if_left


@step
def _why_taken(tries: int, risen: float, lead: float) -> int:
    if tries:
        return Verdict.RETRY.value
    return (
        Verdict.EARLY.value if risen < 0.5 else Verdict.FALLING.value if lead < -0.9 else Verdict.APEX.value
    )


@step
def _why_left(background: bool, done: bool, risen: float, cleared: float, prospect: Prospect) -> int:
    """Name the factor that cost the most, if any cost much."""
    if background:
        return Verdict.BACKGROUND.value
    if done:
        return Verdict.DONE.value
    lowest, verdict = 0.6, Verdict.NO_SLOT.value
    for factor, name in (
        (risen, Verdict.RISING.value),
        (1 - prospect.doubt, Verdict.DOUBTFUL.value),
        (
            prospect.ceiling / (1 - prospect.doubt),
            Verdict.OVERLAP.value if cleared < 0.8 else Verdict.IMPURE.value,
        ),
    ):
        if factor < lowest:
            lowest, verdict = factor, name
    return verdict


@step
def _slots_at(worth: Floats, i: int, price: float) -> int:
    """Return the number of slots that gains the most over their price, which may be none."""
    best, slots = 0.0, 0
    for extra in range(worth.shape[1]):
        gain = worth[i, extra] - price * (extra + 1)
        best, slots = (gain, extra + 1) if gain > best else (best, slots)
    return slots


@kernel
def _share_out(
    worth: Floats, group: Ints, allowed: Flags, slots: int, least_score: float
) -> tuple[Floats, Ints]:
    """Find the price of a slot at which demand fills the cycle.

    Return each score, and the slots it asks for.
    """
    price = 1.0
    if worth.shape[1] > 1 and len(group):
        bidder = np.full(group.max() + 1, -1)
        for i in range(len(group)):
            if allowed[i] and (bidder[group[i]] < 0 or worth[i, -1] > worth[bidder[group[i]], -1]):
                bidder[group[i]] = i
        bidders, low, high = bidder[bidder >= 0], least_score, 1.0
        for _ in range(PRICE_STEPS):
            price, demand = np.sqrt(low * high), 0
            for i in bidders:
                demand += _slots_at(worth, i, price) if worth[i, -1] > price else 0
            low, high = (price, high) if demand >= slots else (low, price)
        price = low
    score, asked = np.empty(len(worth)), np.empty(len(worth), np.int64)
    for i in range(len(worth)):
        asked[i] = max(_slots_at(worth, i, price), 1)
        score[i] = worth[i, asked[i] - 1] / asked[i]
        score[i] *= score[i] >= least_score
    return score, asked


@kernel
def _remember(
    traces: Traces, rating: Rating, chosen: Ints, confidence: Floats, tuning: Tuning, switches: Switches
) -> Floats:
    """Record the tries, and return what each replaced."""
    before = np.empty((len(chosen), 2))
    for position, i in enumerate(chosen):
        track, state = traces.tracks[traces.slot[i]], traces.states[traces.slot[i]]
        before[position, 0], before[position, 1] = state["tried_chance"], state["tried_intensity"]
        prospect = _prospect(traces, rating.windows, i, confidence[position], tuning, switches)
        chance = _chance(prospect, rating.slots[i] ** tuning.steepness)
        if chance > _earlier_chance(track, state, tuning):
            state["tried_chance"], state["tried_intensity"] = chance, track["intensity"]
        state["tries"] += 1
        state["tries_this_peak"] += 1
    return before


class Smart:
    one_charge_per_mass = True

    def __init__(self, method: Method, elution: Elution) -> None:
        settings = self._settings = method.smart
        self.weighs_confidence = settings.use_confidence
        self._width_mz, self._elution, self._tuning = method.selection.isolation_width, elution, Tuning()
        self._switches = Switches(*(getattr(settings, name) for name in Switches._fields))

    def rate(self, survey: Survey) -> Rating:
        movable = _may_gain(survey.traces, survey.allowed, self._tuning)
        movable &= self._settings.place_window and survey.may_place_windows
        widths_mz = np.full(len(movable), self._width_mz)
        if self._settings.fit_window:
            widths_mz = packet_widths(survey.found).clip(
                min(self._settings.min_isolation_width, self._width_mz), self._width_mz
            )
        windows = survey.windows(widths_mz, self._settings.min_isolation_width, movable)
        most_slots = self._settings.max_slots_per_scan if survey.may_join_slots else 1
        worth, if_taken, if_left = _rate(
            survey.traces, windows, survey.found.confidence, most_slots, self._tuning, self._switches
        )
        score, slots = _share_out(
            worth, survey.traces.slot, survey.allowed, survey.slots, self._tuning.least_score
        )
        return Rating(score, if_taken, if_left, windows, slots)

    def take(self, survey: Survey, rating: Rating, chosen: Ints, confidence: Floats) -> Callable[[int], None]:
        before = _remember(survey.traces, rating, chosen, confidence, self._tuning, self._switches)
        slots = survey.traces.slot[chosen]
        owners = survey.traces.states["id"][slots]

        def forget(position: int) -> None:
            state = self._elution.states[slots[position]]
            if state["id"] == owners[position]:
                state["tried_chance"], state["tried_intensity"] = before[position]
                state["tries"] -= 1
                state["tries_this_peak"] = max(state["tries_this_peak"] - 1, 0)

        return forget
