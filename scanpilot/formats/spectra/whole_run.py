"""Corrections that need all the scans of a file: lock-mass functions, scan numbers and profile mode."""

import logging
import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scanpilot.analyzers.signal.grid import GridCount, count_on_grid, runs_claim
from scanpilot.scan import Analyzer, Channel, Ints, Scan

log = logging.getLogger(__name__)

WATERS_FUNCTION = re.compile(r"\bfunction=(\d{1,4})\b")
FRAME = re.compile(r"\bframe=\d+")
# Of each kind of scan the points are looked at in the first so many, and then in every so many.
FIRST_LOOKS, LOOK_EVERY = 20, 100


# Scans of one level, analyzer, zoom and claim are all stored in one way: as profiles, or as centroids.
Kind = tuple[int, Analyzer | None, bool, bool | None]
kind_of: Callable[[Scan], Kind] = attrgetter("ms_level", "analyzer", "zoom", "centroided")


@dataclass(slots=True)
class Storage:
    scans: int = 0
    points: GridCount = GridCount(0, 0, 0)  # noqa: RUF009 (a tuple)


@dataclass(slots=True)
class Function:
    """The MS1 scans of one of a Waters method's functions."""

    channel: Channel
    first_rt_s: float
    last_rt_s: float
    scans: int = 0

    def is_reference_of(self, other: "Function", is_last: bool) -> bool:
        """A lock mass is the last function, and seldom scanned. Its range may be the survey's, or not."""
        is_alongside = self.first_rt_s <= other.last_rt_s and other.first_rt_s <= self.last_rt_s
        is_seldom = is_last and 2 * self.scans <= other.scans
        # In a short run, the one lock scan may come before the first survey scan or after the last.
        if is_seldom and self.scans == 1:
            return True
        return is_alongside and (is_seldom or self.channel.matches(other.channel))


def function_of(scan: Scan) -> int | None:
    found = WATERS_FUNCTION.search(scan.native_id or "")
    return int(found[1]) if found else None


class Corrections(NamedTuple):
    claims: dict[Kind, bool | None]
    reference_functions: set[int]
    numbers: dict[int, int]  # by index

    def applied(self, scan: Scan) -> Scan:
        changes: dict[str, Any] = {}
        if self.claims and kind_of(scan) in self.claims:
            changes["centroided"] = self.claims[kind_of(scan)]
        if self.reference_functions and function_of(scan) in self.reference_functions:
            changes["calibration"] = True
        if scan.index in self.numbers:
            changes["number"] = self.numbers[scan.index]
        return replace(scan, **changes) if changes else scan


class Census:
    """Takes every scan of a file in a first pass, and then corrects them."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._storage: defaultdict[Kind, Storage] = defaultdict(Storage)
        self._functions: dict[int, Function] = {}
        self._last_function = 0
        self.functions = array("H")  # of each scan, or 0
        self._identities = array("q")  # each scan's index, number and fingerprint

    def add(self, scan: Scan) -> None:
        storage = self._storage[kind_of(scan)]
        if (storage.scans < FIRST_LOOKS or storage.scans % LOOK_EVERY == 0) and not scan.mobility_frame:
            storage.points = storage.points.plus(count_on_grid(scan.mz, scan.intensity))
        storage.scans += 1
        self.functions.append(function := function_of(scan) or 0)
        if function:
            self._add_to_function(function, scan)
        fingerprint = hash((scan.rt_s, len(scan.mz), scan.mz.item(-1) if len(scan.mz) else None))
        self._identities.extend((scan.index, scan.number or 0, fingerprint))

    def _add_to_function(self, number: int, scan: Scan) -> None:
        self._last_function = max(self._last_function, number)
        if scan.is_survey:
            function = self._functions.setdefault(number, Function(scan.channel, scan.rt_s, scan.rt_s))
            function.first_rt_s = min(function.first_rt_s, scan.rt_s)
            function.last_rt_s = max(function.last_rt_s, scan.rt_s)
            function.scans += 1

    def _reference_functions(self) -> set[int]:
        """Return the MS1 functions that show a lock mass, or the fragments of all ions, beside a survey."""
        return {
            number
            for number, function in self._functions.items()
            for earlier, survey in self._functions.items()
            if earlier < number and function.is_reference_of(survey, number == self._last_function)
        }

    def _new_numbers(self) -> dict[int, int]:
        """Number anew each spectrum whose number another had first. One listed twice is not another."""
        identities: Ints = np.frombuffer(self._identities, np.int64).reshape(-1, 3)
        numbers, counts = np.unique(identities[:, 1], return_counts=True)
        first_holders: dict[int, int] = {}
        given: dict[tuple[int, int], int] = {}
        by_index = {}
        for index, number, fingerprint in identities[np.isin(identities[:, 1], numbers[counts > 1])].tolist():
            if first_holders.setdefault(number, fingerprint) != fingerprint:
                by_index[index] = given.setdefault((number, fingerprint), int(numbers[-1]) + 1 + len(given))
        if given:
            log.warning(
                "%s: %d spectra repeat the scan number of another, and are numbered from %d on",
                self._path,
                len(given),
                numbers[-1] + 1,
            )
        return by_index

    def corrections(self) -> Corrections:
        claims = {kind: runs_claim(each.points, kind[-1]) for kind, each in self._storage.items()}
        changed = {kind: claim for kind, claim in claims.items() if claim != kind[-1]}
        return Corrections(changed, self._reference_functions(), self._new_numbers())


def _frame_of(scan: Scan) -> object:
    """Return what the mobility scans of a frame share: its number in their ids, or else its time."""
    if not (scan.mobility_frame and scan.ms_level == 1):
        return None
    frame = FRAME.search(scan.native_id or "")
    return frame[0] if frame else scan.rt_s, scan.channel, function_of(scan)


def with_whole_frames(scans: Iterable[Scan]) -> Iterator[Scan]:
    """Join the MS1 spectra that are the mobility scans of one frame. It takes the first one's place.

    Any other scan is passed on without waiting for the next.
    """
    for frame, group in groupby(scans, _frame_of):
        if frame is None:
            yield from group
            continue
        first, *others = group
        if others:
            mz = np.concatenate([each.mz for each in (first, *others)])
            intensity = np.concatenate([each.intensity for each in (first, *others)])
            first = replace(first, mz=mz, intensity=intensity)
        yield first
