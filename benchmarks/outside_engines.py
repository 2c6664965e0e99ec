"""Simulated runs of `smart` and of a well-set `topn`, searched by Comet and by Sage, refined and unrefined.

python benchmarks/outside_engines.py SAGE_PYTHON [--seeds N] [--samples NAME...] [--duration-s S]

SAGE_PYTHON is as for search_peers.py, and Comet is Debian's comet-ms. One that is missing is left out. Both
search at 20 ppm with isotope errors of up to 3, without rescoring. They count distinct peptides at 1% FDR.
"""

import tempfile
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections import Counter
from pathlib import Path

from search import HIGH_RESOLUTION, comet_matches, has_comet, write_as_recorded, write_comet_params
from search_peers import at_one_percent, sage_results
from selection import well_set_topn
from virtual import DURATIONS_S, SAMPLES, TESTING_SEEDS, add_size_options, sample_of

import scanpilot
from scanpilot.method import Method
from scanpilot.workflows.runs.truth import database_of

COMET_SETTINGS = HIGH_RESOLUTION | {"isotope_error": 3, "peptide_length_range": "7 40"}


def spectra_of(method, name, seed, duration_s, folder):
    """Return the run's MS2 scans as the instrument recorded them, and as refined."""
    scanpilot.simulate(out=folder, method=method, sample=name, seed=seed, minutes=duration_s / 60, mzml=True)
    write_as_recorded(str(folder / "run.mzML"), folder / "unrefined.mgf")
    return {stage: folder / f"{stage}.mgf" for stage in ("unrefined", "refined")}


def by_comet(spectra, fasta):
    (spectra.parent / "db.fasta").write_text(fasta)
    write_comet_params(spectra.parent, COMET_SETTINGS)
    matches = comet_matches(spectra, of_each_copy=True)
    return len(at_one_percent([(each.peptide, -each.e_value, each.is_decoy) for each in matches]))


def for_sage(spectra):
    return [
        {
            "mz": scan.mz.tolist(),
            "intensity": scan.intensity.tolist(),
            "is_ion_trap": False,
            "recorded": [(float(scan.precursor.mz), scan.precursor.charge)],
            "envelopes": [],
        }
        for scan in scanpilot.read_run(spectra)
    ]


def peptides(methods, name, seed, duration_s, sage_python):
    """Return the counts by engine, method and stage."""
    proteins = database_of(sample_of(name, seed, duration_s))
    fasta = "".join(f">{header}\n{sequence}\n" for sequence, header in proteins.items())
    with tempfile.TemporaryDirectory() as folder:
        files = {
            f"{label}, {stage}": path
            for at, (label, method) in enumerate(methods.items())
            for stage, path in spectra_of(method, name, seed, duration_s, Path(folder, str(at))).items()
        }
        print(f"{name}, seed {seed}: {len(files)} files to search", flush=True)
        counts = Counter(
            {f"Comet, {key}": by_comet(path, fasta) for key, path in files.items()} if has_comet() else {}
        )
        job = {"fasta": fasta, "runs": {key: for_sage(path) for key, path in files.items()}}
    if found := sage_results(sage_python, job):
        counts.update({f"Sage, {key}": len(at_one_percent(found[key][0][1])) for key in files})
    return counts


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument("python", metavar="SAGE_PYTHON")
    add_size_options(parser, 2, SAMPLES)
    arguments = parser.parse_args()
    for name in arguments.samples:
        duration_s = arguments.duration_s or DURATIONS_S[name]
        methods = {"topn": well_set_topn(name, duration_s), "smart": Method()}
        seeds = TESTING_SEEDS[: arguments.seeds]
        total = sum(
            (peptides(methods, name, seed, duration_s, arguments.python) for seed in seeds), Counter()
        )
        for key, count in total.items():
            baseline = total[f"{key.partition(',')[0]}, topn, unrefined"]
            print(f"{name}, {key}: {count / len(seeds):.0f} peptides, {count / max(baseline, 1):.2f}x")
