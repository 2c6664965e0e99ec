"""Series of injections on the virtual instrument: with a library, with exported lists, and with neither.

python benchmarks/series.py [--arms NAME...] [--injections N] [--seeds N] [--duration-s S]

Every arm gets the same injections of the `lysate` sample, running free, and is searched alike afterwards.
"""

import tempfile
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from concurrent.futures import ProcessPoolExecutor
from itertools import permutations
from pathlib import Path
from statistics import mean

from virtual import FREE_RUNNING, TESTING_SEEDS, add_size_options, direct, sample_of

from scanpilot.formats.lists.reader import read_targets
from scanpilot.formats.proteins.fasta import write_fasta
from scanpilot.journal.fragmented import fragmented
from scanpilot.journal.reader import Journal
from scanpilot.journal.writer import JournalWriter, first_meta
from scanpilot.method import Method
from scanpilot.selection.priorities.lists.targets import TargetLists
from scanpilot.series.from_journal import identified_in, injection_of, search_settings
from scanpilot.series.goals import snapshot_of
from scanpilot.series.library import Library
from scanpilot.series.mass_list import usual_kind, write_mass_list
from scanpilot.series.merging import with_injection
from scanpilot.simulator.samples.replicates import injected
from scanpilot.simulator.virtual.instrument import VirtualInstrument
from scanpilot.workflows.runs.simulate import INJECTION_SEED_STEP
from scanpilot.workflows.runs.truth import database_of, truth_of

DURATION_S, SEEDS, INJECTIONS = 150.0, 2, 6
# Each strategy has the best window and injection time of a short search, on a seed that is not tested.
QUICK = Method().changed(selection={"top_n": 30}, fragmentation={"max_injection_ms": 32})
TOPN = QUICK.changed(selection={"strategy": "topn", "isolation_width": 1.7}, topn={"signal_to_noise": 10})
SMART = QUICK.changed(selection={"isolation_width": 2.0})
OWN = Method().changed(service={"shadow": True})
ITERATIVE = "topn, iterative exclusion"
ARMS = {
    "topn": TOPN,
    ITERATIVE: TOPN.changed(lists={"window_s": 480}),  # wide enough for any drift
    "depth": SMART.changed(library={"goal": "depth"}),
    "completeness": SMART.changed(library={"goal": "completeness"}),
    "own top-N": OWN,
    "own top-N, exclusion list": OWN.changed(library={"goal": "depth", "mass_list": "exploris"}),
    "own top-N, inclusion list": OWN.changed(library={"goal": "completeness", "mass_list": "exploris"}),
}


def import_list(instrument: VirtualInstrument, library: Library, method: Method, path: Path) -> None:
    settings = method.library
    kind = usual_kind(settings.goal)
    write_mass_list(path, library, Library(), settings.mass_list, kind, settings.goal, settings.max_rows)
    instrument.own_method.import_list(read_targets(path, method.lists), kind == "inclusion")


def series(
    method: Method, excludes_runs: bool, seed: int, injections: int, duration_s: float
) -> list[set[str]]:
    """Return the true peptides of each injection."""
    sample, library, excluded, found = sample_of("lysate", seed, duration_s), Library(), [], []
    with tempfile.TemporaryDirectory() as name:
        write_fasta(fasta := Path(name, "proteins.fasta"), database_of(sample))
        method = method.changed(library={"fasta": [str(fasta)]})
        for number in range(1, injections + 1):
            eluting = injected(sample, duration_s, seed, number)
            instrument = VirtualInstrument(eluting, seed + INJECTION_SEED_STEP * number, FREE_RUNNING)
            if method.library.mass_list and library.peptides:
                import_list(instrument, library, method, Path(name, "list.csv"))
            path = Path(name, f"{number}.sqlite")
            writer = JournalWriter(path, first_meta({"run": path.stem}, method.model_dump()), lossless=True)
            snapshot = snapshot_of(library, Library(), method)
            direct(instrument, method, duration_s, TargetLists([], excluded), snapshot, writer)
            writer.close({})
            judgements = truth_of(instrument).judgements
            found.append({each for row in judgements if row.peptides for each in row.peptides.split(";")})
            with Journal(path) as journal:
                if excludes_runs:
                    excluded += fragmented(journal, method.lists.window_s)
                if method.library.goal and number < injections:
                    injection = injection_of(journal, identified_in(journal, search_settings(method)))
                    library = with_injection(library, injection, method.library.max_drift_s, must_fit=False)
    return found


def figures(found: list[set[str]]) -> dict[str, float]:
    shares = [100 * len(one & other) / max(len(one), 1) for one, other in permutations(found, 2)]
    counts = sorted({min(3, len(found)), len(found)})
    return {
        "One injection": mean(map(len, found)),
        "Shared by two, %": mean(shares),
        **{f"Distinct in {count}": len(set.union(*found[:count])) for count in counts},
        **{f"In all {count}": len(set.intersection(*found[:count])) for count in counts},
    }


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument("--arms", nargs="+", choices=ARMS, default=list(ARMS))
    parser.add_argument("--injections", type=int, default=INJECTIONS, help="2 or more")
    add_size_options(parser, SEEDS, duration_s=DURATION_S)
    options = parser.parse_args()
    size = options.injections, options.duration_s
    with ProcessPoolExecutor() as pool:
        runs = {
            arm: [
                pool.submit(series, ARMS[arm], arm == ITERATIVE, seed, *size)
                for seed in TESTING_SEEDS[: options.seeds]
            ]
            for arm in options.arms
        }
        for position, (arm, futures) in enumerate(runs.items()):
            by_seed = [figures(future.result()) for future in futures]
            if position == 0:
                print("| |", " | ".join(by_seed[0]), "|")
            print(
                f"| {arm} |",
                " | ".join(f"{mean(each[name] for each in by_seed):,.0f}" for name in by_seed[0]),
                "|",
            )
