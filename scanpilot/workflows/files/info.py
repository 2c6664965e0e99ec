"""What a spectrum file holds."""

from collections import Counter
from pathlib import Path
from typing import Any

from scanpilot.formats.spectra.reader import format_of, read_in_file_order


def describe(path: Path) -> dict[str, Any]:
    levels: Counter[int] = Counter()
    seen: dict[str, set[Any]] = {
        "analyzers": set(),
        "polarities": set(),
        "faims_cvs": set(),
        "activations": set(),
    }
    points = 0
    first_rt_s = last_rt_s = None
    for scan in read_in_file_order(path):
        levels[min(scan.ms_level, 3)] += 1
        points += len(scan.mz)
        first_rt_s = round(scan.rt_s, 4) if first_rt_s is None else first_rt_s
        last_rt_s = max(round(scan.rt_s, 4), last_rt_s or 0.0)
        values = (scan.analyzer, scan.polarity, scan.faims_cv, scan.precursor and scan.precursor.activation)
        for known, value in zip(seen.values(), values, strict=True):
            known.add(value)
    return {
        "format": format_of(path),
        "ms1": levels[1],
        "ms2": levels[2],
        "ms3_and_up": levels[3],
        "total_peaks": points,
        "first_rt_s": first_rt_s,
        "last_rt_s": last_rt_s,
        **{name: sorted(values - {None}) for name, values in seen.items()},
    }
