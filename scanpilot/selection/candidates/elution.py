"""Where each feature is on its elution peak, and how wide the run's peaks are.

The log of a Gaussian peak is a parabola: its slope falls by 1/sd^2 each second and is zero at the
apex. A Kalman filter follows each track's log height and slope under that law.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.identifiability import RUN_INTENSITY, add_to_run_intensity
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.analyzers.tracking import (
    Record,
    Records,
    Tracking,
    extend_tracks,
    grown_for,
    new_tracking,
    retire_tracks,
)
from scanpilot.jit.kernels import long_step, step
from scanpilot.scan import Ints
from scanpilot.selection.candidates.survey import PlainSurvey

FWHM_PER_SD = 2.355
# A track that began and ended below this share of its apex is a complete elution peak.
FOOT_SHARE = 0.4
# Such a track lacks both tails, and noise raises its apex, so it shows this share of a Gaussian's area.
SEEN_AREA_SHARE = 0.82
# The first guess at the width counts as this many peaks, and the estimate follows at most this many.
PRIOR_PEAKS, REMEMBERED_PEAKS = 4, 100
# A track outlives its last sighting by this many sd, so that a flickering ion stays one feature.
GAP_SDS = 4.0
# Moving averages: the weight of the newest cycle time, and the decay of the typical signal per scan.
CYCLE_WEIGHT = 0.3
INTENSITY_MEMORY = 0.95
# Attempts at a listed ion are counted by the charge that its entry names, which is below this number. Count 0
# is for an entry that names only a mass.
LISTED_COUNTS, UNLISTED = 8, -1

STATE = np.dtype(
    [
        *[(name, "i8") for name in ("id", "scan", "attempts", "attempts_this_peak")],
        ("group", "i8"),  # its first row in the table of the latest scan that held it
        *[(name, "f8") for name in ("level", "slope", "level_variance", "covariance", "slope_variance")],
        *[(name, "f8") for name in ("area", "first_intensity", "purity", "previous_purity")],
        # The best attempt so far: the track's height then, and its probability of an identification.
        *[(name, "f8") for name in ("best_intensity", "best_probability")],
        *[(name, "?") for name in ("measured", "passed")],
        # Whether it has been identified live, and whether its latest attempt is known to have failed at that.
        *[(name, "?") for name in ("identified", "missed")],
        # The attempts that were made for an inclusion list, and the track's height at the latest.
        ("listed_attempts", "i2", (LISTED_COUNTS,)),
        ("listed_intensity", "f4", (LISTED_COUNTS,)),
    ],
    align=True,
)
# A channel's running estimates. `log_intensity` is that of a typical recent feature.
TREND = np.dtype(
    [
        *[(name, "f8") for name in ("sd_s", "peaks_measured", "cycle_s", "last_rt_s")],
        *[(name, "f8") for name in ("log_intensity", "intensity_weight")],
        ("repeats_share", "f8"),  # of the recent shared windows
        *RUN_INTENSITY,
    ]
)


class Shape(NamedTuple):
    """What is assumed of elution peaks. See training/tune_smart.py."""

    # The variance of a log height from scan to scan: a constant, and a part over the relative height.
    height_variance: float = 0.02
    height_noise: float = 0.013
    # A peak is usually first seen this many sd before its apex, give or take so many.
    first_sds_to_apex: float = 1.8
    first_sds_to_apex_sd: float = 1.0
    # Process noise: the variance that the distance to the apex gains in one sd of time.
    freedom: float = 1.0


class Traces(NamedTuple):
    """What elutes in a channel. `row` has the place in `tracks` and `states` of each latest envelope."""

    row: Ints  # with spare entries
    tracks: Records
    states: Records
    trend: Records  # of one row

    @property
    def sd_s(self) -> float:
        return float(self.trend["sd_s"][0])

    @property
    def cycle_s(self) -> float:
        return float(self.trend["cycle_s"][0])

    @property
    def run_intensity(self) -> float:
        return float(self.trend["run_intensity"][0])


class Followed(NamedTuple):
    """A channel's `Elution`, as kernels take it."""

    tracking: Tracking
    traces: Traces
    shape: Shape
    first_feature: int


