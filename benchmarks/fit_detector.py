"""Fit the evidence solver's `Weights` to real runs, and check the fit leaving one run out.

python benchmarks/fit_detector.py RUN.mzML...      (each beside NAME.psms.tsv)

The fit holds the share of finds in copies of the scans whose peaks were moved at random. At that
share it maximises the envelopes that persist from scan to scan, and the precursors found.
"""

import sys
from pathlib import Path

import numpy as np
from recorded import Run, count_persistent, holds, keys, load

from scanpilot import Detector, Envelopes
from scanpilot.analyzers.envelopes import ODDS
from scanpilot.analyzers.evidence.parameters import Weights

CHANCE_SHARE = 0.035
# prior_odds only shifts the threshold, sibling_odds trades against speed, and each scan learns its own
# scale of position error: these three are set, not fitted.
FITTED = [name for name in Weights._fields if name not in ("prior_odds", "sibling_odds", "position_noise")]
# A step must gain this much to be taken, which keeps the fit from chasing noise.
LEAST_GAIN = 1.005
# One point of recall counts as this share more persistent envelopes.
PRECURSOR_WEIGHT = 0.02


def detect(run: Run, weights: Weights) -> tuple[list[Envelopes], np.ndarray]:
    """Return the envelopes of each scan, and the odds of all finds in the shaken ones."""
    detector = Detector(min_odds=0.5)
    detector._weights = weights
    by_chance = np.concatenate([detector.detect(*peaks)._table[ODDS] for peaks in run.shaken])
    return [detector.detect(*peaks) for peaks in run.peaks], by_chance


def threshold(results: list[tuple[list[Envelopes], np.ndarray]]) -> float:
    real = np.sort(np.concatenate([found._table[ODDS] for scans, _ in results for found in scans]))[::-1]
    by_chance = np.sort(-np.concatenate([odds for _, odds in results]))
    return real[by_chance.searchsorted(-real) <= CHANCE_SHARE * np.arange(1, len(real) + 1)][-1]


def figures(run: Run, result: tuple[list[Envelopes], np.ndarray], least_odds: float) -> dict[str, float]:
    kept = [
        np.sort(keys(found.mono_mass, found.charge)[found._table[ODDS] >= least_odds]) for found in result[0]
    ]
    return {
        "recall %": 100 * np.mean([holds(kept[at], key) for at, key in run.identified]),
        "off by one %": 100
        * np.mean(
            [
                holds(kept[at], key + np.array([-1.003, 1.003])).any() > holds(kept[at], key)
                for at, key in run.identified
            ]
        ),
        "chance finds %": 100 * np.count_nonzero(result[1] >= least_odds) / sum(map(len, kept)),
        "persistent a scan": count_persistent(kept) / len(kept),
    }


def merit(runs: list[Run], weights: Weights) -> tuple[float, float]:
    results = [detect(run, weights) for run in runs]
    least_odds = threshold(results)
    recall, slips, _, persistent = np.transpose(
        [list(figures(run, result, least_odds).values()) for run, result in zip(runs, results, strict=True)]
    )
    # Persistence cannot see a mass that is wrong in every scan; the identified precursors can.
    precursors = np.average(recall - slips, weights=[len(run.identified) for run in runs])
    return float(np.exp(np.log(persistent).mean() + PRECURSOR_WEIGHT * precursors)), least_odds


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


def print_chance_by_confidence(runs: list[Run]) -> None:
    """Check the shipped confidence on real scans: its doubt should cover the chance finds."""
    detector, edges = Detector(), [0, 0.7, 0.8, 0.9, 0.95, 0.99, 1]
    real = np.concatenate([detector.detect_scan(scan).confidence for run in runs for scan in run.scans])
    shaken = np.concatenate([detector.detect(*peaks).confidence for run in runs for peaks in run.shaken])
    counts, doubt, by_chance = (
        np.histogram(*values)[0]
        for values in [(real, edges), (real, edges, None, None, 1 - real), (shaken, edges)]
    )
    print("| Confidence | Envelopes | Stated doubt | Chance finds |\n| --- | --- | --- | --- |")
    for at, count in enumerate(counts):
        print(
            f"| {edges[at]} to {edges[at + 1]} | {count:,} | {doubt[at] / count:.3f} | "
            f"{by_chance[at] / count:.3f} |"
        )
    print()


if __name__ == "__main__":
    runs = [load(Path(path)) for path in sys.argv[1:]]
    print("Fitted to all: {}, min_odds {:.2f}\n".format(*fit(runs)))
    print_chance_by_confidence(runs)
    print(
        "| Run left out | Recall % | Off by one % | Chance finds % | Persistent a scan |\n| --- | --- | --- "
        "| --- | --- |"
    )
    for left_out in runs:
        weights, least_odds = fit([run for run in runs if run is not left_out])
        values = figures(left_out, detect(left_out, weights), least_odds).values()
        print(f"| {left_out.name} | {' | '.join(f'{value:.1f}' for value in values)} |", flush=True)
