"""The peptide search beside Sage and Comet, on the same scans and proteins.

python benchmarks/search_peers.py sage DATA SAGE_PYTHON    speed and memory, for the human proteome
python benchmarks/search_peers.py comet DATA               peptides of the ion-trap runs; needs comet-ms

DATA is as for training/fit_search.py. SAGE_PYTHON has sagepy: uv venv sage && uv pip install -p sage sagepy
Each takes --runs NAME..., and gives scanpilot's figures alone if its peer is missing.

Times are CPU time on one thread, without reading files or finding envelopes. scanpilot's takes in the choice
of precursors and a share of the rescoring; Sage's has no rescoring. Sage is run twice: on the file's
precursor with isotope errors of -1 to 3, as is usual, and on the precursors that scanpilot searches, with
none. Comet gets the file's precursors with its low-resolution fragment settings. The peers' rate is decoys
over targets, by each peptide's best Poisson score or E-value.
"""

import os
import pickle
import resource
import subprocess
import sys
import tempfile
import time
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from pathlib import Path

import numpy as np
from search import comet_matches, has_comet, write_as_recorded, write_comet_params
from search_runs import (
    ETD_RUN,
    RUNS,
    Run,
    accepted_peptides,
    add_data_options,
    chosen,
    count_peptides,
    fasta_files,
    load,
    method_for,
    own_proteome,
)

from scanpilot import read_run
from scanpilot.analyzers.charge.fragments import AS_STORED
from scanpilot.analyzers.precursor.neighbours import Neighbours
from scanpilot.analyzers.search.confidence.results import conclude
from scanpilot.analyzers.search.precursors import precursor_ions
from scanpilot.analyzers.search.searcher import USUAL_CHARGES, Searcher
from scanpilot.analyzers.signal.peaks import centroids
from scanpilot.formats.proteins.database import build_index, read_proteins
from scanpilot.method import Method
from scanpilot.scan import to_mz

HUMAN_RUNS = [run for run in RUNS if run.organisms[0] == "human"]
ION_TRAP_RUNS = [*(run for run in RUNS if run.name.startswith(("bsa1", "fusion_mouse", "crux"))), ETD_RUN]
SAGE_GIVEN = ("the file's precursor", "scanpilot's precursors")


def fasta_text(paths: list[str]) -> str:
    return "".join(f">{header}\n{sequence}\n" for header, sequence in read_proteins(tuple(paths)))


def at_one_percent(matches: list[tuple[str, float, bool]]) -> set[str]:
    best = {}
    for peptide, _, is_decoy in sorted(matches, key=lambda match: -match[1]):
        best.setdefault(peptide.replace("I", "L"), is_decoy)
    is_decoy = np.array(list(best.values()), bool)
    kept = 1 + np.flatnonzero(is_decoy.cumsum() <= 0.01 * (~is_decoy).cumsum()).max(initial=-1)
    return {peptide for peptide in list(best)[:kept] if not best[peptide]}


def for_sage(around, method: Method) -> dict:
    scan = around.scan
    mz, intensity = centroids(scan, AS_STORED)
    ions = precursor_ions(
        around, method.selection.usual_width, lambda: USUAL_CHARGES, method.search.isotope_errors
    )
    return {
        "mz": mz.tolist(),
        "intensity": intensity.tolist(),
        "is_ion_trap": scan.analyzer == "ion_trap",
        "recorded": [(float(scan.precursor.mz), scan.precursor.charge)],
        "envelopes": [(float(to_mz(ion.mono_mass, ion.charge)), ion.charge) for ion in ions],
    }


def timed_search(index, method: Method, scans: list) -> tuple[np.ndarray, int]:
    """Return each scan's CPU seconds, and the number of peptides."""
    searcher, seconds, matches = Searcher(index, method), [], []
    for around in scans:
        start = time.thread_time()
        matches += searcher.search(around).matches
        seconds.append(time.thread_time() - start)
    start = time.process_time()
    results = conclude(matches, index, searcher.prior, 0.01)
    rescoring_s = (time.process_time() - start) / len(scans)
    peptides = {match.peptide for match, verdict in results.targets() if verdict.peptide_q_value <= 0.01}
    return np.array(seconds) + rescoring_s, len(peptides)


