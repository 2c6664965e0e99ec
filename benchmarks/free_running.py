"""The age of requests and the peptides on a free-running virtual instrument, by survey period.

python benchmarks/free_running.py [--seeds N] [--samples NAME...] [--duration-s S]

Each is set beside an instrument in lock step whose top N gives as many MS2 scans, by interpolation.
"""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from statistics import mean

import numpy as np
from virtual import SAMPLES, TESTING_SEEDS, add_size_options, truth

from scanpilot.method import Method
from scanpilot.simulator.virtual.sequencer import LOCK_STEP, Timing

PERIODS_S = (0.5, 0.8, 1.2, 2.0)
LOCK_STEP_TOP_N = (4, 8, 14, 24, 40)
# High enough for the MS2 capacity of a cycle alone to set the slots.
METHOD = Method().changed(selection={"top_n": 40})
FIGURES = ("ms2_scans", "requested_scans", "identified_peptides", "identified_by_requests", "median_age_s")


def figures(
    method: Method, name: str, timing: Timing, seeds: tuple[int, ...], duration_s: float | None
) -> dict[str, float]:
    runs = [truth(method, name, seed, timing, duration_s) for seed in seeds]
    return {figure: mean(run[figure] for run in runs) for figure in FIGURES}


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    add_size_options(parser, len(TESTING_SEEDS), SAMPLES)
    arguments = parser.parse_args()
    seeds, duration_s = TESTING_SEEDS[: arguments.seeds], arguments.duration_s
    print(
        "| Sample | Period, s | Age, s | MS2 scans | Requested | Peptides | From requests "
        "| In lock step | Share |"
    )
    print("| --- " * 9 + "|")
    for name in arguments.samples:
        locked = [
            figures(Method().changed(selection={"top_n": n}), name, LOCK_STEP, seeds, duration_s)
            for n in LOCK_STEP_TOP_N
        ]
        scans, peptides = zip(
            *sorted((each["ms2_scans"], each["identified_peptides"]) for each in locked), strict=True
        )
        for period_s in PERIODS_S:
            free = figures(METHOD, name, Timing(period_s), seeds, duration_s)
            possible = np.interp(free["ms2_scans"], scans, peptides)
            counts = " | ".join(
                f"{count:,.0f}" for count in [*(free[figure] for figure in FIGURES[:4]), possible]
            )
            share = free["identified_peptides"] / possible
            print(
                f"| {name} | {period_s:g} | {free['median_age_s']:.2f} | {counts} | {share:.0%} |", flush=True
            )
