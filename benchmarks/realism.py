"""The virtual instrument's survey scans beside real ones, all seen through the same engine.

python benchmarks/realism.py RUN.mzML...
"""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from scanpilot import Scan, read_run
from scanpilot.method import Method
from scanpilot.selection.engine import Engine
from scanpilot.simulator.instrument import VirtualInstrument
from scanpilot.simulator.sample import RECIPES, make_sample

DURATION_S, CYCLE_S = 180.0, 1.2


def simulated_surveys(name: str) -> Iterator[Scan]:
    instrument = VirtualInstrument(make_sample(RECIPES[name], DURATION_S, seed=0), seed=0)
    instrument.rt_s = 30.0
    while instrument.rt_s < DURATION_S - 30:
        yield instrument.acquire()
        instrument.submit([], CYCLE_S - 0.2)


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
        " / ".join(f"{100 * np.mean(np.minimum(found['charge'], 4) == z):.0f}" for z in range(1, 5)),
        f"{np.median(peptides['purity']):.2f}",
        f"{np.log10(high / low):.1f}",
    )
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    print(
        "| Run | Peaks | Envelopes | Peak width, s | Charge 1 / 2 / 3 / 4+, % | Purity | Orders of height |"
    )
    print("| --- " * 7 + "|")
    for path in map(Path, sys.argv[1:]):
        print(describe(path.name.split(".")[0], read_run(path)))
    for recipe in (name for name, each in RECIPES.items() if not each.intact):
        print(describe(f"simulated: {recipe}", simulated_surveys(recipe)))
