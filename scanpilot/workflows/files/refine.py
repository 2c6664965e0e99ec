"""The corrected precursors of a whole run."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.precursor.correction import (
    SAME_WINDOW_MZ,
    Candidate,
    Refinement,
    Refiner,
    isolated,
    with_precursor,
)
from scanpilot.analyzers.precursor.follow_ups import RecentScans
from scanpilot.analyzers.precursor.neighbours import Neighbours
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.errors import InputError
from scanpilot.formats.endings import ending_of
from scanpilot.formats.results.folder import REFINED
from scanpilot.formats.spectra.runs import RecordedRun
from scanpilot.formats.spectra.writer import number_of
from scanpilot.journal.missing import missing_from, statement, warn_if_incomplete
from scanpilot.journal.reader import Journal
from scanpilot.method import Method
from scanpilot.request import Companion, Request
from scanpilot.scan import Scan
from scanpilot.workflows.files.batch import OnScan, Outputs
from scanpilot.workflows.files.refine_output import COLUMNS as COLUMNS
from scanpilot.workflows.files.refine_output import (
    PEAK_LISTS,
    RefinedScan,
    writing_peak_list,
    writing_refinements,
)

log = logging.getLogger(__name__)

NO_PRECURSOR = "MS2 scans that record no precursor"
SAME_PRECURSOR = Tolerance.of_ppm(20)
ON_ISOTOPE = (
    "The instrument's file can be searched as it is, with isotope errors of 0 to 3 allowed. Refining adds "
    "the co-isolated peptides."
)
OFF_ISOTOPE = (
    "The instrument records a window's centre as its precursor, and this method's often lie on no isotope. "
    "Its file must not be searched as it is."
)
# A file's clock and the stream's may differ by this much.
CLOCK_SLACK_S = 1.0


class RequestFinder:
    """Joins a journal's requests to the scans that they produced, each at most once.

    The echo that the instrument gave with a scan number decides. Without one, it is the oldest
    request for that window that was open at the time.
    """

    def __init__(self, journal_path: Path) -> None:
        with Journal(journal_path) as journal:
            warn_if_incomplete(
                journal, "A scan whose request is missing is refined from the survey scans alone."
            )
            if not journal.was_in_control():
                log.warning(
                    "%s: no scan echoed a request, so requests are joined by window and time alone. "
                    "Leave out the journal if it is of a replay, whose requests never ran",
                    journal_path,
                )
            self._echoes = dict(
                journal.database.execute(
                    "SELECT json_extract(header, '$.number'), request_id FROM scans WHERE request_id AND "
                    "ms_level = 2"
                )
            )
            made = [(rt_s, request) for rt_s, request in journal.acquired_requests() if request.kind == "ms2"]
        self._requests: list[Request] = [request for _, request in made]
        self._ids = np.array([request.id for request in self._requests], np.int64)
        self._center_mz = np.array([request.isolation_mz for request in self._requests], float)
        self._start_s = np.array([rt_s for rt_s, _ in made], float) - CLOCK_SLACK_S
        self._end_s = np.array([request.expires_rt_s for request in self._requests], float) + CLOCK_SLACK_S
        self._is_free = np.ones(len(made), bool)

    def take(self, scan: Scan) -> Request | None:
        if not (scan.precursor and scan.precursor.center_mz):
            return None
        same_window = self._is_free & (np.abs(self._center_mz - scan.precursor.center_mz) < SAME_WINDOW_MZ)
        echoed = same_window & (self._ids == self._echoes.get(scan.number, -1))
        in_time = same_window & (self._start_s <= scan.rt_s) & (scan.rt_s <= self._end_s)
        fitting = echoed if echoed.any() else in_time
        if not fitting.any():
            return None
        oldest = int(fitting.argmax())
        self._is_free[oldest] = False
        return self._requests[oldest]


class RefineTally(NamedTuple):
    by_quality: Counter[str]  # scans whose window holds zero, one or several envelopes
    unknown: int  # scans for which no precursor is listed
    joined: int | None  # scans that a journal's request produced; None without a journal
    left_out: Counter[str]  # the fragment scans that the output lacks, by kind
    follow_ups: int = 0  # scans that repeat the window of another with another activation


def _with_all_that_was_meant(refinement: Refinement, request: Request) -> Refinement:
    """List every precursor that a request was meant to isolate. One that only it names has no probability."""
    if not (request.mono_mass and request.charge):
        return refinement
    meant = [
        Companion(request.mono_mass, request.charge, request.peptide, request.purity),
        *request.companions,
    ]
    listed = list(refinement.listed)
    for ion in meant:
        if not any(
            each.charge == ion.charge
            and abs(each.mono_mass - ion.mono_mass) <= SAME_PRECURSOR.at(ion.mono_mass)
            for each in listed
        ):
            listed.append(Candidate(ion.mono_mass, ion.charge, 0.0, ion.purity))
    return refinement._replace(listed=tuple(listed), note=refinement.note if refinement.listed else "")


def _refined(
    scans: Iterable[Scan], method: Method, request_of: Callable[[Scan], Request | None]
) -> Iterator[RefinedScan]:
    requests: dict[int, Request] = {}

    def joined() -> Iterator[Scan]:
        for scan in scans:
            if scan.ms_level == 2 and (request := request_of(scan)):
                requests[request.id] = request
                scan = replace(scan, request_id=request.id)
                if request.mono_mass and request.charge:
                    scan = with_precursor(scan, request.mono_mass, request.charge, request.isolation_mz)
            yield scan

    refiner, recent = Refiner(method), RecentScans()
    for surrounded in Neighbours(method).through(joined()):
        refinement = refiner.refine(*surrounded)
        if request := requests.pop(surrounded.scan.request_id or 0, None):
            refinement = _with_all_that_was_meant(refinement, request)
        parent = surrounded.surveys[surrounded.parent] if surrounded.surveys else None
        yield RefinedScan(surrounded.scan, refinement, parent, recent.followed_by_scan(surrounded.scan))


def needs_refining(journal: Journal) -> bool:
    return journal.was_in_control() and journal.method.detector.solver != "tact"


def search_advice(folder: Path) -> str:
    """Return how to search the run in a results folder, or "" if the instrument's file needs nothing."""
    with Journal(folder) as journal:
        if not needs_refining(journal):
            return ""
        is_whole, fact = (
            not missing_from(journal),
            ON_ISOTOPE if journal.was_centred_on_isotopes else OFF_ISOTOPE,
        )
    refining = f"pass the instrument's file through `scanpilot refine --journal {folder}`"
    if not (folder / REFINED).exists():
        return f"{fact} To refine it, {refining}."
    if is_whole:
        return f"{fact} Refined spectra are in {folder / REFINED}; for an mzML file, {refining}."
    return f"{fact} {folder / REFINED} may lack scans, so {refining}."


