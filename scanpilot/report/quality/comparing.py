"""An injection beside one earlier one, at one point of the gradient. NaN stands for "cannot be told"."""

import math
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.alignment import pairs_by_mass
from scanpilot.analyzers.tracking import Records
from scanpilot.journal.columns import best_of_each
from scanpilot.report.quality.polymers import POLYMERS
from scanpilot.report.quality.trace import STEP_S, Trace
from scanpilot.scan import Flags, Floats
from scanpilot.series.injection import mass_and_time

# Features and identifications are compared over this much of the run, and the signal over the second.
WINDOW_S, SIGNAL_WINDOW_S = 60.0, 30.0
# A step's tallest features are sought among all that the earlier run kept, since heights vary.
TALL_FEATURES = 50
LEAST_FEATURES, LEAST_PAIRS, LEAST_IDENTIFIED = 40, 20, 40
# With fewer of the features matched than this, the shifts may be those of chance matches.
LEAST_ALIGNED_SHARE = 0.15
GREATEST_SHIFT_PPM = 40.0
# The pairs of one molecule lie this close to the common shifts.
SCATTER_PPM, SCATTER_S = 6.0, 30.0
# The signal is held against the earlier run's lowest within a measured delay's error, or a usual drift from
# the last one. Until a delay is known, it is within all that a sound run may drift.
USUAL_DRIFT_S, MEASURED_DRIFT_S = 60.0, 10.0
# A spray is steady if it is out no longer than this, within a usual drift either way.
STEADY_SPRAY_OUT_S = 5.0


class Shifts(NamedTuple):
    matched_share: float = math.nan
    mass_ppm: float = math.nan
    retention_s: float = math.nan
    width_ratio: float = math.nan


class Comparison(NamedTuple):
    matched_share: float
    mass_ppm: float
    retention_s: float
    width_ratio: float
    signal_share: float
    envelope_share: float
    identified_share: float
    spray_out_s: float  # so far, while the earlier run was eluting
    more_polymer_percent: float


def _between(values: Floats, start: float, end: float) -> np.ndarray:
    return (start < values) & (values <= end)


def _densest(values: Floats, reach: float) -> np.ndarray:
    """Flag the values within reach of the one that has most of them there."""
    rising = np.sort(values)
    counts = rising.searchsorted(rising + reach, "right") - rising.searchsorted(rising - reach)
    return np.asarray(np.abs(values - rising[counts.argmax()]) <= reach)


def _tall(features: Records, at_s: float) -> Records:
    """Where few features elute, look twice as far back."""
    tall = features[features["rank"] < TALL_FEATURES]
    recent, longer = (tall[_between(tall["ended_s"], at_s - times * WINDOW_S, at_s)] for times in (1, 2))
    return np.asarray(recent if len(recent) >= LEAST_FEATURES else longer)