@step
def _filter(
    state: Record, log_height: float, height_variance: float, elapsed_s: float, sd_s: float, shape: Shape
) -> None:
    # Past the apex a real peak tails off in a straight line, and bends no further.
    bend = min(elapsed_s / sd_s**2, max(state["slope"] + 1 / sd_s, 0.0))
    drift = shape.freedom * elapsed_s / sd_s**3
    level = state["level"] + (state["slope"] - bend / 2) * elapsed_s
    covariance = state["covariance"] + elapsed_s * (state["slope_variance"] + drift / 2)
    variance = state["level_variance"] + elapsed_s * (state["covariance"] + covariance)
    total = variance + height_variance
    surprise = log_height - level
    state["level"] = level + variance / total * surprise
    state["slope"] += covariance / total * surprise - bend
    state["slope_variance"] += drift - covariance * covariance / total
    state["level_variance"] = variance * height_variance / total
    state["covariance"] = covariance * height_variance / total


@step
def _begin(state: Record, track: Record, height_variance: float, sd_s: float, shape: Shape) -> None:
    state["id"] = track["id"] + 1
    state["level"] = math.log(track["intensity"])
    state["level_variance"] = height_variance
    state["covariance"] = 0.0
    state["slope"] = shape.first_sds_to_apex / sd_s
    state["slope_variance"] = (shape.first_sds_to_apex_sd / sd_s) ** 2
    state["area"] = 0.0
    state["first_intensity"] = track["intensity"]
    state["measured"] = state["passed"] = False
    for at in range(LISTED_COUNTS):
        state["listed_attempts"][at] = 0
        state["listed_intensity"][at] = 0.0
    state["identified"] = state["missed"] = False
    state["purity"] = state["previous_purity"] = 0.0
    state["attempts"] = state["attempts_this_peak"] = 0
    state["best_intensity"] = state["best_probability"] = 0.0


@step
def _shows_whole_peak(track: Record, state: Record) -> bool:
    feet = max(track["intensity"], track["previous_intensity"], state["first_intensity"])
    return bool(track["persistent"] and feet < FOOT_SHARE * track["apex_intensity"] and state["area"] > 0)


@step
def _learn_cycle(trend: Record, rt_s: float) -> None:
    elapsed_s = rt_s - trend["last_rt_s"]
    if elapsed_s > 0:
        trend["cycle_s"] += (elapsed_s - trend["cycle_s"]) * (CYCLE_WEIGHT if trend["cycle_s"] else 1.0)
    trend["last_rt_s"] = rt_s


@step
def _learn_width(trend: Record, area: float, apex: float) -> None:
    """Update the run's peak width from a complete elution peak."""
    sd_s = area / (SEEN_AREA_SHARE * apex * math.sqrt(2 * math.pi))
    trend["peaks_measured"] = min(trend["peaks_measured"] + 1, REMEMBERED_PEAKS)
    surprise = min(max(math.log(sd_s / trend["sd_s"]), -1.0), 1.0)
    trend["sd_s"] *= math.exp(surprise / trend["peaks_measured"])


@step
def _learn_intensity(trend: Record, mean_log_height: float, count: int) -> None:
    trend["intensity_weight"] = INTENSITY_MEMORY * trend["intensity_weight"] + count
    trend["log_intensity"] += (mean_log_height - trend["log_intensity"]) * count / trend["intensity_weight"]
    add_to_run_intensity(trend, mean_log_height, count)


@step
def _name_features(elution: Followed, table: Records) -> None:
    traces = elution.traces
    for i in range(len(table)):
        state = traces.states[traces.row[i]]
        # A stale `group` from an earlier scan points to a later row, or to a row of another track.
        if state["group"] > i or traces.row[state["group"]] != traces.row[i]:
            state["group"] = i
        table[i]["group"] = state["group"]
        table[i]["feature"] = elution.first_feature + traces.tracks[traces.row[i]]["id"]
        table[i]["just_passed"] = False


