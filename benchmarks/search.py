"""Comet's identifications at 1% FDR with a run's own precursors, and with those of `scanpilot refine`.

python benchmarks/search.py RUN.mzML FASTA high|low      (the resolution of the MS2 scans)

The search is tryptic, at 20 ppm, with no isotope error. Each scan counts once, by its best E-value.
Without comet-ms, the spectra are only written and counted.
"""

import csv
import gzip
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scanpilot import read_run
from scanpilot.analyzers.signal.peaks import centroids
from scanpilot.formats.spectra.writer import Entry, as_recorded, mgf_entry, number_of
from scanpilot.method import PeakSettings

SETTINGS = {
    "decoy_search": 1,
    "isotope_error": 0,
    "output_txtfile": 1,
    "output_pepxmlfile": 0,
    "num_output_lines": 1,
    "num_threads": 1,
}
STAGES = ("before", "after")
HIGH_RESOLUTION = {"fragment_bin_tol": 0.02, "fragment_bin_offset": 0, "theoretical_fragment_ions": 0}


def write_as_recorded(run: str, path: Path) -> None:
    with path.open("w") as file:
        for scan in read_run(run):
            if scan.ms_level == 2 and scan.precursor and scan.precursor.mz:
                peaks = centroids(scan, PeakSettings(signal_to_noise=0))
                entry = Entry(scan, as_recorded(scan.precursor), 1, number_of(scan))
                file.writelines(mgf_entry(entry, "run", peaks))


def has_comet() -> bool:
    """Return whether Comet can be run, and say so if not."""
    if not (found := shutil.which("comet-ms")):
        print("Comet is left out, since comet-ms is not on the PATH. Debian has it.", file=sys.stderr)
    return bool(found)


class CometMatch(NamedTuple):
    peptide: str
    e_value: float
    is_decoy: bool


def write_comet_params(folder: Path, changes: dict[str, object]) -> None:
    """Write Comet's defaults with SETTINGS and `changes`, for the folder's db.fasta."""
    subprocess.run(["comet-ms", "-p"], cwd=folder, check=False, capture_output=True)
    text = (folder / "comet.params.new").read_text()
    for key, value in (SETTINGS | {"database_name": "db.fasta"} | changes).items():
        text = re.sub(rf"(?m)^{key} =.*", f"{key} = {value}", text)
    (folder / "comet.params").write_text(text)


def comet_matches(spectra: Path, of_each_copy: bool = False) -> list[CometMatch]:
    """Return each scan's best match, best first. A refined file has a copy of a scan for each precursor."""
    subprocess.run(
        ["comet-ms", "-Pcomet.params", spectra.name], cwd=spectra.parent, check=True, capture_output=True
    )
    copies = re.findall(r"(?m)^TITLE=\S+\.(\d+)\.\d+ .* copy_of=(\d+)$", spectra.read_text())
    originals = {} if of_each_copy else dict(copies)
    best: dict[str, CometMatch] = {}
    with spectra.with_suffix(".txt").open() as file:
        next(file)
        for row in sorted(csv.DictReader(file, delimiter="\t"), key=lambda row: float(row["e-value"])):
            is_decoy = all(name.startswith("DECOY_") for name in row["protein"].split(","))
            scan = originals.get(row["scan"], row["scan"])
            best.setdefault(scan, CometMatch(row["plain_peptide"], float(row["e-value"]), is_decoy))
    return list(best.values())


def identified(spectra: Path) -> tuple[int, int]:
    """Return the scans and the distinct peptides at 1% FDR."""
    matches = comet_matches(spectra)
    is_decoy = np.array([match.is_decoy for match in matches])
    kept = 1 + np.flatnonzero(is_decoy.cumsum() <= 0.01 * (~is_decoy).cumsum()).max(initial=-1)
    peptides = [match.peptide for match in matches[:kept] if not match.is_decoy]
    return len(peptides), len(set(peptides))


def main(run: str, fasta: str, resolution: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, proteins = Path(name), Path(fasta).read_bytes()
        (folder / "db.fasta").write_bytes(gzip.decompress(proteins) if fasta.endswith(".gz") else proteins)
        write_as_recorded(run, folder / "before.mgf")
        subprocess.run(
            [sys.executable, "-m", "scanpilot", "refine", run, "-o", folder / "after.mgf"], check=True
        )
        for stage in STAGES:
            print(f"{stage}: {sum(1 for _ in read_run(folder / f'{stage}.mgf'))} spectra to search")
        if not has_comet():
            return
        write_comet_params(folder, HIGH_RESOLUTION if resolution == "high" else {})
        for stage in STAGES:
            print("{}: {} scans, {} peptides".format(stage, *identified(folder / f"{stage}.mgf")))


if __name__ == "__main__":
    main(*sys.argv[1:])
