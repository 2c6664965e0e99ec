"""`smart` against a well-set `topn` on the virtual instrument, running free, both searched alike.

python benchmarks/selection.py [--ingredients] [--seeds N] [--samples NAME...] [--duration-s S]

For each sample, `topn` is first set as well as one pass over its settings can, on a seed that is not then
tested. `smart` keeps its defaults. --ingredients also runs `smart` without each of its parts.
"""

import tempfile
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections import defaultdict
from functools import cache
from pathlib import Path

from virtual import (
    DURATIONS_S,
    SAMPLES,
    TESTING_SEEDS,
    TUNING_SEEDS,
    add_size_options,
    sample_of,
    searching_live,
    truth,
)

from scanpilot.formats.method_file import load_method
from scanpilot.method import Method
from scanpilot.simulator.samples.sample import Sample

# Each setting starts at its first value, and then takes the best of all.
CHOICES = {
    ("selection", "isolation_width"): (3.0, 2.0, 4.0),
    ("topn", "exclusion_s"): (15.0, 4.0, 8.0, 30.0),
    ("topn", "signal_to_noise"): (10.0, 3.0, 6.0, 20.0),
    ("fragmentation", "max_injection_ms"): (50.0, 32.0, 100.0, 200.0),
    ("selection", "top_n"): (40, 20),
}
INGREDIENTS = {
    "waiting for the apex": {"wait_for_apex": False},
    "purity in the score": {"use_purity": False},
    "placing the window": {"place_window": False},
    "second attempts": {"max_tries": 1},
    "longer injection times for weak ions": {"max_slots_per_scan": 1},
    "confidence in the score": {"use_confidence": False},
    "learning the background": {"learn_background": False},
}
BASELINE = "`topn`, set for the sample"

truth_once = cache(truth)


def with_setting(method: Method, key: tuple[str, str], value: float) -> Method:
    section, setting = key
    return method.changed(**{section: {setting: value}})


def well_set_topn(name: str, duration_s: float) -> Method:
    def peptides(method: Method) -> int:
        return truth_once(method, name, TUNING_SEEDS[0], duration_s=duration_s)["identified_peptides"]

    method = load_method("topn")
    for key, values in CHOICES.items():
        method = with_setting(method, key, values[0])
    for key, values in CHOICES.items():
        method = max([with_setting(method, key, value) for value in values], key=peptides)
    return method


def settings(method: Method) -> str:
    return ", ".join(
        f"{setting} {getattr(getattr(method, section), setting):g}" for section, setting in CHOICES
    )


def compared(topn: Method, sample: Sample, folder: Path, with_ingredients: bool) -> dict[str, Method]:
    smart = Method()
    methods = {
        BASELINE: topn,
        "Preset `topn`": load_method("topn"),
        "Preset `clean`": load_method("clean"),
        "`smart`": smart,
        "`smart`, with live search": searching_live(smart, sample, folder),
    }
    if with_ingredients:
        methods |= {f"`smart` without {what}": smart.changed(smart=off) for what, off in INGREDIENTS.items()}
    return methods


def cell(runs: list[dict], baseline: list[dict]) -> str:
    counts, baseline_counts = ([run["identified_peptides"] for run in each] for each in (runs, baseline))
    mean = f"{sum(counts) / len(counts):,.0f}"
    if runs is baseline:
        return mean
    gains = [count / other for count, other in zip(counts, baseline_counts, strict=True)]
    return f"{mean}: {sum(counts) / sum(baseline_counts):.2f}x ({min(gains):.2f} to {max(gains):.2f})"


def share(runs: list[dict], part: str, whole: str) -> float:
    return sum(run[part] for run in runs) / sum(run[whole] for run in runs)


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    add_size_options(parser, 3, SAMPLES)
    parser.add_argument("--ingredients", action="store_true")
    arguments = parser.parse_args()
    rows: defaultdict[str, list[str]] = defaultdict(list)
    for name in arguments.samples:
        duration_s = arguments.duration_s or DURATIONS_S[name]
        topn, runs_of = well_set_topn(name, duration_s), defaultdict(list)
        print(f"{name}\n  topn: {settings(topn)}", flush=True)
        for seed in TESTING_SEEDS[: arguments.seeds]:
            sample = sample_of(name, seed, duration_s)
            with tempfile.TemporaryDirectory() as folder:
                for label, method in compared(topn, sample, Path(folder), arguments.ingredients).items():
                    runs_of[label].append(truth(method, name, seed, duration_s=duration_s))
        for label, runs in runs_of.items():
            rows[label].append(cell(runs, runs_of[BASELINE]))
            print(
                f"  {label}: {share(runs, 'requested_scans', 'ms2_scans'):.0%} of MS2 scans were requested, "
                f"{share(runs, 'identifying_scans', 'ms2_scans'):.0%} identify, "
                f"{share(runs, 'false_peptides', 'identified_peptides'):.1%} false peptides on top",
                flush=True,
            )
    print(f"\n| | {' | '.join(arguments.samples)} |\n" + "| --- " * (1 + len(arguments.samples)) + "|")
    for label, cells in rows.items():
        print(f"| {label} | {' | '.join(cells)} |")
