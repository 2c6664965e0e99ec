"""The `classic` solver against Hardklör's own output, and the paper's Table 1 on recorded runs.

python benchmarks/hardklor.py agreement CONFIG RUN.mzML ORIGINAL.hk
python benchmarks/hardklor.py table1 RUN.mzML...      (each beside NAME.psms.tsv)
"""

import sys
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from recorded import Run, distinct, holds, keys, load

from scanpilot import Detector, read_run
from scanpilot.analyzers.envelopes.detector import DecoyDetector
from scanpilot.formats.hardklor.config import read_config
from scanpilot.formats.source import read_text
from scanpilot.method import Method
from scanpilot.workflows.files.detect import FeatureFinder

METHODS = ("complete", "patterson", "fft", "senko", "quick")
THRESHOLDS = (0.1, 0.5, 0.9, 0.95, 0.99)


def read_hk(path: Path) -> dict[str, np.ndarray]:
    """Return the distinct envelopes of charge 2 and up in each scan, by its time as printed."""
    scans: dict[str, list[tuple[float, int]]] = {}
    for kind, *fields in (line.split("\t") for line in read_text(path).splitlines()):
        if kind == "S":
            found = scans[fields[1]] = []
        elif int(fields[1]) >= 2:
            found.append((float(fields[0]), int(fields[1])))
    return {minute: distinct(*np.reshape(found, (-1, 2)).T) for minute, found in scans.items()}


def agreement(config: str, run: str, original: str) -> None:
    detector = Detector(read_config(Path(config)).jobs[0].method.detector)
    evidence = Detector()
    counts: Counter[str] = Counter()
    by_minute = read_hk(Path(original))
    for scan in read_run(run):
        if not scan.is_survey or (reported := by_minute.get(f"{scan.rt_s / 60:.4f}")) is None:
            continue
        classic, checked = (
            np.sort(keys(found.mono_mass, found.charge))
            for found in (detector.detect_scan(scan), evidence.detect_scan(scan))
        )
        same, supported = holds(classic, reported), holds(checked, reported)
        slipped = ~same & (holds(classic, reported + 1.003) | holds(classic, reported - 1.003))
        extra = classic[(classic > 2e6) & ~holds(reported, classic)]
        counts.update(
            {
                "Hardklör's": len(reported),
                "also scanpilot's": same.sum(),
                "  which evidence confirms": (same & supported).sum(),
                "one isotope away": slipped.sum(),
                "not scanpilot's": (~same & ~slipped).sum(),
                "  but evidence confirms": (~same & ~slipped & supported).sum(),
                "scanpilot's alone": len(extra),
                "  and evidence confirms": holds(checked, extra).sum(),
            }
        )
    for label, count in counts.items():
        print(f"{label:28}{count:8,}{count / next(iter(counts.values())):8.1%}")


class Row(NamedTuple):
    envelopes: int
    persistent: int
    matched: int
    seconds: float


def table1_row(detector: Detector, runs: list[Run]) -> Row:
    envelopes = persistent = matched = 0
    seconds = 0.0
    for run in runs:
        finder = FeatureFinder(Method())
        numbers = [scan.number for scan in run.scans]
        for scan in run.scans:
            started = time.process_time()
            found = detector.detect_scan(scan)
            seconds += time.process_time() - started
            finder.add(scan, found)
        features = finder.finish()
        envelopes += finder.envelopes
        persistent += len(features)
        for index, key in run.identified:
            then = features[
                (features["first_index"] <= numbers[index]) & (numbers[index] <= features["last_index"])
            ]
            if holds(np.sort(keys(then["mass"], then["charge"])), key):
                matched += 1
    return Row(envelopes, persistent, matched, seconds)


def table1(*paths: str) -> None:
    runs = [load(Path(path)) for path in paths]
    settings = [
        {"solver": "classic", "charge_method": method, "min_correlation": least}
        for method in METHODS
        for least in THRESHOLDS
    ]
    quick = Detector(solver="classic", max_charge=3)
    unit = min(table1_row(quick, runs).seconds for _ in range(3))
    print(
        "| Method | Threshold | Envelopes | Persistent | Decoy persistent | Matches, of "
        f"{sum(len(run.identified) for run in runs)} | Time |"
    )
    print("| --- " * 7 + "|")
    for changes in [*settings, {}]:
        detector = Detector(max_charge=3, **changes)
        envelopes, persistent, matched, seconds = min(
            (table1_row(detector, runs) for _ in range(3)), key=lambda row: row.seconds
        )
        decoys = table1_row(DecoyDetector(detector.settings), runs).persistent
        print(
            f"| {changes.get('charge_method', '(evidence)')} | {changes.get('min_correlation', '')} | "
            f"{envelopes:,} | {persistent:,} | {decoys:,} | {matched} | {seconds / unit:.1f} |"
        )


if __name__ == "__main__":
    {"agreement": agreement, "table1": table1}[sys.argv[1]](*sys.argv[2:])