class Reference:
    """It is given one run's steps in their order, and remembers the delay that it last measured."""

    def __init__(self, trace: Trace, max_drift_s: float, sound_drift_s: float) -> None:
        self._sound_drift_s = sound_drift_s
        self._delay_s = math.nan
        self._steps, self._identified_s = trace.steps, trace.identified_s
        self._features = trace.features[np.argsort(trace.features["mass"])]
        self._by_mass = mass_and_time(self._features)
        self._tall_s = np.sort(trace.features["rt_s"][trace.features["rank"] < TALL_FEATURES])
        self._spray_out_s = np.append(0.0, trace.steps["spray_out_s"].cumsum())
        self._max_drift_s = max_drift_s

    def _is_eluting(self, at_s: float | Floats) -> Flags:
        """Before and after the peptides, the signal is erratic, and a sound run's spray may be out."""
        features = self._tall_s.searchsorted(at_s) - self._tall_s.searchsorted(at_s - WINDOW_S)
        before, after = (
            self._spray_out_s[self._steps["end_s"].searchsorted(at_s + sign * USUAL_DRIFT_S)]
            for sign in (-1, 1)
        )
        return np.asarray((features >= LEAST_FEATURES) & (after - before <= STEADY_SPRAY_OUT_S))

    def _shifts(self, own: Records) -> Shifts:
        pairs = pairs_by_mass(mass_and_time(own), self._by_mass, GREATEST_SHIFT_PPM)
        pairs = pairs.only(np.abs(pairs.delay_s) <= self._max_drift_s)
        if len(pairs.feature):
            pairs = pairs.only(_densest(pairs.error_ppm, SCATTER_PPM))
            pairs = pairs.only(_densest(pairs.delay_s, SCATTER_S))
        # A feature whose track broke in the earlier run is paired with the nearest part.
        if len(pairs.feature):
            pairs = pairs.only(best_of_each(pairs.feature, -np.abs(pairs.delay_s - np.median(pairs.delay_s))))
        share = len(pairs.feature) / len(own)
        if len(pairs.feature) < max(LEAST_PAIRS, LEAST_ALIGNED_SHARE * len(own)):
            return Shifts(share)
        widths = own["width_s"][pairs.feature] / self._features["width_s"][pairs.reference].clip(1e-3)
        return Shifts(share, *(float(np.median(each)) for each in (pairs.error_ppm, pairs.delay_s, widths)))

    def _share_of(self, steps: Records, column: str, at_s: float, their_s: float, reach_s: float) -> float:
        theirs = self._steps
        # Each is the median of one window, which a single tall peak does not move.
        ends_s = theirs["end_s"][np.abs(theirs["end_s"] - their_s) <= reach_s].tolist()
        if not ends_s:
            return math.nan
        usual = min(
            np.median(theirs[column][_between(theirs["end_s"], end_s - SIGNAL_WINDOW_S, end_s)])
            for end_s in ends_s
        )
        own = np.median(steps[column][_between(steps["end_s"], at_s - SIGNAL_WINDOW_S, at_s)])
        return float(own / usual) if usual > 0 else math.nan

    def _identified_share(self, identified_s: Floats, at_s: float, their_s: float, reach_s: float) -> float:
        usual = min(
            np.count_nonzero(_between(self._identified_s, end_s - WINDOW_S, end_s))
            for end_s in (their_s - max(reach_s, USUAL_DRIFT_S / 2), their_s)
        )
        own = np.count_nonzero(_between(identified_s, at_s - WINDOW_S, at_s))
        return float(own / usual) if usual >= LEAST_IDENTIFIED else math.nan

    def compare(self, trace: Trace, at_s: float) -> Comparison | None:
        """Use what the run had shown by then. Return None where the earlier run has no scans."""
        if not np.any(np.abs(self._steps["end_s"] - at_s) <= STEP_S):
            return None
        steps, tall = trace.steps[trace.steps["end_s"] <= at_s], _tall(trace.features, at_s)
        theirs = self._steps[self._steps["end_s"] <= at_s + USUAL_DRIFT_S]
        is_eluting = self._is_eluting(at_s)
        shifts = self._shifts(tall) if is_eluting and len(tall) >= LEAST_FEATURES else Shifts()
        # After a shift that is known, the same point of the gradient is at another time.
        reach_s = self._sound_drift_s if math.isnan(self._delay_s) else USUAL_DRIFT_S
        if math.isfinite(shifts.retention_s):
            self._delay_s, reach_s = shifts.retention_s, MEASURED_DRIFT_S
        their_s = at_s - (delay_s := float(np.nan_to_num(self._delay_s)))
        is_comparable = is_eluting and self._is_eluting(their_s)
        signal, envelopes = (
            self._share_of(steps, column, at_s, their_s, reach_s) if is_comparable else math.nan
            for column in ("signal", "envelopes")
        )
        more_polymer = max(float(steps[name][-1] - theirs[name][-1]) for name in POLYMERS)
        return Comparison(
            *shifts,
            signal_share=signal,
            envelope_share=envelopes,
            identified_share=self._identified_share(trace.identified_s, at_s, their_s, reach_s),
            spray_out_s=float(steps["spray_out_s"][self._is_eluting(steps["end_s"] - delay_s)].sum()),
            more_polymer_percent=more_polymer if is_eluting else math.nan,
        )
