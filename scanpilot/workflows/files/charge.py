"""Charges for a whole run, from its fragments or its zoom scans."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Literal

from scanpilot.analyzers.charge.calls import ChargeCall
from scanpilot.analyzers.charge.fragments import Classifier, charge_analyzer, check_classifier
from scanpilot.analyzers.charge.mass_defect import JUDGED_SCANS, precursors_are_exact
from scanpilot.analyzers.charge.zoom import ZoomCharge, is_of_same_ion
from scanpilot.errors import InputError
from scanpilot.formats.output import Row, open_table
from scanpilot.formats.results.charge_model import read_model
from scanpilot.formats.spectra.runs import RecordedRun
from scanpilot.scan import Scan
from scanpilot.workflows.files.batch import OnScan, Outputs, main_output

COLUMNS = ("spectrum_index", "scan_number", "charge", "probability", "note")


def _zoom_calls(scans: Iterable[Scan]) -> Iterator[tuple[Scan, ChargeCall]]:
    """Each zoom scan is judged with the scan after it, if that holds the same ion's fragments."""
    analyzer = ZoomCharge()
    zoom = None
    for scan in scans:
        if zoom:
            fragments = scan if scan.ms_level == 2 and is_of_same_ion(zoom, scan) else None
            yield zoom, analyzer.call(zoom, fragments)
        zoom = scan if scan.zoom else None
    if zoom:
        yield zoom, analyzer.call(zoom)


def _rows(scan: Scan, call: ChargeCall) -> list[Row]:
    row = {"spectrum_index": scan.index, "scan_number": scan.number, "note": call.note}
    return [
        row | {"charge": charge, "probability": round(probability, 4)} for charge, probability in call.charges
    ] or [row]


def charge_run(
    run: RecordedRun,
    outputs: Outputs,
    on_scan: OnScan,
    *,
    source: Literal["cid", "etd", "zoom"],
    model: Path | None = None,
    classifier: Classifier | None = None,
) -> Counter[int]:
    """Write the table, and count the scans by their likeliest charge; 0 is unknown."""
    check_classifier(source, classifier)
    if source == "zoom":
        calls = _zoom_calls(run.each(on_scan))
    else:
        fitted = read_model(model) if model else None
        scans = (scan for scan in run.each(on_scan) if scan.ms_level == 2)
        first = list(islice(scans, JUDGED_SCANS))
        analyzer = charge_analyzer(source, fitted, classifier, exact_precursors=precursors_are_exact(first))
        calls = ((scan, analyzer.call(scan)) for scan in chain(first, scans))
    counts: Counter[int] = Counter()
    with open_table(main_output(outputs), COLUMNS) as table:
        for scan, call in calls:
            likeliest, _ = call.charges[0] if call.charges else (0, 0.0)
            counts[likeliest] += 1
            table.add_named(_rows(scan, call))
        if not counts:
            wanted = "a zoom" if source == "zoom" else "an MS2"
            raise InputError(f"{run.path}: none of its {len(run)} spectra is {wanted} scan")
    return counts
