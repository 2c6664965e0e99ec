"""Handlers, which react to a fragment scan, an identification or a run's end, and may return requests."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import ClassVar, Generic, TypeVar

from scanpilot.analyzers.search.match import Match
from scanpilot.analyzers.search.peptides.index import PeptideIndex
from scanpilot.analyzers.search.searcher import Searched
from scanpilot.method import Method
from scanpilot.request import Annotation, PeptideMatch, Request
from scanpilot.scan import Scan
from scanpilot.selection.extension import Extension
from scanpilot.selection.state.attempts import AttemptSpan

Item = TypeVar("Item")

# More scans than can wait for the analyzers.
MAX_AWAITING = 512


@dataclass(slots=True)
class FragmentScan:
    """`attempts` is None for a handler's own scan, and for any scan of a replay or a shadow run."""

    scan: Scan
    request: Request | None  # None for a scan of the instrument's own method
    slots: int
    channel_number: int | None
    attempts: AttemptSpan | None
    is_stale: bool  # it came too late for a request to be of use
    is_follow_up: bool = False  # it was triggered by another scan, whether by scanpilot or by the instrument

    @property
    def steers(self) -> bool:
        """Whether what it identifies may change the choice, as it may only while scanpilot is in control."""
        return bool(self.request or self.attempts)


@dataclass(slots=True)
class Identification:
    """The result of searching an MS2 scan for peptides or intact proteins. It may hold no match.

    The scan has no points. `wanted` are the accepted peptides, less any that an earlier handler took out.
    """

    of: FragmentScan
    annotation: Annotation
    wanted: list[PeptideMatch]

    def quantifiable(self) -> PeptideMatch | None:
        """Return the first wanted peptide with fragments that suit an MS3 scan."""
        return next(
            (each for each in self.wanted if self.annotation.notches_by_peptide.get(each.proforma)), None
        )


class MatchDetails(ABC):
    """What a handler needs to know of a match, and only the search's process can work out."""

    def __init__(self, method: Method, index: PeptideIndex) -> None:
        self.method, self.index = method, index

    @abstractmethod
    def add(self, annotation: Annotation, accepted: PeptideMatch, match: Match, searched: Searched) -> None:
        """Add to a scan's annotation, for one of its accepted matches."""


class Handler(Extension):
    """The engine numbers the requests that it returns, and holds them to the instrument's limits.

    One with a `trigger` counts toward the method's share of triggered scans, and never follows a follow-up.
    """

    match_details: ClassVar[type[MatchDetails] | None] = None

    def on_ms2(self, event: FragmentScan) -> Iterable[Request]:
        return ()

    def on_ms3(self, event: FragmentScan) -> Iterable[Request]:
        return ()

    def on_identification(self, event: Identification) -> Iterable[Request]:
        return ()

    def on_run_end(self) -> dict[str, float]:
        """Return figures for the run's summary. The instrument takes no request by now."""
        return {}


@dataclass(slots=True)
class Awaiting(Generic[Item]):
    """Holds a value for each MS2 scan until its identification arrives."""

    by_index: dict[int, Item] = field(default_factory=dict)

    def add(self, scan_index: int, item: Item) -> None:
        self.by_index.pop(scan_index, None)
        self.by_index[scan_index] = item
        if len(self.by_index) > MAX_AWAITING:
            del self.by_index[next(iter(self.by_index))]

    def find(self, scan_index: int) -> Item | None:
        """Identifications come in the order of their scans, so the earlier scans are forgotten."""
        while scan_index in self.by_index and (oldest := next(iter(self.by_index))) != scan_index:
            del self.by_index[oldest]
        return self.by_index.get(scan_index)
