"""Intact proteins: masses and time beside FLASHDeconv and IsoDec, and the cost of the fragment index.

python benchmarks/topdown.py masses RUN.mzML...     (each beside NAME.truth.tsv; needs pyopenms and isodec)
python benchmarks/topdown.py index FASTA RUN.msalign PROTEINS

A labelled packet is found if a reported mass has a charge state of the labelled charge within 0.5 m/z.
`index` adds shuffled copies of the FASTA's proteins, where it has too few.
"""

import csv
import sys
import time
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import psutil
from peers import REPEATS, Result, Tool, isodec_tool, ours, timed

from scanpilot import read_run
from scanpilot.analyzers.peaks import centroids
from scanpilot.analyzers.topdown.database import Database
from scanpilot.analyzers.topdown.identifier import Identifier
from scanpilot.formats.fasta import read_fasta
from scanpilot.method import IdentifySettings, PeakSettings
from scanpilot.scan import to_mz

MIN_CHARGE, MAX_CHARGE = 5, 50
AVERAGE_OVER_MONOISOTOPIC = 1.00063


def flashdeconv() -> Tool:
    import pyopenms

    engine = pyopenms.SpectralDeconvolution()
    settings = engine.getParameters()
    settings.setValue("min_charge", MIN_CHARGE)
    settings.setValue("max_charge", MAX_CHARGE)
    engine.setParameters(settings)
    engine.calculateAveragine(False)

    def tool(mz, intensity):
        spectrum = pyopenms.MSSpectrum()
        spectrum.set_peaks((mz, intensity.astype(np.float32)))
        seconds, _ = timed(engine.performSpectrumDeconvolution, spectrum, 1, pyopenms.PeakGroup())
        found = [
            (group.getMonoMass(), charge)
            for group in engine.getDeconvolvedSpectrum()
            for charge in range(MIN_CHARGE, MAX_CHARGE + 1)
            if group.getChargeIntensity(charge)
        ]
        return Result(seconds, *np.reshape(found, (-1, 2)).T)

    return tool


def masses(*paths: str) -> None:
    tact = ours(solver="tact", min_charge=MIN_CHARGE, max_charge=MAX_CHARGE)
    tools = {"scanpilot `tact`": tact, "FLASHDeconv": flashdeconv(), "IsoDec": isodec_tool(np.inf)}
    scans = []
    for path in map(Path, paths):
        with path.with_name(f"{path.name.split('.')[0]}.truth.tsv").open(encoding="utf-8") as file:
            labels = list(csv.DictReader(file, delimiter="\t"))
        for scan in read_run(path):
            if own := [row for row in labels if int(row["spectrum_index"]) == scan.index]:
                scans.append((centroids(scan, PeakSettings()), own))
    seconds = np.min(
        [[[tool(*peaks).seconds for tool in tools.values()] for peaks, _ in scans] for _ in range(REPEATS)], 0
    )
    print(
        "| Tool | Packets found | Masses a scan | Time, ours = 1 | Slowest scan, ms |\n" + "| --- " * 5 + "|"
    )
    for column, (name, tool) in enumerate(tools.items()):
        hits, counts = [], []
        for peaks, labels in scans:
            _, mass, charge = tool(*peaks)
            centers = to_mz(mass * AVERAGE_OVER_MONOISOTOPIC, charge)
            hits += [
                ((charge == int(row["charge"])) & (abs(centers - float(row["precursor_mz"])) < 0.5)).any()
                for row in labels
            ]
            counts.append(np.count_nonzero(np.diff(np.sort(mass), prepend=0) > 0.5))
        ratio = np.median(seconds[:, column] / seconds[:, 0])
        print(
            f"| {name} | {sum(hits)} of {len(hits)} | {np.mean(counts):.0f} | {ratio:.2g} | "
            f"{1e3 * seconds[:, column].max():.0f} |"
        )


def index(fasta: str, run: str, size: str) -> None:
    real = list(read_fasta(Path(fasta))[0])
    random = np.random.default_rng(0)
    extra = ("".join(random.permutation(list(each))) for each in cycle(real))
    proteins = dict.fromkeys([*real, *islice(extra, max(int(size) - len(real), 0))], "")
    Database(dict.fromkeys(real[:10], ""), 0.0)  # loads the kernels
    seconds, database = timed(Database, proteins, 0.0)
    identifier = Identifier(database, IdentifySettings())
    times = []
    for scan in read_run(run):
        if not identifier.why_not(fragments := identifier.fragments(scan, "neutral")):
            started = time.perf_counter()
            identifier.match(fragments, scan)
            times.append(1e3 * (time.perf_counter() - started))
    print(
        f"{len(proteins):,} proteins: built in {seconds:.1f} s, median {np.median(times):.1f} ms over "
        f"{len(times)} "
        f"spectra, {psutil.Process().memory_info().rss / 2**20:.0f} MB in the process"
    )


if __name__ == "__main__":
    {"masses": masses, "index": index}[sys.argv[1]](*sys.argv[2:])
