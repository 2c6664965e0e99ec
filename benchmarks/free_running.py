"""The age of requests and the peptides on a free-running virtual instrument, by survey period.

python benchmarks/free_running.py [SEEDS]

Each is set beside an instrument in lock step whose top N gives as many MS2 scans, by interpolation.
"""

import sys
from statistics import mean

import numpy as np
from virtual import SAMPLES, TESTING_SEEDS, truth

from scanpilot.method import Method
from scanpilot.simulator.sequencer import LOCK_STEP, Timing

PERIODS_S = (0.5, 0.8, 1.2, 2.0)
LOCK_STEP_TOP_N = (4, 8, 14, 24, 40)
# High enough for the instrument's pace alone to set the slots.
METHOD = Method().changed(selection={"top_n": 40})
FIGURES = ("ms2_scans", "requested_scans", "identified_peptides", "identified_by_requests", "median_age_s")


def figures(method: Method, name: str, timing: Timing, seeds: tuple[int, ...]) -> dict[str, float]:
    runs = [truth(method, name, seed, timing) for seed in seeds]
    return {figure: mean(run[figure] for run in runs) for figure in FIGURES}


if __name__ == "__main__":
    seeds = TESTING_SEEDS[: int(sys.argv[1])] if sys.argv[1:] else TESTING_SEEDS
    print("| Sample | Period, s | Age, s | MS2 scans | Ours | Peptides | From ours | In lock step | Share |")
    print("| --- " * 9 + "|")
    for name in SAMPLES:
        locked = [
            figures(Method().changed(selection={"top_n": n}), name, LOCK_STEP, seeds) for n in LOCK_STEP_TOP_N
        ]
        scans, peptides = zip(
            *sorted((each["ms2_scans"], each["identified_peptides"]) for each in locked), strict=True
        )
        for period_s in PERIODS_S:
            free = figures(METHOD, name, Timing(period_s), seeds)
            possible = np.interp(free["ms2_scans"], scans, peptides)
            counts = " | ".join(
                f"{count:,.0f}" for count in [*(free[figure] for figure in FIGURES[:4]), possible]
            )
            share = free["identified_peptides"] / possible
            print(
                f"| {name} | {period_s:g} | {free['median_age_s']:.2f} | {counts} | {share:.0%} |", flush=True
            )
