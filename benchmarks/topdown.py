"""Intact proteins: masses beside FLASHDeconv and IsoDec, the fragment index, and selection beside `topn`.

python benchmarks/topdown.py masses RUN.mzML...     (each beside NAME.truth.tsv)
python benchmarks/topdown.py index FASTA RUN.msalign PROTEINS
python benchmarks/topdown.py foreign FASTA RUN.msalign      (of another organism than the sample)
python benchmarks/topdown.py selection [--seeds N] [--duration-s S]

A labelled packet is found if a reported mass has a charge state of the labelled charge within 0.5 m/z.
A peer that is not installed is left out: pip install pyopenms isodec
`index` adds shuffled copies of the FASTA's proteins, where it has too few, and gives CPU times.
`foreign` counts what is accepted against databases of each size, all of which is wrong.
`selection` sets `topn` as well as one pass over its settings can, on a simulated sample that is not then
tested, and holds the preset against it.
"""

import csv
import time
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from functools import cache
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import psutil
from peers import REPEATS, Result, Tool, installed, isodec_tool, scanpilot_tool, timed
from selection import cell, with_setting
from virtual import TESTING_SEEDS, TUNING_SEEDS, add_size_options, truth

from scanpilot import read_run
from scanpilot.analyzers.protein import distinct_chains
from scanpilot.analyzers.residues import CARBAMIDOMETHYL_DA
from scanpilot.analyzers.signal.peaks import centroids
from scanpilot.analyzers.topdown.database import Database
from scanpilot.analyzers.topdown.fdr import q_values
from scanpilot.analyzers.topdown.identifier import Identifier, recorded_precursor
from scanpilot.formats.method_file import load_method
from scanpilot.formats.proteins.fasta import read_fasta
from scanpilot.method import IdentifySettings, Method, PeakSettings
from scanpilot.scan import to_mz
from scanpilot.simulator.virtual.instrument import PROTEIN_PERIOD_S
from scanpilot.simulator.virtual.sequencer import Timing

MIN_CHARGE, MAX_CHARGE = 5, 50
AVERAGE_OVER_MONOISOTOPIC = 1.00063
# Each setting starts at its first value, and then takes the best of all.
TOPN_CHOICES = {
    ("topn", "one_charge_per_precursor"): (True, False),
    ("topn", "exclusion_s"): (15.0, 8.0, 30.0),
    ("selection", "isolation_width"): (1.2, 0.8, 2.0),
    ("fragmentation", "max_injection_ms"): (700.0, 400.0, 1200.0),
    ("topn", "signal_to_noise"): (30.0, 0.0, 100.0),
}
DURATION_S = 300.0
DRAWS_BY_SIZE = {1: 10, 10: 5, 100: 3, 2000: 2, 20_000: 1}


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


def masses(runs: list[Path]) -> None:
    tact = scanpilot_tool(solver="tact", min_charge=MIN_CHARGE, max_charge=MAX_CHARGE)
    peers = installed({"FLASHDeconv": flashdeconv, "IsoDec": lambda: isodec_tool(np.inf)})
    tools = {"scanpilot `tact`": tact, **peers}
    scans = []
    for path in runs:
        with path.with_name(f"{path.name.split('.')[0]}.truth.tsv").open(encoding="utf-8") as file:
            labels = list(csv.DictReader(file, delimiter="\t"))
        for scan in read_run(path):
            if own := [row for row in labels if int(row["spectrum_index"]) == scan.index]:
                scans.append((centroids(scan, PeakSettings()), own))
    seconds = np.min(
        [[[tool(*peaks).seconds for tool in tools.values()] for peaks, _ in scans] for _ in range(REPEATS)], 0
    )
    print(
        "| Tool | Packets found | Masses a scan | Time, scanpilot = 1 | Slowest scan, ms |\n"
        + "| --- " * 5
        + "|"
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


def index(fasta: Path, run: Path, size: int) -> None:
    real = list(distinct_chains(read_fasta(fasta)))
    random = np.random.default_rng(0)
    extra = ("".join(random.permutation(list(each))) for each in cycle(real))
    proteins = dict.fromkeys([*real, *islice(extra, max(size - len(real), 0))], "")
    Database(dict.fromkeys(real[:10], ""), 0.0)  # loads the kernels
    started = time.process_time()
    database = Database(proteins, 0.0)
    seconds = time.process_time() - started
    identifier = Identifier(database, IdentifySettings())
    times = []
    for scan in read_run(run):
        if not identifier.why_not(fragments := identifier.fragments(scan, "neutral")):
            started = time.process_time()
            identifier.match(fragments, scan, recorded_precursor(scan))
            times.append(1e3 * (time.process_time() - started))
    print(
        f"{len(proteins):,} proteins: built in {seconds:.1f} s, median {np.median(times):.1f} ms over "
        f"{len(times)} "
        f"spectra, {psutil.Process().memory_info().rss / 2**20:.0f} MB in the process"
    )


def foreign(fasta: Path, run: Path) -> None:
    proteins = list(distinct_chains(read_fasta(fasta)).items())
    scans, random = list(read_run(run)), np.random.default_rng(0)
    for size, draws in DRAWS_BY_SIZE.items():
        accepted = searched = 0
        for _ in range(draws):
            drawn = dict(proteins[at] for at in random.permutation(len(proteins))[:size])
            identifier = Identifier(Database(drawn, CARBAMIDOMETHYL_DA), IdentifySettings())
            matches = [
                identifier.match(fragments, scan, recorded_precursor(scan))
                for scan in scans
                if not identifier.why_not(fragments := identifier.fragments(scan, "neutral"))
            ]
            accepted += np.count_nonzero(q_values(matches, by_delta_sc=False) <= 0.01)
            searched += len(matches)
        print(f"{draws} databases of {len(drawn):,} proteins: {accepted} accepted of {searched:,}")


@cache
def simulated(method: Method, seed: int, duration_s: float) -> dict:
    return truth(method, "proteins", seed, Timing(PROTEIN_PERIOD_S), duration_s)


def selection(seeds: int, duration_s: float) -> None:
    preset = load_method("top-down")
    topn = preset.changed(selection={"strategy": "topn"})
    for key, values in TOPN_CHOICES.items():
        topn = with_setting(topn, key, values[0])
    for (section, setting), values in TOPN_CHOICES.items():
        variants = [with_setting(topn, (section, setting), value) for value in values]
        counts = [
            simulated(method, TUNING_SEEDS[0], duration_s)["identified_peptides"] for method in variants
        ]
        topn = variants[np.argmax(counts)]
        print(f"{setting}: {dict(zip(values, counts, strict=True))}", flush=True)
    baseline = [simulated(topn, seed, duration_s) for seed in TESTING_SEEDS[:seeds]]
    runs = [simulated(preset, seed, duration_s) for seed in TESTING_SEEDS[:seeds]]
    print(f"Proteoforms by `topn`: {cell(baseline, baseline)}. By the preset: {cell(runs, baseline)}")


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(required=True)
    parsers = {each: commands.add_parser(each.__name__) for each in (masses, index, foreign, selection)}
    for command, own_parser in parsers.items():
        own_parser.set_defaults(command=command)
    parsers[masses].add_argument("runs", nargs="+", type=Path)
    for command in (index, foreign):
        parsers[command].add_argument("fasta", type=Path)
        parsers[command].add_argument("run", type=Path)
    parsers[index].add_argument("size", type=int, metavar="PROTEINS")
    add_size_options(parsers[selection], 3, duration_s=DURATION_S)
    arguments = vars(parser.parse_args())
    arguments.pop("command")(**arguments)
