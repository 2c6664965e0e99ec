"""Preset `tmt` against an MS3 scan after every MS2 scan, on the virtual instrument's labelled sample.

python benchmarks/tmt.py [--seeds N] [--duration-s S]

Each method gets the same samples and instrument time, running free, and is searched alike afterwards. The
live search is given the same padded database as that one.
"""

import tempfile
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from pathlib import Path
from statistics import mean

from virtual import TESTING_SEEDS, add_size_options, sample_of, searching_live, truth

from scanpilot.formats.method_file import load_method
from scanpilot.method import Method
from scanpilot.simulator.samples.sample import Sample

DURATION_S, SEEDS = 300.0, 3
# Each method has the MS3 injection time that quantified most proteins on a tuning seed. The preset's would
# slow this one down.
EVERY = {"trigger": "every", "max_injection_ms": 120}
COLUMNS = {
    "ms2_scans": ("MS2 scans", ",.0f"),
    "ms3_scans": ("MS3 scans", ",.0f"),
    "quantifying_scans": ("Scans that quantify", ",.0f"),
    "quantified_peptides": ("Peptides quantified", ",.0f"),
    "quantified_proteins": ("Proteins quantified", ",.0f"),
    "ratio_compression": ("Compression", ".1%"),
    "median_ratio_error": ("Error, log2", ".3f"),
}


def methods(sample: Sample, folder: Path) -> dict[str, Method]:
    preset = load_method("tmt")
    searching = searching_live(preset, sample, folder)
    no_close_out = {"close_out_peptides": Method().selection.close_out_peptides}
    return {
        "An MS3 scan after every MS2 scan": preset.changed(selection=no_close_out, ms3=EVERY),
        "Preset `tmt`": searching,
        "Preset `tmt`, without close-out": searching.changed(selection=no_close_out),
        "No MS3: the reporters of HCD MS2 scans": preset.changed(
            selection=no_close_out, ms3={"trigger": "off"}, fragmentation={"activation": "HCD"}
        ),
    }


def run_each(seed: int, duration_s: float, folder: Path) -> dict[str, dict]:
    compared = methods(sample_of("tmt", seed, duration_s), folder)
    return {name: truth(method, "tmt", seed, duration_s=duration_s) for name, method in compared.items()}


def cell(runs: list[dict], figure: str, style: str) -> str:
    values = [run[figure] for run in runs if run[figure] is not None]
    return format(mean(values), style) if values else "-"


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    add_size_options(parser, SEEDS, duration_s=DURATION_S)
    arguments = parser.parse_args()
    seeds, duration_s = TESTING_SEEDS[: arguments.seeds], arguments.duration_s
    with tempfile.TemporaryDirectory() as folder:
        by_seed = [run_each(seed, duration_s, Path(folder)) for seed in seeds]
    print(f"| Method | {' | '.join(title for title, _ in COLUMNS.values())} | Gain, by seed |")
    print("| --- " * (2 + len(COLUMNS)) + "|")
    baseline = [next(iter(runs.values()))["quantified_proteins"] for runs in by_seed]
    for name in by_seed[0]:
        runs = [each[name] for each in by_seed]
        cells = [cell(runs, figure, style) for figure, (_, style) in COLUMNS.items()]
        gains = (
            f"{run['quantified_proteins'] / first:.2f}" for run, first in zip(runs, baseline, strict=True)
        )
        print(f"| {name} | {' | '.join(cells)} | {', '.join(gains)} |")
    proteins = mean(len(sample_of("tmt", seed, duration_s).proteins) for seed in seeds)
    print(f"\nA sample holds {proteins:,.0f} proteins.")
