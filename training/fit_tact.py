"""Fit Tact's `Calibration` to simulated proteins of true formulas, and test the shipped one on others.

python -m training.fit_tact [--seeds N] [--duration-s S]      (it needs scipy)
"""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from benchmarks.virtual import add_size_options
from scanpilot import Detector, Scan
from scanpilot.analyzers.envelopes.table import CONFIDENCE, MONO_MASS, RUNNER_UP_CONFIDENCE, RUNNER_UP_MASS
from scanpilot.analyzers.topdown.masses import SHIPPED, Calibration, LogLinear, Setting, masses_in
from scanpilot.analyzers.topdown.tact import Packets, Tact
from scanpilot.simulator.samples.sample import RECIPES, make_sample
from scanpilot.simulator.virtual.instrument import VirtualInstrument
from training.calibrate_confidence import print_reliability

FITTING_SEEDS, TESTING_SEEDS = (200, 201, 202), (300, 301, 302)
DURATION_S, SCANS_APART_S = 300, 10
MIN_CHARGE, MAX_CHARGE = 5, 50
TOLERANCE_PPM = 15
DETECTOR = Detector(solver="tact", min_charge=MIN_CHARGE, max_charge=MAX_CHARGE)


class Survey(NamedTuple):
    scan: Scan
    packets: Packets
    true_masses: np.ndarray


def surveys(seeds: tuple[int, ...], duration_s: float) -> Iterator[Survey]:
    tact = Tact(MIN_CHARGE, MAX_CHARGE)
    for seed in seeds:
        sample = make_sample(RECIPES["proteins"], duration_s, seed)
        instrument = VirtualInstrument(sample, seed)
        for rt_s in range(SCANS_APART_S, int(duration_s), SCANS_APART_S):
            instrument.rt_s = float(rt_s)
            scan = instrument.acquire()
            eluting = np.unique(sample.ion_molecule[sample.eluting(scan.rt_s)])
            yield Survey(scan, tact.packets(scan.mz, scan.intensity), sample.mass[eluting])


def judged(scans: list[Survey], calibration: Calibration) -> tuple[np.ndarray, np.ndarray]:
    """Return what is stated of each mass and of its runner-up, and whether each is right, as two rows."""
    setting = Setting(DETECTOR.patterns, DETECTOR._searches["orbitrap", 1], calibration)
    stated, right = [], []
    for scan, packets, true_masses in scans:
        table = masses_in(scan.mz, scan.intensity, packets, setting)
        table = table[:, np.unique(table[MONO_MASS], return_index=True)[1]]
        stated.append(table[[CONFIDENCE, RUNNER_UP_CONFIDENCE]])
        error_ppm = 1e6 * np.abs(table[[MONO_MASS, RUNNER_UP_MASS], :, None] / true_masses - 1)
        right.append((error_ppm < TOLERANCE_PPM).any(2))
    return np.hstack(stated), np.hstack(right)


def calibration_of(values: np.ndarray) -> Calibration:
    return Calibration(*(LogLinear(*terms) for terms in values.reshape(2, -1).tolist()))


def fit(scans: list[Survey]) -> Calibration:
    def loss(values: np.ndarray) -> float:
        (first, second), (first_is_right, second_is_right) = judged(scans, calibration_of(values))
        of_outcome = np.select([first_is_right, second_is_right], [first, second], 1 - first - second)
        return -np.log(of_outcome + 1e-6).mean()

    return calibration_of(minimize(loss, np.ravel(SHIPPED), tol=1e-3).x.round(2))


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    add_size_options(parser, len(FITTING_SEEDS), duration_s=DURATION_S)
    arguments = parser.parse_args()
    to_fit = list(surveys(FITTING_SEEDS[: arguments.seeds], arguments.duration_s))
    to_test = list(surveys(TESTING_SEEDS[: arguments.seeds], arguments.duration_s))
    print(f"Shipped: {SHIPPED}\nFitted:  {fit(to_fit)}")
    stated, right = judged(to_test, SHIPPED)
    print_reliability("Confidence", stated[0], right[0])
    print_reliability("Runner-up's confidence", stated[1], right[1])
