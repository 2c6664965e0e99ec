"""Fit `Calibration` to simulated mixtures of true elemental compositions, and test the shipped one.

python -m training.calibrate_confidence [--seeds N] [--samples NAME...]      (it needs scipy)
"""

import itertools
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from scanpilot import Detector, Envelopes, Scan
from scanpilot.analyzers.envelopes.detector import UNCONFIRMED_CONFIDENCE
from scanpilot.analyzers.envelopes.evidence.parameters import Calibration
from scanpilot.analyzers.envelopes.evidence.scratch import DUE_ODDS, RIVAL_ODDS
from scanpilot.analyzers.envelopes.run_evidence import RunEvidence
from scanpilot.analyzers.envelopes.table import ODDS
from scanpilot.analyzers.signal.peaks import centroids
from scanpilot.method import Method
from scanpilot.method.detection import NeighbourUse
from scanpilot.simulator.samples.sample import RECIPES, Sample, make_sample
from scanpilot.simulator.virtual.instrument import VirtualInstrument

FITTING_SEEDS, TESTING_SEEDS = (200, 201, 202), (300, 301, 302)
DIGESTS = [
    name for name, recipe in RECIPES.items() if not (recipe.intact or recipe.forms or name == "tmtpro")
]
TOLERANCE_PPM = 10
# An ion whose tallest isotope is under this share of the scan's floor made no peaks: any match is random.
LEAST_SHARE_OF_FLOOR = 0.7
# Scans that are judged alone lie far apart. Those of a run follow each other as survey scans do.
APART_S, IN_A_ROW_S = np.arange(20.0, 100, 5), np.arange(40.0, 64, 1.5)
EDGES = (0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99, 1)


class Judged(NamedTuple):
    sample: Sample
    scan: Scan
    found: Envelopes
    right: np.ndarray  # for each envelope


class Simulated(NamedTuple):
    """The samples' names and seeds."""

    names: list[str]
    seeds: tuple[int, ...]

    def runs(self, times_s: np.ndarray) -> Iterator[tuple[Sample, list[Scan]]]:
        for seed, name in itertools.product(self.seeds, self.names):
            instrument, scans = VirtualInstrument(make_sample(RECIPES[name], 120, seed), seed), []
            for rt_s in times_s.tolist():
                instrument.rt_s = rt_s
                scans.append(instrument.acquire())
            yield instrument.sample, scans


def is_right(sample: Sample, scan: Scan, mass: np.ndarray, charge: np.ndarray) -> np.ndarray:
    ions = sample.eluting(scan.rt_s)
    tallest = 1e3 * sample.flux_at(sample.ion_molecule[ions], scan.rt_s) * sample.ion_share[ions].max(1)
    ions = ions[tallest > LEAST_SHARE_OF_FLOOR * scan.intensity.min()]
    error_ppm = 1e6 * (mass[:, None] / sample.mass[sample.ion_molecule[ions]] - 1)
    close_ppm = error_ppm[np.abs(error_ppm) < 2 * TOLERANCE_PPM]
    offset_ppm = np.median(close_ppm) if len(close_ppm) else 0
    same_mass = np.abs(error_ppm - offset_ppm) < TOLERANCE_PPM
    return (same_mass & (sample.ion_charge[ions] == charge[:, None])).any(1)


def detect(detector: Detector, samples: Simulated, live: NeighbourUse | None = None) -> list[Judged]:
    results = []
    for sample, scans in samples.runs(IN_A_ROW_S if live else APART_S):
        evidence = RunEvidence.of(Method(), live)
        for scan in scans:
            if live:
                found = evidence.detect(detector, scan, *centroids(scan, Method().peaks))
            else:
                found = detector.detect_scan(scan)
            results.append(Judged(sample, scan, found, is_right(sample, scan, found.mono_mass, found.charge)))
    return results


def fit(results: list[Judged], start: Calibration, names: list[str]) -> Calibration:
    """Fit the named fields, and keep the others."""
    tables = [each.found._table[[ODDS, RIVAL_ODDS, DUE_ODDS]] for each in results]
    odds, rivals, due = np.concatenate(tables, axis=1)
    right = np.concatenate([each.right for each in results])

    def loss(logs: np.ndarray) -> float:
        fitted = start._replace(**dict(zip(names, np.exp(logs), strict=True)))
        by_chance = fitted.chance_factor * np.minimum(odds, 1e30) ** -fitted.chance_power
        by_rival = fitted.rival_factor * np.maximum(rivals / odds, 1e-30) ** fitted.rival_power
        by_rival[rivals == 0] = 0.0
        by_chance *= due**fitted.due_chance_power
        by_rival *= due**fitted.due_rival_power
        confidence = 1 / (1 + by_chance + by_rival + fitted.least_doubt)
        return -np.log(np.where(right, confidence, 1 - confidence)).mean()

    values = np.exp(minimize(loss, np.log([getattr(start, name) for name in names])).x)
    return start._replace(**{name: float(f"{value:.3g}") for name, value in zip(names, values, strict=True)})


def print_reliability(title: str, stated: np.ndarray, right: np.ndarray) -> None:
    print(f"\n| {title} | Envelopes | Mean stated | Right |\n| --- | --- | --- | --- |")
    for low, high in itertools.pairwise(EDGES):
        if (inside := (stated > low) & (stated <= high)).any():
            print(
                f"| {low} to {high} | {inside.sum():,} | {stated[inside].mean():.3f} | "
                f"{right[inside].mean():.3f} |"
            )


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument(
        "--seeds", type=int, default=len(FITTING_SEEDS), metavar="N", help="samples of each kind"
    )
    parser.add_argument("--samples", nargs="+", choices=DIGESTS, default=DIGESTS)
    arguments = parser.parse_args()
    to_fit = Simulated(arguments.samples, FITTING_SEEDS[: arguments.seeds])
    to_test = Simulated(arguments.samples, TESTING_SEEDS[: arguments.seeds])
    of_neighbours = [name for name in Calibration._fields if name.startswith("due_")]
    of_one_scan = [name for name in Calibration._fields if name not in of_neighbours]
    fitted = fit(detect(Detector(), to_fit), Calibration(), of_one_scan)
    fitted = fit(detect(Detector(), to_fit, "overrule"), fitted, of_neighbours)
    print(f"Shipped: {Calibration()}\nFitted:  {fitted}")
    classic = detect(Detector(solver="classic"), to_fit)
    unconfirmed = [each.right[each.found.confidence == UNCONFIRMED_CONFIDENCE] for each in classic]
    print(f"UNCONFIRMED_CONFIDENCE: {np.concatenate(unconfirmed).mean():.2f}")

    testing = detect(Detector(), to_test)
    print_reliability(
        "Confidence",
        np.concatenate([each.found.confidence for each in testing]),
        np.concatenate([each.right for each in testing]),
    )
    for use in ("add", "overrule"):
        live = detect(Detector(), to_test, use)
        print_reliability(
            f"Confidence, `{use}`",
            np.concatenate([each.found.confidence for each in live]),
            np.concatenate([each.right for each in live]),
        )
    print_reliability(
        "Runner-up's confidence",
        np.concatenate([each.found.runner_up_confidence for each in testing]),
        np.concatenate(
            [is_right(sample, scan, found.runner_up_mass, found.charge) for sample, scan, found, _ in testing]
        ),
    )
