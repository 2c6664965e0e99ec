"""The top of each searched precursor's elution peak."""

from collections import deque
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.channels import ByChannel
from scanpilot.analyzers.envelopes.run_evidence import Hindsight
from scanpilot.analyzers.instruments import tolerance_ppm
from scanpilot.analyzers.precursor.neighbours import KEPT_SURVEYS
from scanpilot.analyzers.search.precursors import PrecursorIon
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.analyzers.tracking import TRACK, Records, Tracker
from scanpilot.method import Method
from scanpilot.scan import ISOTOPE_STEP_DA, Scan

# A faint precursor goes undetected in a few survey scans in a row, and is still one elution peak.
MAX_GAP = 3
# The fragments may show that the detector took another isotope for the monoisotopic one.
ISOTOPE_SLIPS = (0, 1, -1)


class Apex(NamedTuple):
    intensity: float
    rt_s: float


class Elutions:
    """The elution peaks of one scan type."""

    def __init__(self, method: Method, first: Scan) -> None:
        ppm = tolerance_ppm(method, first.analyzer)
        self._tolerance = Tolerance.of_ppm(ppm)
        self._tracker = Tracker(ppm, MAX_GAP)
        self._unsettled: deque[Hindsight] = deque()  # their envelopes may still be revised
        self._ended = [np.zeros(0, TRACK)]
        self._times_s: list[float] = []

    def add(self, survey: Hindsight) -> None:
        self._times_s.append(survey.scan.rt_s)
        self._unsettled.append(survey)
        if len(self._unsettled) > KEPT_SURVEYS:
            self._track_oldest()

    def _track_oldest(self) -> None:
        survey = self._unsettled.popleft()
        self._tracker.update(survey.found, survey.scan.index, survey.scan.rt_s)
        self._ended.append(self._tracker.ended)

    def finish(self) -> None:
        while self._unsettled:
            self._track_oldest()
        tracks = np.concatenate([*self._ended, self._tracker.finish()])
        self._by_mass: Records = tracks[np.argsort(tracks["mass"])]
        self._masses = self._by_mass["mass"].copy()
        self._slack_s = MAX_GAP * float(np.median(np.diff(self._times_s))) if self._times_s[1:] else np.inf

    def apex(self, ion: PrecursorIon, rt_s: float) -> Apex | None:
        """Return that of the peak nearest to a time, once the run is finished."""
        for slip in ISOTOPE_SLIPS:
            low, high = self._masses.searchsorted(
                self._tolerance.bounds(ion.mono_mass + slip * ISOTOPE_STEP_DA)
            )
            tracks = self._by_mass[low:high]
            tracks = tracks[tracks["charge"] == ion.charge]
            apart_s = np.maximum(tracks["first_rt_s"] - rt_s, rt_s - tracks["last_rt_s"])
            if len(tracks) and apart_s.min() <= self._slack_s:
                nearest = tracks[apart_s.argmin()]
                return Apex(float(nearest["apex_intensity"]), float(nearest["apex_rt_s"]))
            if not ion.confidence:
                break
        return None


class RunElutions(ByChannel[Elutions]):
    def __init__(self, method: Method) -> None:
        super().__init__(lambda first: Elutions(method, first))

    def add(self, survey: Hindsight) -> None:
        self.of(survey.scan).add(survey)

    def finish(self) -> None:
        for elutions in self.states.values():
            elutions.finish()
