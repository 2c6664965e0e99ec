"""Refined scans, written in the format that the output's name asks for."""

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from itertools import count
from pathlib import Path
from typing import NamedTuple

from scanpilot.analyzers.precursor.correction import Refinement
from scanpilot.analyzers.precursor.hypotheses import DetectedSurvey
from scanpilot.analyzers.signal.peaks import capped_centroids, centroids
from scanpilot.analyzers.topdown.identifier import MAX_PEAKS, fragment_detector
from scanpilot.errors import InputError
from scanpilot.formats.endings import TABLE, ending_of
from scanpilot.formats.output import Row, open_table, whole_file
from scanpilot.formats.spectra import writer as spectrum_output
from scanpilot.formats.spectra.reader import format_of
from scanpilot.formats.spectra.runs import RecordedRun, run_name
from scanpilot.formats.spectra.writer import Entry, Ion, ScanNumbers, ions_of, number_of
from scanpilot.method import Method, PeakSettings
from scanpilot.scan import Scan, to_mass

COLUMNS = (
    "spectrum_index", "scan_number", "rt_s", "request_id", "mono_mass", "charge", "mono_mz", "probability",
    "purity", "quality", "others", "note", "faims_cv", "polarity", "activation", "follows",
)  # fmt: skip
PEAK_LISTS = (".mgf", ".ms2", ".msalign")
ENDINGS = (*TABLE, ".mzML", *PEAK_LISTS)


class RefinedScan(NamedTuple):
    scan: Scan
    refinement: Refinement
    parent: DetectedSurvey | None = None
    follows: int | None = None  # the index of the MS2 scan that it follows up

    def ions(self, best_only: bool) -> list[Ion]:
        ions = ions_of(self.scan, self.refinement)
        return ions[:1] if best_only else ions


Write = Callable[[RefinedScan], None]


def usual_method(output: Path | None) -> str | None:
    """Return the preset for an output where the user names no method. msalign is of intact proteins."""
    return "top-down" if output and ending_of(output) == ".msalign" else None


def refinement_rows(refined: RefinedScan, best_only: bool = False) -> Iterator[Row]:
    """Yield a row for each precursor. One that is passed on as recorded has no probability."""
    scan, refinement = refined.scan, refined.refinement
    sign = "+" if scan.polarity > 0 else "-"
    of_scan: Row = dict.fromkeys(COLUMNS) | {
        "spectrum_index": scan.index,
        "scan_number": scan.number,
        "rt_s": round(scan.rt_s, 4),
        "request_id": scan.request_id,
        "quality": refinement.quality,
        "note": refinement.note or None,
        "faims_cv": scan.faims_cv,
        "polarity": scan.polarity,
        "activation": scan.precursor and scan.precursor.activation,
        "follows": refined.follows,
    }
    ions = refined.ions(best_only)
    if not ions:
        yield of_scan
    for ion in ions:
        row = dict(of_scan)
        if ion.charge:
            row["mono_mass"] = round(to_mass(ion.mz, ion.charge, scan.polarity), 5)
            row["charge"] = int(ion.charge)
            row["mono_mz"] = round(ion.mz, 5)
        if candidate := ion.candidate:
            others = (other for other in refinement.species if other != candidate)
            row["probability"] = round(float(candidate.probability), 4)
            row["purity"] = round(float(candidate.purity), 4)
            row["others"] = "; ".join(f"{each.mono_mass:.4f} {each.charge}{sign}" for each in others) or None
        elif ion.charge:
            row["note"] = f"as recorded: {refinement.note}"
        yield row


@contextmanager
def _writing_table(output: Path, best_only: bool) -> Iterator[Write]:
    with open_table(output, COLUMNS) as table:
        yield lambda refined: table.add_named(refinement_rows(refined, best_only))


@contextmanager
def writing_peak_list(
    output: Path,
    name: str,
    method: Method,
    *,
    largest_number: int,
    best_only: bool = False,
    mgf_remark: str = "",
) -> Iterator[Write]:
    """Write MGF, MS2 or msalign. `largest_number` is the largest scan number of the run."""
    ending = ending_of(output)
    # Search engines read a title up to its first space.
    name = re.sub(r"[^\w.-]+", "_", name)
    numbers = ScanNumbers(largest_number)
    positions = count()
    detector = None
    if ending == ".msalign":
        detector = fragment_detector(method.detector, method.identify.max_fragment_charge)

    def lines(refined: RefinedScan) -> Iterator[str]:
        scan = refined.scan
        entries = [
            Entry(scan, ion, rank, numbers.take(number_of(scan)))
            for rank, ion in enumerate(refined.ions(best_only), 1)
        ]
        if detector:
            mz, intensity, _ = capped_centroids(scan, method.peaks, MAX_PEAKS)
            fragments = detector.detect(mz, intensity, scan.polarity, scan.analyzer)
            for entry in entries:
                yield from spectrum_output.msalign_entry(
                    entry,
                    fragments,
                    position=next(positions),
                    file_name=name,
                    parent=refined.parent,
                    usual_width_mz=method.selection.usual_width,
                )
            return
        peaks = centroids(scan, PeakSettings(signal_to_noise=0))
        for entry in entries:
            if ending == ".mgf":
                yield from spectrum_output.mgf_entry(entry, name, peaks)
            else:
                yield from spectrum_output.ms2_entry(entry, peaks)

    with whole_file(output) as file:
        headers = {".ms2": spectrum_output.MS2_HEADER, ".msalign": spectrum_output.MSALIGN_HEADER}
        file.write(f"# {mgf_remark}\n" if mgf_remark else headers.get(ending, ""))
        yield lambda refined: file.writelines(lines(refined))


@contextmanager
def _writing_mzml(output: Path, run: RecordedRun, largest_number: int, best_only: bool) -> Iterator[Write]:
    """The file starts with its count of spectra, so it is written once all precursors are known."""
    # psims takes a second to load.
    from scanpilot.formats.mzml.writer import Correction, write_corrected_mzml

    corrections: dict[int, Correction] = {}

    def keep(refined: RefinedScan) -> None:
        if ions := refined.ions(best_only):
            corrections[refined.scan.index] = Correction(ions, number_of(refined.scan))

    yield keep
    write_corrected_mzml(output, run, corrections, largest_number)


def writing_refinements(
    output: Path, run: RecordedRun, method: Method, best_only: bool = False
) -> AbstractContextManager[Write]:
    """Give a function that writes one scan."""
    ending = ending_of(output)
    if ending not in (".mzml", *PEAK_LISTS):
        return _writing_table(output, best_only)
    if format_of(run.path) == "msalign":
        raise InputError(
            f"{run.path}: msalign holds masses, not spectra; refine the run that it was made from"
        )
    largest_number = max(map(number_of, run), default=0)
    if ending == ".mzml":
        return _writing_mzml(output, run, largest_number, best_only)
    return writing_peak_list(
        output, run_name(run.path), method, largest_number=largest_number, best_only=best_only
    )