@step
def _update_states(traces: Traces, shape: Shape, table: Records) -> None:
    trend = traces.trend[0]
    # All of one scan's tracks are judged by what was known before it.
    sd_s, typical = trend["sd_s"], math.exp(trend["log_intensity"])
    log_sum, features, envelopes = 0.0, 0, 0
    for i in range(len(table)):
        track, state = traces.tracks[traces.row[i]], traces.states[traces.row[i]]
        # The identification model's unit of signal leaves out envelopes found only through earlier scans.
        is_shown = not table[i]["is_carried_over"]
        if is_shown:
            envelopes += 1
        is_new = state["id"] != track["id"] + 1
        if not is_new and state["scan"] == track["last_scan"]:
            continue  # another charge state of a track that is done
        height, apex = track["intensity"], track["apex_intensity"]
        log_height = math.log(height)
        height_variance = shape.height_variance + shape.height_noise * min(typical / height, 5.0)
        if is_shown:
            log_sum += log_height
            features += 1
        state["scan"] = track["last_scan"]
        if is_new:
            _begin(state, track, height_variance, sd_s, shape)
            continue
        elapsed_s = max(track["last_rt_s"] - track["previous_rt_s"], 0.0)
        _filter(state, log_height, height_variance, elapsed_s, sd_s, shape)
        state["area"] += elapsed_s * (height + track["previous_intensity"]) / 2
        state["previous_purity"] = state["purity"]
        state["purity"] = 0.0
        if track["persistent"] and not state["passed"] and 2 * height < apex:
            state["passed"] = table[i]["just_passed"] = True
        if not state["measured"] and _shows_whole_peak(track, state):
            state["measured"] = True
            _learn_width(trend, state["area"], apex)
    if envelopes:
        _learn_intensity(trend, log_sum / max(features, 1), envelopes)


@long_step
def follow(elution: Followed, survey: PlainSurvey, table: Records) -> None:
    """Add a survey scan to its channel's tracks, and fill in their part of the table."""
    trend = elution.traces.trend[0]
    _learn_cycle(trend, survey.rt_s)
    retire_tracks(elution.tracking, survey.rt_s - GAP_SDS * trend["sd_s"])
    extend_tracks(elution.tracking, survey.found, survey.scan_index, survey.rt_s)
    _name_features(elution, table)
    _update_states(elution.traces, elution.shape, table)


@dataclass(eq=False)
class Elution:
    """What elutes in one channel: its tracks, its peak width, its cycle time and its usual signal."""

    tracking: Tracking
    states: Records
    trend: Records
    first_feature: int

    @classmethod
    def empty(
        cls, tolerance: Tolerance, peak_width_s: float, isotope_slack: int, first_feature: int
    ) -> "Elution":
        tracking = new_tracking(tolerance.ppm, max_gap=2, join_charges=True, isotope_slack=isotope_slack)
        trend = np.zeros(1, TREND)
        trend["sd_s"] = peak_width_s / FWHM_PER_SD
        trend["peaks_measured"] = PRIOR_PEAKS
        trend["last_rt_s"] = np.nan
        trend["run_intensity"] = 1.0
        return cls(tracking, np.zeros(len(tracking.tracks), STATE), trend, first_feature)

    def __post_init__(self) -> None:
        self.traces = Traces(self.tracking.slots, self.tracking.tracks, self.states, self.trend)
        self.followed = Followed(self.tracking, self.traces, Shape(), self.first_feature)

    def reserve(self, envelopes: int) -> None:
        """Call this before `follow`."""
        if (tracking := grown_for(self.tracking, envelopes)) is not self.tracking:
            new_states = np.zeros(len(tracking.tracks) - len(self.states), STATE)
            self.tracking, self.states = tracking, np.concatenate([self.states, new_states], dtype=STATE)
            self.__post_init__()
