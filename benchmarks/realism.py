"""The virtual instrument's survey scans beside real ones, all seen through the same engine.

A peak's skew is its width after the apex over that before it, at a fifth of its height. Its base is its
width there over that at half height, which is 1.52 for a Gaussian. Both are given as quartiles.

python benchmarks/realism.py RUN.mzML... [--samples NAME...] [--duration-s S]
"""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from scanpilot import Scan, read_run
from scanpilot.method import Method
from scanpilot.selection.engine import Analysis, Engine
from scanpilot.simulator.samples.sample import RECIPES, make_sample
from scanpilot.simulator.virtual.instrument import VirtualInstrument

SIMULATED = [name for name, recipe in RECIPES.items() if not (recipe.intact or recipe.label or recipe.forms)]
DURATION_S, CYCLE_S = 120.0, 1.2
# A simulated gradient goes on for this long before and after, since fewer peptides elute at its ends.
MARGIN_S = 30.0
# A peak's shape is read only from this many scans or more, and given only for this many peaks.
FEWEST_SCANS, FEWEST_PEAKS = 8, 20


def simulated_surveys(name: str, duration_s: float) -> Iterator[Scan]:
    instrument = VirtualInstrument(make_sample(RECIPES[name], duration_s + 2 * MARGIN_S, seed=0), seed=0)
    instrument.rt_s = MARGIN_S
    while instrument.rt_s < MARGIN_S + duration_s:
        yield instrument.acquire()
        instrument.submit([], CYCLE_S - 0.2)


def sides_s(rt_s: np.ndarray, height: np.ndarray, level: float) -> np.ndarray:
    """Return how long before and after its apex a peak last and first lies below a share of its height."""
    apex, sides = height.argmax(), []
    for step in (-1, 1):
        times_s, shares = np.abs(rt_s[apex::step] - rt_s[apex]), height[apex::step] / height[apex]
        below = np.argmax(shares < level)
        around = [below, below - 1]
        sides.append(np.interp(level, shares[around], times_s[around]) if below else np.nan)
    return np.array(sides)


def peak_shapes(surveys: list[Scan], analyses: list[Analysis]) -> tuple[str, str]:
    traces = defaultdict(list)
    for scan, analysis in zip(surveys, analyses, strict=True):
        for feature, charge, height in analysis.candidates[["peptide", "charge", "intensity"]].tolist():
            if charge > 1:
                traces[feature, charge].append((scan.rt_s, height))
    shapes = []
    for points in traces.values():
        if len(points) >= FEWEST_SCANS:
            half, fifth = (sides_s(*np.array(points).T, level) for level in (0.5, 0.2))
            if np.isfinite(fifth).all():
                shapes.append((fifth[1] / fifth[0], fifth.sum() / half.sum()))
    if len(shapes) < FEWEST_PEAKS:
        return "too few", "too few"
    skew, base = np.percentile(shapes, [25, 50, 75], axis=0).T
    return " / ".join(f"{each:.1f}" for each in skew), " / ".join(f"{each:.2f}" for each in base)


def describe(name: str, scans: Iterable[Scan]) -> str:
    engine = Engine(Method().changed(selection={"strategy": "topn"}))
    surveys = [scan for scan in scans if scan.is_survey]
    analyses = [engine.analyze(scan) for scan in surveys]
    found = np.concatenate([analysis.candidates for analysis in analyses])
    peptides = found[found["charge"] > 1]
    low, high = np.percentile(peptides["intensity"], [1, 99])
    span_s, width_s = surveys[-1].rt_s - surveys[0].rt_s, engine.memory.learned()["peak_width_s"]
    cells = (
        name,
        f"{np.median([analysis.answer.peaks for analysis in analyses]):.0f}",
        f"{np.median([analysis.answer.envelopes for analysis in analyses]):.0f}",
        f"{width_s:.0f}" if span_s > 3 * width_s else "too short",
        *peak_shapes(surveys, analyses),
        " / ".join(f"{100 * np.mean(np.minimum(found['charge'], 4) == z):.0f}" for z in range(1, 5)),
        f"{np.median(peptides['purity']):.2f}",
        f"{np.log10(high / low):.1f}",
    )
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument("runs", nargs="*", type=Path)
    parser.add_argument("--samples", nargs="+", choices=SIMULATED, default=SIMULATED)
    parser.add_argument(
        "--duration-s", type=float, default=DURATION_S, metavar="S", help="of a simulated run"
    )
    arguments = parser.parse_args()
    print(
        "| Run | Peaks | Envelopes | Peak width, s | Skew | Base "
        "| Charge 1 / 2 / 3 / 4+, % | Purity | Orders of height |"
    )
    print("| --- " * 9 + "|")
    for path in arguments.runs:
        print(describe(path.name.split(".")[0], read_run(path)))
    for recipe in arguments.samples:
        print(describe(f"simulated: {recipe}", simulated_surveys(recipe, arguments.duration_s)))