def write_refined_scans(folder: Path) -> bool:
    """If scanpilot controlled the run in a results folder, write its MS2 scans for a search engine."""
    with Journal(folder) as journal:
        if not needs_refining(journal):
            return False
        requests = {
            request.id: request for answer in journal.deciding_answers() for request in answer.requests
        }
        scans = (scan for _, scan in journal.scans())
        name = journal.meta.get("name") or "run"
        largest = max((number_of(scan) for _, scan in journal.scans(with_points=False)), default=0)
        remark = statement(missing_from(journal))
        with writing_peak_list(
            folder / REFINED, name, journal.method, largest_number=largest, mgf_remark=remark
        ) as write:
            for refined in _refined(
                scans, journal.method, lambda scan: requests.pop(scan.request_id or 0, None)
            ):
                write(refined)
    return True


def _left_out(scan: Scan, ending: str) -> str | None:
    """Name the kind of a fragment scan that an output has no place for."""
    if ending == ".mzml":
        return None
    if scan.ms_level > 2:
        return f"MS{scan.ms_level} scans"
    if scan.ms_level == 2 and ending in PEAK_LISTS and not isolated(scan):
        return NO_PRECURSOR
    return None


def left_out_notice(left_out: Counter[str]) -> str:
    kinds = " and ".join(f"{kind} ({count:,})" for kind, count in left_out.items())
    return f"This format leaves out the run's {kinds}; an output that ends in .mzML keeps them"


def refine_run(
    run: RecordedRun,
    outputs: Outputs,
    on_scan: OnScan,
    *,
    method: Method,
    journal: Path | None = None,
    best_only: bool = False,
    on_refined: Callable[[RefinedScan], None] = lambda _: None,
) -> RefineTally:
    """The one output may be None, where `on_refined` takes the results."""
    (output,) = outputs
    ending = ending_of(output) if output else ""
    request_of = RequestFinder(journal).take if journal else lambda _: None
    by_quality: Counter[str] = Counter()
    left_out: Counter[str] = Counter()
    unknown = joined = follow_ups = 0

    def counted() -> Iterator[Scan]:
        for scan in run.each(on_scan):
            if kind := _left_out(scan, ending):
                left_out[kind] += 1
            yield scan

    writing = writing_refinements(output, run, method, best_only) if output else nullcontext(None)
    with writing as write:
        for refined in _refined(counted(), method, request_of):
            if write:
                write(refined)
            on_refined(refined)
            by_quality[refined.refinement.quality] += 1
            follow_ups += refined.follows is not None
            if not refined.refinement.listed:
                unknown += 1
            if refined.scan.request_id is not None:
                joined += 1
        if not by_quality:
            raise InputError(f"{run.path}: none of its {len(run)} spectra is an MS2 scan")
        if ending in PEAK_LISTS and left_out[NO_PRECURSOR] == by_quality.total():
            raise InputError(
                f"{run.path}: none of its {by_quality.total()} MS2 scans records a precursor's m/z"
            )
    return RefineTally(by_quality, unknown, joined if journal else None, left_out, follow_ups)
