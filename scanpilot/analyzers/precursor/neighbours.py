"""Pairing each MS2 scan with the analysed survey scans around it."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from scanpilot.analyzers.channels import ByChannel
from scanpilot.analyzers.envelopes.detector import Detector
from scanpilot.analyzers.envelopes.run_evidence import (
    NEIGHBOUR_CHANNELS,
    NEIGHBOUR_SCANS,
    Hindsight,
    RunEvidence,
    Sighting,
)
from scanpilot.analyzers.instruments import resolves_isotopes, tolerance_ppm
from scanpilot.analyzers.precursor.hypotheses import DetectedSurvey
from scanpilot.analyzers.precursor.parents import Origin, choose_parent, why_no_parent
from scanpilot.analyzers.signal.peaks import centroids
from scanpilot.method import Method
from scanpilot.scan import Scan

# The survey scans that are used on each side of an MS2 scan.
BEFORE, AFTER = 3, 2
KEPT_SURVEYS = BEFORE + AFTER + 3
# MS2 scans wait for the survey scans after them only while there are fewer than this many.
MAX_WAITING = 5000


class Surrounded(NamedTuple):
    """An MS2 scan with its survey scans: the arguments of `Refiner.refine`."""

    scan: Scan
    surveys: list[DetectedSurvey]
    parent: int  # the position in `surveys` of the one in which its precursor was seen
    tolerance_ppm: float
    why_none: str = ""  # if there are no `surveys`


class History:
    """The latest survey scans of one channel."""

    def __init__(self, first: Scan, method: Method) -> None:
        self.tolerance_ppm = tolerance_ppm(method, first.analyzer)
        self.count = 0  # of all its survey scans, kept or not
        self.kept: deque[Kept] = deque(maxlen=KEPT_SURVEYS)


class Kept(NamedTuple):
    serial: int  # counts the survey scans of all channels
    origin: Origin
    survey: Hindsight
    history: History

    @property
    def detected(self) -> DetectedSurvey:
        scan = self.survey.scan
        return DetectedSurvey(scan.mz, scan.intensity, self.survey.found, scan.index, scan.number)


@dataclass(slots=True)
class Waiting:
    scan: Scan
    parent: Kept | None
    surveys_before: int  # of the parent's channel

    @property
    def surveys_after(self) -> int:
        return self.parent.history.count - self.surveys_before if self.parent else 0


class Neighbours:
    def __init__(self, method: Method) -> None:
        self._method = method
        self._detector = Detector(method.detector)
        self._channels = ByChannel(lambda scan: History(scan, method))
        self._unresolved = ByChannel(lambda scan: None)
        self._kept: list[Kept] = []  # of all channels, oldest first
        self._count = 0
        self._evidence = RunEvidence.of(method, "off" if method.detector.neighbours == "off" else "overrule")
        self._latest: deque[Hindsight] = deque(maxlen=NEIGHBOUR_SCANS * NEIGHBOUR_CHANNELS)  # of any channel

    def add_survey(self, scan: Scan) -> Hindsight | None:
        mz, intensity = centroids(scan, self._method.peaks)
        if not resolves_isotopes(self._method.detector, scan.analyzer, mz):
            self._unresolved.of(scan)
            return None
        hints = self._evidence.hints(scan)
        found = self._evidence.detect(self._detector, scan, mz, intensity)
        survey = Hindsight(self._detector, replace(scan, mz=mz, intensity=intensity), hints, found)
        if self._evidence.uses_neighbours:
            sighting = Sighting.of(scan, found)
            for earlier in self._latest:
                earlier.add(sighting)
            self._latest.append(survey)
        history = self._channels.of(scan)
        history.kept.append(Kept(self._count, Origin(scan.channel, scan.native_id), survey, history))
        history.count += 1
        self._count += 1
        every = (kept for each in self._channels.states.values() for kept in each.kept)
        self._kept = sorted(every, key=lambda kept: kept.serial)
        return survey

    def around(self, scan: Scan) -> Surrounded:
        """Return an MS2 scan with the survey scans seen so far."""
        return self._surrounded(scan, _parent_among(self._kept, scan))

    def through(
        self, scans: Iterable[Scan], on_survey: Callable[[Hindsight], None] = lambda _: None
    ) -> Iterator[Surrounded]:
        """Yield a run's MS2 scans in order, each once the survey scans after it have come."""
        waiting: deque[Waiting] = deque()
        for scan in scans:
            if scan.is_survey:
                if survey := self.add_survey(scan):
                    on_survey(survey)
                    _adopt_orphans(self._kept[-1], waiting)
            elif scan.ms_level == 2:
                parent = _parent_among(self._kept, scan)
                waiting.append(Waiting(scan, parent, parent.history.count if parent else 0))
            # The newest survey scans must not push out those of a scan that waits behind a silent channel.
            is_overdue = scan.is_survey and any(each.surveys_after > AFTER + 1 for each in waiting)
            while waiting and (is_overdue or len(waiting) > MAX_WAITING or waiting[0].surveys_after >= AFTER):
                first = waiting.popleft()
                yield self._surrounded(first.scan, first.parent)
        for each in waiting:
            yield self._surrounded(each.scan, each.parent)

    def _surrounded(self, scan: Scan, parent: Kept | None) -> Surrounded:
        if parent is None:
            why_none = why_no_parent(scan, self._channels.states, self._unresolved.states)
            return Surrounded(scan, [], 0, 0.0, why_none)
        parent.survey.revise()
        channels = {kept.origin.channel for kept in parent.history.kept}
        covering = {channel for channel in channels if channel.covers(scan)}
        others = [kept for kept in parent.history.kept if kept.origin.channel in covering]
        before = [kept for kept in others if kept.serial < parent.serial][1 - BEFORE :]
        after = [kept for kept in others if kept.serial > parent.serial][:AFTER]
        channel = parent.origin.channel
        if not channel.shares_ions_with(scan.channel):
            # What the scan leaves unsaid, its parent tells.
            scan = replace(scan, polarity=channel.polarity, faims_cv=scan.faims_cv or channel.faims_cv)
        surveys = [kept.detected for kept in (*before, parent, *after)]
        return Surrounded(scan, surveys, len(before), parent.history.tolerance_ppm)


def _parent_among(kept: list[Kept], scan: Scan) -> Kept | None:
    at = choose_parent(scan, [each.origin for each in kept])
    return None if at is None else kept[at]


def _adopt_orphans(newest: Kept, waiting: Iterable[Waiting]) -> None:
    """A scan with no parent before it takes the first one after it."""
    for each in waiting:
        if each.parent is None and _parent_among([newest], each.scan):
            each.parent = newest
            each.surveys_before = newest.history.count - 1
