"""Pairing each MS2 scan with the analysed survey scans around it."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from scanpilot.analyzers.channels import ByChannel
from scanpilot.analyzers.detector import Detector
from scanpilot.analyzers.instruments import resolves_isotopes, tolerance_ppm
from scanpilot.analyzers.peaks import centroids
from scanpilot.analyzers.precursor import SurveyScan
from scanpilot.method import Method
from scanpilot.scan import Scan

BEFORE, AFTER = 3, 2
# MS2 scans wait for the survey scans after them only while there are fewer than this many.
MAX_WAITING = 5000


class Surrounded(NamedTuple):
    scan: Scan
    surveys: list[SurveyScan]
    parent: int
    tolerance_ppm: float


class History:
    """The latest survey scans of one channel."""

    def __init__(self, first: Scan, tolerance: float) -> None:
        self.first, self.tolerance_ppm, self.count = first.channel, tolerance, 0
        self.surveys: deque[SurveyScan] = deque(maxlen=BEFORE + AFTER + 3)


class Neighbours:
    def __init__(self, method: Method) -> None:
        self._method, self._detector = method, Detector(method.detector)
        self._channels = ByChannel(lambda scan: History(scan, tolerance_ppm(method, scan.analyzer)))

    def add_survey(self, scan: Scan) -> None:
        mz, intensity = centroids(scan, self._method.peaks)
        if resolves_isotopes(self._method.detector, scan.analyzer, mz):
            history = self._channels.of(scan)
            history.surveys.append(
                SurveyScan(mz, intensity, self._detector.detect(mz, intensity, scan.polarity, scan.analyzer))
            )
            history.count += 1

    def _history(self, scan: Scan) -> History | None:
        return next(
            (history for history in reversed(self._channels.states.values()) if history.first.holds(scan)),
            None,
        )

    def around(self, scan: Scan, surveys_before: int | None = None) -> Surrounded:
        """Return an MS2 scan with the survey scans seen so far, `surveys_before` of which came before it."""
        if not (history := self._history(scan)):
            return Surrounded(scan, [], 0, 0.0)
        dropped = history.count - len(history.surveys)
        parent = min(
            max((history.count if surveys_before is None else surveys_before) - 1 - dropped, 0),
            len(history.surveys) - 1,
        )
        start = max(parent + 1 - BEFORE, 0)
        return Surrounded(
            scan, list(history.surveys)[start : parent + 1 + AFTER], parent - start, history.tolerance_ppm
        )

    def through(self, scans: Iterable[Scan]) -> Iterator[Surrounded]:
        """Yield a run's MS2 scans in order, each once the survey scans after it have come."""
        waiting: deque[tuple[Scan, int]] = deque()

        def surveys_so_far(scan: Scan) -> int:
            return history.count if (history := self._history(scan)) else 0

        for scan in scans:
            if scan.is_survey:
                self.add_survey(scan)
            elif scan.ms_level == 2:
                waiting.append((scan, surveys_so_far(scan)))
            # The newest survey scans must not push out those of a scan that waits behind a silent channel.
            overdue = scan.is_survey and any(
                surveys_so_far(other) > before + AFTER + 1 for other, before in waiting
            )
            while waiting and (
                overdue
                or len(waiting) > MAX_WAITING
                or surveys_so_far(waiting[0][0]) >= waiting[0][1] + AFTER
            ):
                yield self.around(*waiting.popleft())
        yield from (self.around(*entry) for entry in waiting)
