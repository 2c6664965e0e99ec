"""Fit the evidence solver's `Weights` to real runs, and check the fit leaving one run out.

python benchmarks/fit_detector.py FOLDER

FOLDER holds centroided runs, NAME.mzML[.gz], each beside NAME.psms.tsv: search results with the
columns ms1_index, charge, mono_mass, ppm_error and visible. Give run names after it to use only those.

The fit needs no identifications. It maximises the envelopes that persist from scan to scan, at a
fixed share of finds in copies of the scans whose peaks were moved at random. Recall is only reported.
"""

import csv
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scanpilot import Detector, Envelopes, Scan, read_run
from scanpilot.analyzers.envelopes import ODDS
from scanpilot.analyzers.evidence.parameters import Weights
from scanpilot.analyzers.peaks import clean

CHANCE_SHARE = 0.035
TOLERANCE = 10e-6
# prior_odds only shifts the threshold, sibling_odds trades against speed, and each scan learns its own
# scale of position error: these three are set, not fitted.
FITTED = [name for name in Weights._fields if name not in ("prior_odds", "sibling_odds", "position_noise")]
# A step must gain this much to be taken, which keeps the fit from chasing noise.
LEAST_GAIN = 1.002


class Run(NamedTuple):
    name: str
    scans: list[Scan]
    shaken: list[tuple[np.ndarray, np.ndarray]]
    identified: list[tuple[int, float]]  # position in `scans`, and key


def keys(mass: np.ndarray, charge: np.ndarray) -> np.ndarray:
    return 1e6 * charge + mass


def holds(sorted_keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    slack = TOLERANCE * np.mod(wanted, 1e6)
    return sorted_keys.searchsorted(wanted - slack) < sorted_keys.searchsorted(wanted + slack)


def load(path: Path) -> Run:
    name, random = path.name.split(".")[0], np.random.default_rng(7)
    scans = [scan for scan in read_run(path) if scan.is_survey]
    peaks = [clean(scan.mz, scan.intensity) for scan in scans]
    shaken = [clean(mz + random.uniform(-0.2, 0.2, len(mz)), intensity) for mz, intensity in peaks]
    with path.with_name(f"{name}.psms.tsv").open(encoding="utf-8") as file:
        matches = list(csv.DictReader(file, delimiter="\t"))
    scale = 1 + 1e-6 * np.median([float(match["ppm_error"]) for match in matches])
    position = {scan.index: at for at, scan in enumerate(scans)}
    identified = [
        (position[int(match["ms1_index"])], keys(scale * float(match["mono_mass"]), int(match["charge"])))
        for match in matches
        if match["visible"] == "1"
    ]
    return Run(name, scans, shaken, identified)


def detect(run: Run, weights: Weights) -> tuple[list[Envelopes], np.ndarray]:
    """Return the envelopes of each scan, and the odds of all finds in the shaken ones."""
    detector = Detector(min_odds=0.5)
    detector._weights = weights
    by_chance = np.concatenate([detector.detect(*peaks)._table[ODDS] for peaks in run.shaken])
    return [detector.detect(scan.mz, scan.intensity) for scan in run.scans], by_chance


def threshold(results: list[tuple[list[Envelopes], np.ndarray]]) -> float:
    real = np.sort(np.concatenate([found._table[ODDS] for scans, _ in results for found in scans]))[::-1]
    by_chance = np.sort(-np.concatenate([odds for _, odds in results]))
    return real[by_chance.searchsorted(-real) <= CHANCE_SHARE * np.arange(1, len(real) + 1)][-1]


def figures(run: Run, result: tuple[list[Envelopes], np.ndarray], least_odds: float) -> dict[str, float]:
    kept = [
        np.sort(keys(found.mono_mass, found.charge)[found._table[ODDS] >= least_odds]) for found in result[0]
    ]
    persistent = 0
    for at, wanted in enumerate(kept):
        seen = np.array(
            [holds(kept[i], wanted) if 0 <= i < len(kept) else wanted < 0 for i in range(at - 3, at + 4)]
        )
        persistent += np.count_nonzero(np.max([seen[i : i + 4].sum(0) for i in range(4)], 0) >= 3)
    return {
        "recall %": 100 * np.mean([holds(kept[at], key) for at, key in run.identified]),
        "chance finds %": 100 * np.count_nonzero(result[1] >= least_odds) / sum(map(len, kept)),
        "persistent a scan": persistent / len(kept),
    }


def merit(runs: list[Run], weights: Weights) -> tuple[float, float]:
    results = [detect(run, weights) for run in runs]
    least_odds = threshold(results)
    counts = [
        figures(run, result, least_odds)["persistent a scan"]
        for run, result in zip(runs, results, strict=True)
    ]
    return float(np.exp(np.mean(np.log(counts)))), least_odds


def fit(runs: list[Run]) -> tuple[Weights, float]:
    """Search one weight at a time, from round guesses."""
    weights = Weights(0.0007, 0.035, 0.04, 0.15, 1.3, 0.015, 0.05, 0.1, 3.0, 0.5, 0.5, 10.0)
    best, least_odds = merit(runs, weights)
    for factor in (2.0, 1.4):
        for name in FITTED:
            for change in (factor, 1 / factor):
                tried = weights._replace(**{name: float(f"{getattr(weights, name) * change:.2g}")})
                score, odds = merit(runs, tried)
                if score > best * LEAST_GAIN:
                    weights, best, least_odds = tried, score, odds
                    break
    return weights, least_odds


if __name__ == "__main__":
    folder, names = Path(sys.argv[1]), sys.argv[2:]
    runs = [
        load(path) for path in sorted(folder.glob("*.mzML*")) if path.name.split(".")[0] in names or not names
    ]
    print("Fitted to all: {}, min_odds {:.2f}\n".format(*fit(runs)))
    print("| Run left out | Recall % | Chance finds % | Persistent a scan |\n| --- | --- | --- | --- |")
    for left_out in runs:
        weights, least_odds = fit([run for run in runs if run is not left_out])
        values = figures(left_out, detect(left_out, weights), least_odds).values()
        print(f"| {left_out.name} | {' | '.join(f'{value:.1f}' for value in values)} |", flush=True)
