"""How often the virtual instrument's MS2 scans identify an envelope, beside how often real ones do.

python benchmarks/realism_spectra.py DATA [--seeds N] [--samples NAME...] [--duration-s S]

The virtual instrument runs its own top N here, so that no strategy of scanpilot has a part in how it is set.
Each envelope of charge 2 and up in a window is one trial. Its share is of all that the survey scan shows in
the window; its signal is what it has there, over that scan's noise. A real run has two rows: one as Comet
and Sage identified it, and one by scanpilot's search, which is what judges the simulated ones.
"""

import csv
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from virtual import FREE_RUNNING, add_size_options, sample_of

from scanpilot import Scan, read_run
from scanpilot.analyzers.precursor.neighbours import Neighbours, Surrounded
from scanpilot.analyzers.search.match import Match
from scanpilot.analyzers.search.whole_run import search_scans
from scanpilot.formats.proteins.database import build_index
from scanpilot.method import Method
from scanpilot.scan import ISOTOPE_STEP_DA
from scanpilot.simulator.virtual.instrument import VirtualInstrument
from scanpilot.workflows.runs.truth import accepted, accepted_matches

SIMULATED = ("sparse", "typical", "dense", "fast")
SEEDS, DURATION_S = (201, 202, 203), 90.0
SHARES, SIGNALS = (0.1, 0.3, 0.5, 0.7), (5, 15, 50, 150)
# A survey scan's noise is taken as this percentile of its peaks' heights.
NOISE_PERCENTILE = 5
USUAL_WIDTH_MZ, TOLERANCE, ISOTOPES = 2.0, 15e-6, 6
FEWEST_TRIALS = 15

Identified = dict[int, list[tuple[float, int]]]  # the masses and charges that each MS2 scan identified


class Trial(NamedTuple):
    share: float
    signal: float
    identified: bool


def trials_of(around: Surrounded, identified: Identified) -> Iterator[Trial]:
    survey, precursor = around.surveys[around.parent], around.scan.precursor
    reach_mz = (precursor.isolation_width or USUAL_WIDTH_MZ) / 2
    is_inside = np.abs(survey.mz - precursor.center_mz) <= reach_mz
    mz, height = survey.mz[is_inside], survey.intensity[is_inside]
    found, noise = survey.found, np.percentile(survey.intensity, NOISE_PERCENTILE)
    for at in np.flatnonzero((found.charge > 1) & (np.abs(found.mono_mz - precursor.center_mz) < 5)):
        isotopes_mz = found.mono_mz[at] + ISOTOPE_STEP_DA * np.arange(ISOTOPES) / found.charge[at]
        is_own = (np.abs(mz[:, None] / isotopes_mz - 1) < TOLERANCE).any(1)
        if signal := min(height[is_own].sum(), found.intensity[at]):
            is_identified = any(
                charge == found.charge[at] and abs(mass / found.mono_mass[at] - 1) < TOLERANCE
                for mass, charge in identified.get(around.scan.index, ())
            )
            yield Trial(signal / height.sum(), signal / noise, is_identified)


def rates(values: np.ndarray, edges: tuple[float, ...], outcomes: np.ndarray) -> str:
    groups = (outcomes[np.digitize(values, edges) == group] for group in range(len(edges) + 1))
    return " / ".join(f"{100 * each.mean():.0f}" if len(each) >= FEWEST_TRIALS else "-" for each in groups)


def orders_of_height(scan: Scan) -> float:
    return float(np.log10(scan.intensity.max() / scan.intensity.min())) if len(scan.mz) else 0.0


def describe(name: str, *runs: tuple[list[Scan], Identified]) -> str:
    ms2_scans, by_scan, is_identified = [], [], []
    for scans, identified in runs:
        for around in Neighbours(Method()).through(scans):
            if around.surveys:
                ms2_scans.append(around.scan)
                by_scan.append(list(trials_of(around, identified)))
                is_identified.append(around.scan.index in identified)
    share, signal, outcomes = np.array([trial for trials in by_scan for trial in trials]).T
    cells = (
        name,
        f"{np.mean(is_identified):.0%}",
        f"{np.median([len(scan.mz) for scan in ms2_scans]):.0f}",
        f"{np.median([orders_of_height(scan) for scan in ms2_scans]):.1f}",
        f"{np.median([max(trial.signal for trial in trials) for trials in by_scan if trials]):.0f}",
        rates(share, SHARES, outcomes),
        rates(signal, SIGNALS, outcomes),
        f"{np.mean(share[outcomes > 0] < 0.5):.0%}",
    )
    return f"| {' | '.join(cells)} |"


def read_rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def by_scan_index(matches: Iterable[Match]) -> Identified:
    identified = defaultdict(list)
    for match in matches:
        identified[match.scan_index].append((match.precursor.mono_mass, match.precursor.charge))
    return identified


def searched(data: Path, run: dict[str, str], scans: list[Scan]) -> Identified:
    fasta = data / f"fasta/{run['fasta']}.fasta.gz"
    method = Method(search=Method().search.overridden([fasta], run["fixed"].split()))
    results = search_scans(scans, build_index(method.search), method)
    return by_scan_index(match for match, _ in accepted(results, method.search.max_q_value))


def real_rows(data: Path) -> Iterator[str]:
    for run in read_rows(data / "identified/RUNS.tsv"):
        identified = defaultdict(list)
        for match in read_rows(data / f"identified/{run['name']}.matches.tsv"):
            identified[int(match["ms2_index"])].append((float(match["mono_mass"]), int(match["charge"])))
        scans = list(read_run(data / run["run"]))
        yield describe(f"{run['name']}, Comet and Sage", (scans, identified))
        yield describe(f"{run['name']}, scanpilot's search", (scans, searched(data, run, scans)))


def simulated_run(name: str, seed: int, duration_s: float) -> tuple[list[Scan], Identified]:
    instrument = VirtualInstrument(sample_of(name, seed, duration_s), seed, FREE_RUNNING)
    while instrument.rt_s < duration_s:
        instrument.acquire()
    matches = accepted_matches(instrument.sample, instrument.scans)
    return instrument.scans, by_scan_index(match for match, _ in matches)


def simulated_row(name: str, seeds: tuple[int, ...], duration_s: float) -> str:
    return describe(f"simulated: {name}", *(simulated_run(name, seed, duration_s) for seed in seeds))


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA", help="as for training/fit_identification.py")
    add_size_options(parser, len(SEEDS), SIMULATED, DURATION_S)
    arguments = parser.parse_args()
    print(
        "| Run | Scans identified | Peaks a scan | Their orders of height | Target's signal "
        "| Identified by share, % | Identified by signal, % | Identifications under half |\n"
        + "| --- " * 8
        + "|"
    )
    for row in real_rows(arguments.data):
        print(row)
    for name in arguments.samples:
        print(simulated_row(name, SEEDS[: arguments.seeds], arguments.duration_s))
    print(f"\nShares are parted at {SHARES}, and signals at {SIGNALS} times the noise.")
