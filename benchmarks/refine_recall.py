"""The share of a run's identified precursors, co-isolated ones too, that `scanpilot refine` lists.

python benchmarks/refine_recall.py DATA      (as for training/fit_identification.py)
"""

import csv
import sys
from collections import defaultdict
from pathlib import Path

import scanpilot

SAME_MASS = 2e-5


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def recall(run, matches):
    listed = defaultdict(list)
    for row in scanpilot.refine(run):
        listed[row["spectrum_index"]].append((row["mono_mass"] or 0.0, row["charge"]))
    found = sum(
        any(
            charge == int(match["charge"]) and abs(mass / float(match["mono_mass"]) - 1) < SAME_MASS
            for mass, charge in listed[int(match["ms2_index"])]
        )
        for match in matches
    )
    return found / len(matches), sum(map(len, listed.values())) / len(listed)


if __name__ == "__main__":
    data = Path(sys.argv[1])
    for run in table(data / "identified" / "RUNS.tsv"):
        share, per_scan = recall(data / run["run"], table(data / "identified" / f"{run['name']}.matches.tsv"))
        print(f"{run['name']}: {share:.1%} listed, with {per_scan:.2f} precursors a spectrum")
