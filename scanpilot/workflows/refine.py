"""The corrected precursors of a whole run."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from scanpilot.analyzers.neighbours import Neighbours
from scanpilot.analyzers.peaks import centroids
from scanpilot.analyzers.precursor import Refinement, Refiner, with_precursor
from scanpilot.errors import InputError
from scanpilot.formats.output import Table, whole_file
from scanpilot.formats.runs import RecordedRun, run_name
from scanpilot.formats.spectrum_output import MS2_HEADER, mgf_entries, ms2_entry
from scanpilot.journal.reader import Journal
from scanpilot.method import Method, PeakSettings
from scanpilot.request import Request
from scanpilot.scan import Scan, to_mz

COLUMNS = (
    "spectrum_index", "scan_number", "rt_s", "request_id", "mono_mass", "charge", "mono_mz", "probability",
    "purity", "quality", "others", "note",
)  # fmt: skip
SAME_WINDOW_MZ = 0.02
# A file's clock and the stream's may differ by this much.
CLOCK_SLACK_S = 1.0


class RequestFinder:
    """Joins a journal's requests to the scans that they produced, each at most once.

    The echo that the instrument gave with a scan number decides. Without one, it is the oldest
    request for that window that was open at the time.
    """

    def __init__(self, journal_path: Path) -> None:
        with Journal(journal_path) as journal:
            self._echoes = dict(
                journal.database.execute(
                    "SELECT json_extract(header, '$.number'), request_id FROM scans WHERE request_id AND "
                    "ms_level = 2"
                )
            )
            made = [(rt_s, request) for rt_s, request in journal.acquired_requests() if request.kind == "ms2"]
        self._requests: list[Request] = [request for _, request in made]
        self._start_s, self._end_s, self._center_mz, self._ids = np.reshape(
            [(rt_s, r.expires_rt_s, r.isolation_mz, r.id) for rt_s, r in made], (-1, 4)
        ).T.copy()

    def take(self, scan: Scan) -> Request | None:
        same = (
            np.abs(self._center_mz - ((scan.precursor and scan.precursor.center_mz) or -1)) < SAME_WINDOW_MZ
        )
        echoed = same & (self._ids == self._echoes.get(scan.number, -1))
        in_time = (
            same & (self._start_s - CLOCK_SLACK_S <= scan.rt_s) & (scan.rt_s <= self._end_s + CLOCK_SLACK_S)
        )
        for at in np.flatnonzero(echoed if echoed.any() else in_time)[:1].tolist():
            self._center_mz[at] = np.nan
            return self._requests[int(at)]
        return None


def _rows(scan: Scan, result: Refinement) -> Iterator[list[object]]:
    start = [scan.index, scan.number, round(scan.rt_s, 4), scan.request_id]
    for each in result.listed:
        others = "; ".join(
            f"{other.mono_mass:.4f} {other.charge}+" for other in result.species if other != each
        )
        mono_mz = round(float(to_mz(each.mono_mass, each.charge, scan.polarity)), 5)
        yield [
            *start,
            round(each.mono_mass, 5),
            each.charge,
            mono_mz,
            round(each.probability, 4),
            round(each.purity, 4),
            result.quality,
            others,
            "",
        ]
    if not result.listed:
        yield [*start, None, None, None, None, None, result.quality, "", result.note]


def refine_run(
    run: RecordedRun, output: Path, method: Method, journal: Path | None, on_scan: Callable[[], None]
) -> str:
    """Write a table, or by the output's ending MGF or MS2. Return a line that sums it up."""
    finder, refiner, kind = (
        RequestFinder(journal) if journal else None,
        Refiner(method),
        output.suffix.lower(),
    )
    counts: Counter[str] = Counter()

    def joined() -> Iterator[Scan]:
        for scan in run.each(on_scan):
            if finder and scan.ms_level == 2 and (request := finder.take(scan)):
                counts["joined"] += 1
                scan = replace(scan, request_id=request.id)
                if request.mono_mass and request.charge:
                    scan = with_precursor(scan, request.mono_mass, request.charge, request.isolation_mz)
            yield scan

    with whole_file(output) as file:
        table = None if kind in (".mgf", ".ms2") else Table(file, COLUMNS)
        file.write(MS2_HEADER * (kind == ".ms2"))
        for surrounded in Neighbours(method).through(joined()):
            scan, result = surrounded.scan, refiner.refine(*surrounded)
            counts.update(["scans", result.quality, *["unknown"] * (not result.listed)])
            if table:
                table.add(_rows(scan, result))
            elif scan.precursor and (recorded_mz := scan.precursor.mz or scan.precursor.isolation_mz):
                peaks = centroids(scan, PeakSettings(signal_to_noise=0))
                file.writelines(
                    mgf_entries(scan, run_name(run.path), result.listed, recorded_mz, peaks)
                    if kind == ".mgf"
                    else ms2_entry(scan, result.listed, recorded_mz, peaks)
                )
        if not counts["scans"]:
            raise InputError(f"{run.path}: none of its {len(run)} spectra is an MS2 scan")
    return (
        f"{counts['scans']:,} MS2 scans, {counts['unknown']:,} of unknown precursor; their windows hold no "
        "envelope in "
        f"{counts['zero']:,}, one in {counts['one']:,} and several in {counts['several']:,}"
    ) + f"; {counts['joined']:,} joined to the journal's requests" * bool(journal)
