"""Where each feature is on its elution peak, and how wide the run's peaks are.

The log of a Gaussian peak is a parabola: its slope falls by 1/sd^2 each second and is zero at the
apex. A Kalman filter follows each track's log height and slope under that law.
"""

import math
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.envelopes import Envelopes, is_vouched
from scanpilot.analyzers.identifiability import RunIntensity
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.analyzers.tracking import Records, Tracker
from scanpilot.scan import Flags, Floats, Ints
from scanpilot.selection.tries import LISTED_COUNTS

FWHM_PER_SD = 2.355
# A track that began and has ended below this share of its apex shows a whole peak.
FOOT_SHARE = 0.4
# Such a track still lacks both feet, and noise raises its apex: it shows this much of a Gaussian's area.
SEEN_AREA_SHARE = 0.82
# The first guess at the width counts as this many peaks, and the estimate follows at most this many.
PRIOR_PEAKS, REMEMBERED_PEAKS = 4, 100
# A track outlives its last sighting by this many sd, so that a flickering ion stays one feature.
GAP_SDS = 4.0
# The weight of the newest cycle's length, and what remains of the usual signal from scan to scan.
CYCLE_WEIGHT = 0.3
INTENSITY_MEMORY = 0.95

STATE = np.dtype(
    [
        *[(name, "i8") for name in ("id", "scan", "tries", "tries_this_peak")],
        *[(name, "f8") for name in ("level", "slope", "level_variance", "covariance", "slope_variance")],
        *[(name, "f8") for name in ("area", "first_intensity", "purity", "previous_purity")],
        # The best try so far: the track's height then, and the chance that it gave an identification.
        *[(name, "f8") for name in ("tried_intensity", "tried_chance")],
        *[(name, "?") for name in ("measured", "passed")],
        # By the live search: whether any try identified it, and whether the latest is known not to have.
        *[(name, "?") for name in ("identified", "missed")],
        # Our tries at it as a listed ion, and its height at the latest.
        ("listed_tries", "i2", (LISTED_COUNTS,)),
        ("listed_intensity", "f4", (LISTED_COUNTS,)),
    ],
    align=True,
)


class Shape(NamedTuple):
    """What is assumed of elution peaks. See benchmarks/tune_smart.py."""

    # The variance of a log height from scan to scan: a constant, and a part over the relative height.
    height_variance: float = 0.02
    height_noise: float = 0.013
    # A peak is usually first seen this many sd before its apex, give or take so many.
    first_lead: float = 1.8
    first_lead_sd: float = 1.0
    # How freely real peaks depart from the Gaussian: the variance that the lead gains in one sd of time.
    freedom: float = 1.0


class Traces(NamedTuple):
    """The elution of one scan's envelopes. `row` gives each one's place in `tracks` and `states`."""

    row: Ints
    tracks: Records
    states: Records
    just_passed: Ints  # the envelopes whose tracks have now fallen to half of their apex
    sd_s: float
    cycle_s: float
    typical_intensity: float  # of a feature, of late
    run_intensity: float  # and over the whole run so far


class Progress(NamedTuple):
    """What one scan showed of the peaks."""

    log_sds: Floats  # of those that it completed
    just_passed: Ints
    mean_log_height: float


