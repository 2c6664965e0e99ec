"""The corrected precursors of a whole run."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.neighbours import Neighbours
from scanpilot.analyzers.peaks import centroids
from scanpilot.analyzers.precursor import Candidate, Refinement, Refiner, with_precursor
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.errors import InputError
from scanpilot.formats.output import Row, Table, whole_file
from scanpilot.formats.results import REFINED
from scanpilot.formats.runs import RecordedRun, run_name
from scanpilot.formats.spectrum_output import MS2_HEADER, mgf_entries, ms2_entry
from scanpilot.journal.reader import Journal
from scanpilot.method import Method, PeakSettings
from scanpilot.request import Companion, Request
from scanpilot.scan import Scan, to_mz
from scanpilot.workflows.batch import OnScan, Outputs, main_output

log = logging.getLogger(__name__)

COLUMNS = (
    "spectrum_index", "scan_number", "rt_s", "request_id", "mono_mass", "charge", "mono_mz", "probability",
    "purity", "quality", "others", "note",
)  # fmt: skip
SAME_WINDOW_MZ = 0.02
SAME_PRECURSOR = Tolerance.of_ppm(20)
SEARCH_ADVICE = (
    "The instrument records a window's centre as its precursor, and ours often lie on no isotope. So search "
    "{refined}, or pass the instrument's file through `scanpilot refine --journal` first."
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


class RefinedScan(NamedTuple):
    scan: Scan
    refinement: Refinement


class RefineTally(NamedTuple):
    by_quality: Counter[str]  # scans whose window holds zero, one or several envelopes
    unknown: int  # scans for which no precursor is listed
    joined: int | None  # scans that a journal's request produced; None without a journal


def _with_all_that_was_meant(refinement: Refinement, request: Request) -> Refinement:
    """List every precursor that a request was meant to catch. One that only it names has no probability."""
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
    return refinement._replace(listed=tuple(listed), note="")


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

    refiner = Refiner(method)
    for surrounded in Neighbours(method).through(joined()):
        refinement = refiner.refine(*surrounded)
        if request := requests.pop(surrounded.scan.request_id or 0, None):
            refinement = _with_all_that_was_meant(refinement, request)
        yield RefinedScan(surrounded.scan, refinement)


def refinements(
    run: RecordedRun, method: Method, *, journal: Path | None = None, on_scan: OnScan = lambda: None
) -> Iterator[RefinedScan]:
    has_any = False
    for refined in _refined(
        run.each(on_scan), method, RequestFinder(journal).take if journal else lambda _: None
    ):
        has_any = True
        yield refined
    if not has_any:
        raise InputError(f"{run.path}: none of its {len(run)} spectra is an MS2 scan")


def write_refined_scans(folder: Path) -> bool:
    """If we controlled the run in a results folder, write its MS2 scans for a search engine, and say so."""
    with Journal(folder) as journal:
        if not journal.was_in_control() or journal.method.detector.solver == "tact":
            return False
        requests = {
            request.id: request for answer in journal.deciding_answers() for request in answer.requests
        }
        scans = (scan for _, scan in journal.scans())
        # Search engines read a title up to its first space.
        name = re.sub(r"[^\w.-]+", "_", journal.meta.get("name") or "run")
        with writing_refinements(folder / REFINED, Path(name)) as write:
            for refined in _refined(
                scans, journal.method, lambda scan: requests.pop(scan.request_id or 0, None)
            ):
                write(refined)
    return True


def refinement_rows(refined: RefinedScan) -> Iterator[Row]:
    """Yield a row for each listed precursor, or one that says why there is none."""
    scan, refinement = refined
    row: Row = dict.fromkeys(COLUMNS) | {
        "spectrum_index": scan.index,
        "scan_number": scan.number,
        "rt_s": round(scan.rt_s, 4),
        "request_id": scan.request_id,
        "quality": refinement.quality,
    }
    for species in refinement.listed:
        others = [
            f"{other.mono_mass:.4f} {other.charge}+" for other in refinement.species if other != species
        ]
        yield row | {
            "mono_mass": round(float(species.mono_mass), 5),
            "charge": int(species.charge),
            "mono_mz": round(float(to_mz(species.mono_mass, species.charge, scan.polarity)), 5),
            "probability": round(float(species.probability), 4),
            "purity": round(float(species.purity), 4),
            "others": "; ".join(others) or None,
        }
    if not refinement.listed:
        yield row | {"note": refinement.note or None}


def _spectrum_lines(refined: RefinedScan, ending: str, name: str) -> Iterable[str]:
    scan, refinement = refined
    recorded_mz = scan.precursor and (scan.precursor.mz or scan.precursor.isolation_mz)
    if not recorded_mz:
        return ()
    peaks = centroids(scan, PeakSettings(signal_to_noise=0))
    if ending == ".mgf":
        return mgf_entries(scan, name, refinement.listed, recorded_mz, peaks)
    return ms2_entry(scan, refinement.listed, recorded_mz, peaks)


@contextmanager
def writing_refinements(output: Path | None, source: Path) -> Iterator[Callable[[RefinedScan], None]]:
    """Give a function that writes one scan: to a table, or by the output's ending as MGF or MS2."""
    if output is None:
        yield lambda _: None
        return
    ending = output.suffix.lower()
    with whole_file(output) as file:
        if ending == ".ms2":
            file.write(MS2_HEADER)
        if ending in (".mgf", ".ms2"):
            yield lambda refined: file.writelines(_spectrum_lines(refined, ending, run_name(source)))
        else:
            table = Table(file, COLUMNS)
            yield lambda refined: table.add_named(refinement_rows(refined))


def refine_run(
    run: RecordedRun, outputs: Outputs, on_scan: OnScan, *, method: Method, journal: Path | None = None
) -> RefineTally:
    by_quality: Counter[str] = Counter()
    unknown = joined = 0
    with writing_refinements(main_output(outputs), run.path) as write:
        for refined in refinements(run, method, journal=journal, on_scan=on_scan):
            write(refined)
            by_quality[refined.refinement.quality] += 1
            if not refined.refinement.listed:
                unknown += 1
            if refined.scan.request_id is not None:
                joined += 1
    return RefineTally(by_quality, unknown, joined if journal else None)
