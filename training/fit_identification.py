"""Fit the model of identification probability to recorded runs.

    python -m training.fit_identification DATA [--write [FILE]] [--held-out FOLDER]

DATA/identified/RUNS.tsv names the runs, and NAME.matches.tsv beside it each one's identifications. The runs
of DATA/unlabelled are labelled by scanpilot's own search, and each is fitted together with the run of
its sample. The model is the mean of the fits, and their spread says how far a run may move it.
--write writes the model to FILE, or else over the shipped one.
--held-out writes a model without each run, as FOLDER/NAME.json, for [smart] chance_model.
"""

import csv
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scanpilot import read_run, search
from scanpilot.analyzers.identifiability import LOG_SIGNAL, PREDICTORS, IdentificationModel, Trials
from scanpilot.formats.results.charge_model import write_model
from scanpilot.method import Method
from scanpilot.selection.engine import Engine
from scanpilot.selection.state.channels import ChannelMemory

MODEL = Path(__file__).parents[1] / "scanpilot" / "analyzers" / "identifiability.json"
UNLABELLED, FDR = "unlabelled", 0.01
# Further runs of one human sample on one instrument. Apart, they would give those twice the weight.
FURTHER_RUNS = {"lowinput_human_k13": "lowinput_k13_min32", "velos_hek293_a": "velos_hek293_4"}
RIDGE = 0.3
# A handful of runs cannot show how widely runs differ, so each weight's sd is taken to be at least this.
LEAST_SDS = (1.0, 0.3, 0.3, 0.4, 0.6, 0.8, 0.3)
SAME_MASS = 2e-5
# Of a window whose width the file does not record.
USUAL_WIDTH_MZ = 2.0
Ion = tuple[float, int]  # monoisotopic mass and charge


def table(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def identified_ions(data: Path, run: dict[str, str]) -> defaultdict[int, list[Ion]]:
    """Return them by the index of their MS2 scan."""
    matches: defaultdict[int, list[Ion]] = defaultdict(list)
    if run["run"].startswith(UNLABELLED):
        for found in search(data / run["run"], fasta=data / "fasta" / "human.fasta.gz"):
            if found["peptide"] and found["q_value"] <= FDR:
                matches[found["spectrum_index"]].append((found["mono_mass"], found["charge"]))
        return matches
    for row in table(data / "identified" / f"{run['name']}.matches.tsv"):
        matches[int(row["ms2_index"])].append((float(row["mono_mass"]), int(row["charge"])))
    return matches


def windows(data: Path, run: dict[str, str]) -> Iterator[tuple[ChannelMemory, Trials, list[Ion]]]:
    """Yield the engine's memory at each MS2 scan, the envelopes in its window, and its identified ions."""
    matches = identified_ions(data, run)
    # Only what a scan shows alone was searched for, so all else would count as not identified.
    engine = Engine(Method().changed(selection={"strategy": "topn"}, detector={"neighbours": "off"}))
    for scan in read_run(data / run["run"]):
        if scan.is_survey:
            engine.analyze(scan, slots=0)
        elif (memory := engine.memory.channels.latest) and (ion := scan.precursor):
            trials = memory.trials_in(ion.center_mz, ion.isolation_width or USUAL_WIDTH_MZ)
            if trials is not None:
                yield memory, trials, matches[scan.index]


def trials_of(data: Path, run: dict[str, str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the predictors of every envelope in every recorded window, and whether it was identified."""
    predictors, identified = [], []
    for _, trials, ions in windows(data, run):
        predictors.append(trials.predictors)
        identified += [
            any(z == charge and abs(found / mass - 1) < SAME_MASS for found, z in ions)
            for mass, charge in zip(trials.mono_mass, trials.charge, strict=True)
        ]
    return np.concatenate(predictors), np.array(identified, float)


def fitted(predictors: np.ndarray, identified: np.ndarray) -> np.ndarray:
    weights = np.zeros(len(PREDICTORS))
    for _ in range(25):
        probability = 1 / (1 + np.exp(-predictors @ weights))
        variance = probability * (1 - probability)
        curvature = (predictors.T * variance) @ predictors + RIDGE * np.eye(len(weights))
        weights += np.linalg.solve(curvature, predictors.T @ (identified - probability) - RIDGE * weights)
    return weights


def pooled(fits: list[np.ndarray]) -> IdentificationModel:
    between_runs = np.diag(np.maximum(np.var(fits, 0, ddof=1), np.square(LEAST_SDS))).round(4)
    weights = np.mean(fits, 0).round(4)
    return IdentificationModel(weights, between_runs.copy(), between_runs, float(weights[LOG_SIGNAL]))


def fits_by_run(data: Path) -> dict[str, np.ndarray]:
    fits = {}
    for run in table(data / "identified" / "RUNS.tsv"):
        trials = [trials_of(data, run)]
        if (data / (further := f"{UNLABELLED}/{FURTHER_RUNS.get(run['name'])}.mzML.gz")).exists():
            trials.append(trials_of(data, {"run": further}))
        fits[run["name"]] = fitted(*map(np.concatenate, zip(*trials, strict=True)))
    return fits


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--write", type=Path, nargs="?", const=MODEL, metavar="FILE")
    parser.add_argument("--held-out", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    fits = fits_by_run(arguments.data)
    if len(fits) < (3 if arguments.held_out else 2):
        parser.error("RUNS.tsv names too few runs: the spread between them needs two, besides one held out")
    model = pooled(list(fits.values()))
    print(f"| Run | {' | '.join(PREDICTORS)} |\n" + "| --- " * (1 + len(PREDICTORS)) + "|")
    for name, weights in (*fits.items(), ("Mean", model.weights)):
        print(f"| {name} | {' | '.join(f'{weight:.2f}' for weight in weights)} |")
    if arguments.write:
        write_model(arguments.write, model.to_json() | {"trained_on": [*fits, *FURTHER_RUNS.values()]})
    if arguments.held_out:
        for name in fits:
            others = pooled([weights for other, weights in fits.items() if other != name])
            write_model(arguments.held_out / f"{name}.json", others.to_json())