@step
def _filter(
    state: Records, log_height: float, height_variance: float, elapsed_s: float, sd_s: float, shape: Shape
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
def _begin(state: Records, track: Records, height_variance: float, sd_s: float, shape: Shape) -> None:
    state["id"] = track["id"] + 1
    state["level"] = np.log(track["intensity"])
    state["level_variance"] = height_variance
    state["covariance"] = 0.0
    state["slope"] = shape.first_lead / sd_s
    state["slope_variance"] = (shape.first_lead_sd / sd_s) ** 2
    state["area"] = 0.0
    state["first_intensity"] = track["intensity"]
    state["measured"] = state["passed"] = False
    for at in range(LISTED_COUNTS):
        state["listed_tries"][at] = 0
        state["listed_intensity"][at] = 0.0
    state["identified"] = state["missed"] = False
    state["purity"] = state["previous_purity"] = 0.0
    state["tries"] = state["tries_this_peak"] = 0
    state["tried_intensity"] = state["tried_chance"] = 0.0


@step
def _shows_whole_peak(track: Records, state: Records) -> bool:
    feet = max(track["intensity"], track["previous_intensity"], state["first_intensity"])
    return bool(track["persistent"] and feet < FOOT_SHARE * track["apex_intensity"] and state["area"] > 0)


@kernel
def _follow(
    tracks: Records,
    states: Records,
    rows: Ints,
    vouched: Flags,
    sd_s: float,
    typical_intensity: float,
    shape: Shape,
) -> Progress:
    """Update the states of one scan's tracks."""
    log_sds, passed = np.empty(len(rows)), np.empty(len(rows), np.int64)
    sd_count = passed_count = seen = 0
    log_sum = 0.0
    for i in range(len(rows)):
        track, state = tracks[rows[i]], states[rows[i]]
        is_new = state["id"] != track["id"] + 1
        if not is_new and state["scan"] == track["last_scan"]:
            continue  # another charge state of a track that is done
        height = track["intensity"]
        height_variance = shape.height_variance + shape.height_noise * min(typical_intensity / height, 5.0)
        # The chance models count signal in units of the features that a scan shows by itself.
        if not vouched[i]:
            log_sum += np.log(height)
            seen += 1
        state["scan"] = track["last_scan"]
        if is_new:
            _begin(state, track, height_variance, sd_s, shape)
            continue
        elapsed_s = max(track["last_rt_s"] - track["previous_rt_s"], 0.0)
        _filter(state, np.log(height), height_variance, elapsed_s, sd_s, shape)
        state["area"] += elapsed_s * (height + track["previous_intensity"]) / 2
        state["previous_purity"] = state["purity"]
        state["purity"] = 0.0
        apex = track["apex_intensity"]
        if track["persistent"] and not state["passed"] and 2 * height < apex:
            state["passed"] = True
            passed[passed_count] = i
            passed_count += 1
        if not state["measured"] and _shows_whole_peak(track, state):
            state["measured"] = True
            log_sds[sd_count] = np.log(state["area"] / (SEEN_AREA_SHARE * apex * np.sqrt(2 * np.pi)))
            sd_count += 1
    return Progress(log_sds[:sd_count], passed[:passed_count], log_sum / max(seen, 1))


class Elution:
    """What elutes in one channel: its tracks, its peak width, its cycle time and its usual signal."""

    def __init__(self, tolerance: Tolerance, peak_width_s: float, isotope_slack: int) -> None:
        self.tracker = Tracker(tolerance.ppm, max_gap=2, join_charges=True, isotope_slack=isotope_slack)
        self.states: Records = np.zeros(len(self.tracker.tracks), STATE)
        self.sd_s = peak_width_s / FWHM_PER_SD
        self.shape = Shape()
        self._peaks_measured = PRIOR_PEAKS
        self._cycle_s = 0.0
        self._last_rt_s = np.nan
        self._log_intensity = 0.0
        self._intensity_weight = 0.0
        self._run_intensity = RunIntensity()

    def update(self, found: Envelopes, index: int, rt_s: float) -> Traces:
        self._learn_cycle(rt_s)
        self.tracker.max_gap_s = GAP_SDS * self.sd_s
        rows = self.tracker.update(found, index, rt_s)
        if (missing := len(self.tracker.tracks) - len(self.states)) > 0:
            self.states = np.concatenate([self.states, np.zeros(missing, STATE)], dtype=STATE)
        vouched = is_vouched(found)
        progress = _follow(
            self.tracker.tracks,
            self.states,
            rows,
            vouched,
            self.sd_s,
            math.exp(self._log_intensity),
            self.shape,
        )
        self._learn_width(progress.log_sds)
        if count := len(found) - int(np.count_nonzero(vouched)):
            self._intensity_weight = INTENSITY_MEMORY * self._intensity_weight + count
            surprise = progress.mean_log_height - self._log_intensity
            self._log_intensity += surprise * count / self._intensity_weight
            self._run_intensity.add(progress.mean_log_height, count)
        return Traces(
            row=rows,
            tracks=self.tracker.tracks,
            states=self.states,
            just_passed=progress.just_passed,
            sd_s=self.sd_s,
            cycle_s=self._cycle_s,
            typical_intensity=math.exp(self._log_intensity),
            run_intensity=self._run_intensity.typical,
        )

    def _learn_cycle(self, rt_s: float) -> None:
        elapsed_s = rt_s - self._last_rt_s
        if elapsed_s > 0:
            self._cycle_s += (elapsed_s - self._cycle_s) * (CYCLE_WEIGHT if self._cycle_s else 1)
        self._last_rt_s = rt_s

    def _learn_width(self, log_sds: Floats) -> None:
        for log_sd in log_sds.tolist():
            self._peaks_measured = min(self._peaks_measured + 1, REMEMBERED_PEAKS)
            surprise = min(max(log_sd - math.log(self.sd_s), -1), 1)
            self.sd_s *= math.exp(surprise / self._peaks_measured)
