"""Show that a change leaves the engine's decisions on recorded runs as they were.

python benchmarks/same_decisions.py before.json RUN...    # on the old code: writes the file
python benchmarks/same_decisions.py before.json RUN...    # on the new code: compares with it
"""

import json
import math
import sys
from pathlib import Path

from scanpilot import read_run
from scanpilot.formats.method_file import load_method
from scanpilot.selection.engine import Engine

PRESETS = ("bottom-up", "clean", "topn")
FIELDS = (
    "id", "isolation_mz", "isolation_width", "mono_mass", "charge", "reason", "peptide", "score", "purity",
    "confidence", "fourier_charge", "activation", "energy", "max_injection_ms",
)  # fmt: skip


def decisions(scans: list, preset: str) -> list[list[object]]:
    engine, rows = Engine(load_method(preset)), []
    for scan in scans:
        if scan.is_survey:
            requests = engine.analyze(scan).answer.requests
            rows += [[scan.index, *(getattr(request, name) for name in FIELDS)] for request in requests]
        else:
            engine.observe(scan)
    return rows


def is_same(then: object, now: object) -> bool:
    # The compiler may order a sum otherwise, and scores are kept in single precision.
    return math.isclose(then, now, rel_tol=2e-7) if isinstance(then, float) else then == now


if __name__ == "__main__":
    record, *runs = map(Path, sys.argv[1:])
    found = {}
    for run in runs:
        scans = list(read_run(run))
        found |= {f"{run.name}, {preset}": decisions(scans, preset) for preset in PRESETS}
    if not record.exists():
        record.write_text(json.dumps(found))
        sys.exit(print(f"Recorded {sum(map(len, found.values())):,} decisions."))
    before, differing = json.loads(record.read_text()), 0
    for name, rows in found.items():
        same = sum(all(map(is_same, *pair)) for pair in zip(before[name], rows, strict=False))
        if changed := max(len(rows), len(before[name])) - same:
            print(f"{name}: {changed:,} decisions differ")
            differing += changed
    print(f"{differing:,} of {sum(map(len, found.values())):,} decisions differ.")
    sys.exit(bool(differing))
