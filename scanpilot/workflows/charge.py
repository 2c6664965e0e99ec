"""Charges for a whole run, from its fragments or its zoom scans."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Literal

from scanpilot.analyzers.charge.calls import ChargeCall
from scanpilot.analyzers.charge.fragments import FragmentCharge
from scanpilot.analyzers.charge.zoom import ZoomCharge, is_of_same_ion
from scanpilot.errors import InputError
from scanpilot.formats.charge_model import read_model
from scanpilot.formats.output import open_table
from scanpilot.formats.runs import RecordedRun
from scanpilot.scan import Scan

COLUMNS = ("spectrum_index", "scan_number", "charge", "probability", "note")


def _zoom_calls(scans: Iterable[Scan]) -> Iterator[tuple[Scan, ChargeCall]]:
    """Each zoom scan is judged with the scan after it, if that holds the same ion's fragments."""
    analyzer, zoom = ZoomCharge(), None
    for scan in scans:
        if zoom:
            yield (
                zoom,
                analyzer.call(zoom, scan if scan.ms_level == 2 and is_of_same_ion(zoom, scan) else None),
            )
        zoom = scan if scan.zoom else None
    if zoom:
        yield zoom, analyzer.call(zoom)


def charge_run(
    run: RecordedRun,
    output: Path,
    source: Literal["cid", "etd", "zoom"],
    model: Path | None,
    on_scan: Callable[[], None],
) -> str:
    """Write the table, and return a line that sums it up."""
    if source == "zoom":
        calls = _zoom_calls(run.each(on_scan))
    else:
        analyzer = FragmentCharge(source, read_model(model) if model else None)
        calls = ((scan, analyzer.call(scan)) for scan in run.each(on_scan) if scan.ms_level == 2)
    counts: Counter[int] = Counter()
    with open_table(output, COLUMNS) as table:
        for scan, call in calls:
            counts[call.charges[0][0] if call.charges else 0] += 1
            listed: list[tuple[int | None, float | None]] = [
                (charge, round(probability, 4)) for charge, probability in call.charges
            ]
            table.add([scan.index, scan.number, *pair, call.note] for pair in listed or [(None, None)])
        if not counts:
            raise InputError(
                f"{run.path}: none of its {len(run)} spectra is {'a zoom' if source == 'zoom' else 'an MS2'} "
                "scan"
            )
    return f"{counts.total():,} scans: " + ", ".join(
        f"{count:,} {f'{charge}+' if charge else 'unknown'}" for charge, count in sorted(counts.items())
    )
