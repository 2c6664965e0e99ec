"""Pairing each MS2 scan with the analysed survey scans around it."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from scanpilot.analyzers.channels import ByChannel
from scanpilot.analyzers.detector import Detector
from scanpilot.analyzers.hypotheses import DetectedSurvey
from scanpilot.analyzers.instruments import resolves_isotopes, tolerance_ppm
from scanpilot.analyzers.peaks import centroids
from scanpilot.analyzers.run_evidence import (
    NEIGHBOUR_CHANNELS,
    NEIGHBOUR_SCANS,
    Hindsight,
    RunEvidence,
    Sighting,
)
from scanpilot.method import Method
from scanpilot.scan import Scan

# The survey scans that are used on each side of an MS2 scan.
BEFORE, AFTER = 3, 2
# MS2 scans wait for the survey scans after them only while there are fewer than this many.
MAX_WAITING = 5000


class Surrounded(NamedTuple):
    """An MS2 scan with its survey scans: the arguments of `Refiner.refine`."""

    scan: Scan
    surveys: list[DetectedSurvey]
    parent: int  # the position in `surveys` of the last one before the scan
    tolerance_ppm: float


class Waiting(NamedTuple):
    scan: Scan
    surveys_before: int


class History:
    """The latest survey scans of one channel."""

    def __init__(self, first: Scan, method: Method) -> None:
        self.channel = first.channel
        self.tolerance_ppm = tolerance_ppm(method, first.analyzer)
        self.count = 0  # of all its survey scans, kept or not
        self.surveys: deque[Hindsight] = deque(maxlen=BEFORE + AFTER + 3)


class Neighbours:
    def __init__(self, method: Method) -> None:
        self._method = method
        self._detector = Detector(method.detector)
        self._channels = ByChannel(lambda scan: History(scan, method))
        self._evidence = RunEvidence(method)
        self._latest: deque[Hindsight] = deque(maxlen=NEIGHBOUR_SCANS * NEIGHBOUR_CHANNELS)  # of any channel

    def add_survey(self, scan: Scan) -> Hindsight | None:
        mz, intensity = centroids(scan, self._method.peaks)
        if not resolves_isotopes(self._method.detector, scan.analyzer, mz):
            return None
        hints = self._evidence.hints(scan)
        found = self._evidence.detect(self._detector, scan, mz, intensity)
        survey = Hindsight(self._detector, replace(scan, mz=mz, intensity=intensity), hints, found)
        if self._evidence.uses_neighbours:
            for earlier in self._latest:
                earlier.add(Sighting.of(scan, found))
            self._latest.append(survey)
        history = self._channels.of(scan)
        history.surveys.append(survey)
        history.count += 1
        return survey

    def around(self, scan: Scan, surveys_before: int | None = None) -> Surrounded:
        """Return an MS2 scan with the survey scans seen so far, `surveys_before` of which came before it."""
        if not (history := self._history(scan)):
            return Surrounded(scan, [], 0, 0.0)
        if surveys_before is None:
            surveys_before = history.count
        kept = list(history.surveys)
        dropped = history.count - len(kept)
        parent = min(max(surveys_before - 1 - dropped, 0), len(kept) - 1)
        start = max(parent + 1 - BEFORE, 0)
        kept[parent].revise()
        surveys = [
            DetectedSurvey(each.scan.mz, each.scan.intensity, each.found)
            for each in kept[start : parent + 1 + AFTER]
        ]
        return Surrounded(scan, surveys, parent - start, history.tolerance_ppm)

    def through(self, scans: Iterable[Scan]) -> Iterator[Surrounded]:
        """Yield a run's MS2 scans in order, each once the survey scans after it have come."""
        waiting: deque[Waiting] = deque()
        for scan in scans:
            if scan.is_survey:
                self.add_survey(scan)
            elif scan.ms_level == 2:
                waiting.append(Waiting(scan, self._surveys_so_far(scan)))
            # The newest survey scans must not push out those of a scan that waits behind a silent channel.
            is_overdue = scan.is_survey and any(self._surveys_after(each) > AFTER + 1 for each in waiting)
            while waiting and (
                is_overdue or len(waiting) > MAX_WAITING or self._surveys_after(waiting[0]) >= AFTER
            ):
                yield self.around(*waiting.popleft())
        for each in waiting:
            yield self.around(*each)

    def _history(self, scan: Scan) -> History | None:
        for history in reversed(self._channels.states.values()):
            if history.channel.holds(scan):
                return history
        return None

    def _surveys_so_far(self, scan: Scan) -> int:
        return history.count if (history := self._history(scan)) else 0

    def _surveys_after(self, waiting: Waiting) -> int:
        return self._surveys_so_far(waiting.scan) - waiting.surveys_before
