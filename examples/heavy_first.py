"""Rank the candidates by a function of your own, as from a notebook.

python examples/heavy_first.py RUN RESULTS
"""

import sys
from statistics import median

import numpy as np

import scanpilot


def heavy_first(candidates: scanpilot.Candidates) -> np.ndarray:
    """Take each feature once, near its apex, and prefer the heavy and the pure."""
    is_due = (candidates.tries == 0) & (candidates.seconds_to_apex < 3)
    return np.where(is_due, candidates.mono_mass * candidates.purity, 0)


if __name__ == "__main__":
    run, out = sys.argv[1:]
    method = {"preset": "clean", "selection": {"strategy": heavy_first, "top_n": 5}}
    decisions = scanpilot.replay(run, out=out, method=method).decisions
    mass = median(row["mono_mass"] for row in decisions)
    print(f"{len(decisions)} requests, with a median mass of {mass:.0f} Da")