def sage_results(python: str, job: dict) -> dict | None:
    with tempfile.TemporaryDirectory() as folder:
        job_file, result_file = Path(folder, "job"), Path(folder, "result")
        job_file.write_bytes(pickle.dumps(job))
        worker = [python, Path(__file__).with_name("sage_worker.py"), job_file, result_file]
        if subprocess.run(worker, check=False, env=os.environ | {"RAYON_NUM_THREADS": "1"}).returncode:
            print("Sage is left out, for the reason above.", file=sys.stderr)
            return None
        return pickle.loads(result_file.read_bytes())


def beside_sage(data: Path, recorded: list[Run], python: str) -> None:
    fasta = str(data / "fasta" / "human.fasta.gz")
    method, start = Method().changed(search={"fasta": fasta}), time.process_time()
    index = build_index(method.search)
    cost = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    runs = {run.name: list(Neighbours(method).through(read_run(data / run.file))) for run in recorded}
    job = {name: [for_sage(around, method) for around in scans] for name, scans in runs.items()}
    sage = sage_results(python, {"fasta": fasta_text([fasta]), "runs": job})
    print("index: scanpilot {:.1f} s and {:.2f} GB".format(*cost))
    if sage:
        print("  Sage: {:.1f} s and {:.2f} GB".format(*sage["index"]))
    timed_search(index, method, next(iter(runs.values()))[:20])  # loads the kernels
    everything = []
    for name, scans in runs.items():
        seconds, peptides = timed_search(index, method, scans)
        print(f"{name}: scanpilot {1e3 * np.median(seconds):.2f} ms, {peptides} peptides")
        by_sage = sage[name] if sage else []
        everything.append([seconds, *(sage_s for sage_s, _ in by_sage)])
        for given, (sage_s, matches) in zip(SAGE_GIVEN, by_sage, strict=False):
            ratio, count = np.median(sage_s) / np.median(seconds), len(at_one_percent(matches))
            print(f"  Sage given {given}: {1e3 * np.median(sage_s):.2f} ms ({ratio:.1f}x), {count} peptides")
    median_ms, *sage_medians_ms = 1e3 * np.median(np.concatenate(everything, axis=1), axis=1)
    print(f"all scans: scanpilot {median_ms:.2f} ms")
    for given, sage_ms in zip(SAGE_GIVEN, sage_medians_ms, strict=False):
        print(f"  Sage given {given}: {sage_ms:.2f} ms")


def comet_peptides(data: Path, run: Run, has_coarse_precursor: bool) -> tuple[int, int]:
    coarse = {"peptide_mass_tolerance": 3, "peptide_mass_units": 0, "isotope_error": 0}
    settings = coarse if has_coarse_precursor else {"isotope_error": 3}
    if run.activation == "ETD":
        settings |= {"use_B_ions": 0, "use_Y_ions": 0, "use_C_ions": 1, "use_Z_ions": 1}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "db.fasta").write_text(fasta_text(fasta_files(data, run)))
        write_comet_params(folder, settings | {"peptide_length_range": "7 40"})
        write_as_recorded(str(data / run.file), folder / "run.mgf")
        found = [(each.peptide, -each.e_value, each.is_decoy) for each in comet_matches(folder / "run.mgf")]
    return count_peptides(at_one_percent(found), own_proteome(data, run))


def beside_comet(data: Path, runs: list[Run]) -> None:
    with_comet = has_comet()
    for run in runs:
        loaded = load(data, run)
        searcher = Searcher(loaded.index, method_for(data, run))
        matches = [match for around in loaded.scans for match in searcher.search(around).matches]
        verdicts = conclude(matches, loaded.index, searcher.prior, 0.01).verdicts
        counts = accepted_peptides(loaded, matches, np.array([verdict.log_odds for verdict in verdicts]))
        print("{}: scanpilot {} peptides ({} not in the sample's FASTA)".format(run.name, *counts))
        if with_comet:
            print(
                "  Comet: {} ({})".format(*comet_peptides(data, run, matches[-1].kind.has_coarse_precursor))
            )


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    peers = parser.add_subparsers(dest="peer", required=True)
    add_data_options(sage := peers.add_parser("sage"), HUMAN_RUNS)
    sage.add_argument("python", metavar="SAGE_PYTHON")
    add_data_options(peers.add_parser("comet"), ION_TRAP_RUNS)
    arguments = parser.parse_args()
    if arguments.peer == "sage":
        beside_sage(arguments.data, chosen(HUMAN_RUNS, arguments.runs), arguments.python)
    else:
        beside_comet(arguments.data, chosen(ION_TRAP_RUNS, arguments.runs))
