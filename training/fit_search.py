"""Fit the search's shipped prior, and score each run with a prior that never saw it.

python -m training.fit_search DATA                   print the held-out figures
python -m training.fit_search DATA --write [FILE]    fit to all runs, and write FILE or the shipped prior

DATA holds the runs and the FASTA files that benchmarks/search_runs.py lists. --runs NAME... takes only some:
each fit needs HCD and CID, and both resolved and ion-trap fragments. Fitting starts from flat weights:
search, accept at 1% FDR and fit the fragments; then search again, and fit the rescoring.
Hydrophobicities are Krokhin's retention coefficients, as pyteomics has them.
"""

import json
import re
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyteomics import achrom

from benchmarks.search_runs import RUNS, Loaded, accepted_peptides, add_data_options, chosen, load
from scanpilot.analyzers.search import prior as prior_module
from scanpilot.analyzers.search.confidence import rescoring, trends
from scanpilot.analyzers.search.confidence.fdr import q_values
from scanpilot.analyzers.search.prior import Prior
from scanpilot.analyzers.search.scoring.ions import CONTEXT_STARTS, SERIES, B, Y, empty_ions, list_ions
from scanpilot.analyzers.search.searcher import Searcher

SHIPPED = Path(prior_module.__file__).with_name("prior.json")
FRAGMENT_RIDGE = 4.0
# No run counts for more than this many peptides, or matches, so that a long one does not rule.
MAX_PEPTIDES, MAX_MATCHES = 600, 3000
FIRST_SD, ION_TRAP_SD = 0.4, 0.4
# Likelihood ratios start below their face value, since they are not independent.
PLAIN = {"n_terminal_gain": 0.5, "c_terminal_gain": 0.5, "missing_cost": -0.5}
PLAIN |= dict.fromkeys(trends.NAMES, 0.8) | {"log_prior": 0.5}
# Twice the peptides give twice the wrong matches. So the database's size has a weight of -1, and
# nothing else may stand in for it: these are held, so that one protein is judged as well as a proteome.
HELD = {"log_database": -1.0, "log_candidates": 0.0}
PLAIN |= HELD
HELD_SCALE = 1000.0


class Observed(NamedTuple):
    """A row for each fragment that an accepted peptide could have shown."""

    activation: str
    columns: np.ndarray  # of the weights, b ions' first
    height: np.ndarray  # 0 if unseen; 1 on average within a peptide


def flat_prior() -> Prior:
    fragments = np.zeros((2, 2, CONTEXT_STARTS[-1]))
    fragments[:, B, :3], fragments[:, Y, :3], fragments[:, :, 3:9] = -0.7, 0.7, -2.5
    weights = {name: PLAIN.get(name, 0.0) for name in rescoring.FEATURES}
    return Prior(
        "",
        {"HCD": fragments, "CID": fragments},
        {"resolved": weights, "ion_trap": weights},
        dict.fromkeys(weights, 1.0) | {"constant": 0.0} | dict.fromkeys(HELD, HELD_SCALE),
        {name: value for name, value in achrom.RCs_krokhin_100A_fa["aa"].items() if len(name) == 1},
    )


def search(run: Loaded, prior: Prior) -> tuple[list, np.ndarray]:
    searcher = Searcher(run.index, run.method, prior)
    matches = [match for around in run.scans for match in searcher.search(around).matches]
    return matches, rescoring.feature_table(matches)


def observe(run: Loaded, prior: Prior) -> Observed:
    searcher, ions = Searcher(run.index, run.method, prior), empty_ions()
    found = [(around.scan, searcher.search(around)) for around in run.scans]
    rows = [(scan, searched, match) for scan, searched in found for match in searched.matches]
    matches = [match for _, _, match in rows]
    log_odds = rescoring.rescore(matches, rescoring.feature_table(matches), prior)
    q = q_values(log_odds, np.array([match.is_decoy for match in matches]))
    distinct = {
        (match.codes, match.precursor.charge): (scan, searched, match)
        for (scan, searched, match), q_value in zip(rows, q, strict=True)
        if q_value <= 0.01 and not match.is_decoy and match.rank == 0
    }
    columns, heights = [], []
    for scan, searched, match in list(distinct.values())[:: 1 + len(distinct) // MAX_PEPTIDES]:
        conditions = searcher.conditions(scan, match.kind, searched.mz)
        codes, series = np.frombuffer(match.codes, np.uint8).copy(), conditions.fragmentation.series
        count = list_ions(
            run.index.library, codes, match.precursor.charge, conditions.proton_da, series, ions
        )
        seen = {(each.series, each.length, each.charge): each.intensity for each in searched.fragments(match)}
        inside = np.flatnonzero(
            (ions.mz[:count] >= conditions.low_mz)
            & (ions.mz[:count] <= conditions.high_mz)
            & (ions.share[:count] == 1)
        )
        height = np.sqrt(
            [seen.get((SERIES[ions.series[i]], ions.length[i], ions.charge[i]), 0) for i in inside]
        )
        columns.append(ions.contexts[inside] + CONTEXT_STARTS[-1] * ions.series[inside, None])
        heights.append(height / height.mean())
    return Observed(matches[-1].kind.activation, np.concatenate(columns), np.concatenate(heights))


def regress(columns: np.ndarray, wanted: np.ndarray, start: np.ndarray, is_logistic: bool) -> np.ndarray:
    """Fit a logistic or a Poisson regression by Newton's method, with a ridge toward `start`."""
    weights, size = start.copy(), len(start)
    pairs = (columns[:, :, None] * size + columns[:, None, :]).ravel()
    for _ in range(12):
        mean = np.exp(weights[columns].sum(1))
        mean = mean / (1 + mean) if is_logistic else mean
        variance = mean * (1 - mean) if is_logistic else mean
        gradient = np.bincount(columns.ravel(), np.repeat(wanted - mean, columns.shape[1]), size)
        curvature = np.bincount(pairs, np.repeat(variance, columns.shape[1] ** 2), size**2).reshape(
            size, size
        )
        change = np.linalg.solve(
            curvature + FRAGMENT_RIDGE * np.eye(size), gradient - FRAGMENT_RIDGE * (weights - start)
        )
        weights += change / max(np.abs(change).max(), 1)
    return weights


def with_fragments(prior: Prior, observed: list[Observed]) -> Prior:
    """Fit HCD from flat weights, and CID, of which there is less, from those of HCD."""
    fragments, start = {}, flat_prior().fragments["HCD"]
    for activation in ("HCD", "CID"):
        alike = [each for each in observed if each.activation == activation]
        columns = np.concatenate([each.columns for each in alike])
        height = np.concatenate([each.height for each in alike])
        fitted = (
            regress(columns, height > 0, start[0].ravel(), True),
            regress(columns, height, start[1].ravel(), False),
        )
        fragments[activation] = start = np.reshape(fitted, start.shape)
    return replace(prior, fragments=fragments)


def with_weights(prior: Prior, searched: list[tuple[list, np.ndarray]]) -> Prior:
    """Fit resolved fragments from plain weights, and ion-trap ones from those."""
    parts = {False: [], True: []}
    for matches, table in searched:
        rows = np.c_[table, [match.is_decoy for match in matches]]
        parts[matches[-1].kind.is_ion_trap].append(rows[:: 1 + len(rows) // MAX_MATCHES])
    everything = np.concatenate(parts[False] + parts[True])
    # The scale that matters is that among wrong matches.
    scales = everything[everything[:, -1] == 1, :-1].std(0)
    # In a few short runs a rare feature may never vary. With a scale of 0, nothing would hold its weight.
    scales = np.where(scales > 0, scales, list(flat_prior().scales.values()))
    scales[[rescoring.FEATURES.index(name) for name in HELD]] = HELD_SCALE
    weights, center = {}, np.array(list(flat_prior().weights["resolved"].values()))
    for name, is_ion_trap, sd in (("resolved", False, FIRST_SD), ("ion_trap", True, ION_TRAP_SD)):
        rows = np.concatenate(parts[is_ion_trap])
        table, is_decoy = rows[:, :-1], rows[:, -1] == 1
        precision, fitted = rescoring.prior_precision(table, scales, sd), center
        for _ in range(3):
            fitted = rescoring.fit(table, is_decoy, fitted, center, precision)
        center = fitted
        weights[name] = dict(zip(rescoring.FEATURES, fitted.round(4).tolist(), strict=True))
    return replace(
        prior, weights=weights, scales=dict(zip(rescoring.FEATURES, scales.round(4).tolist(), strict=True))
    )


def fit(runs: list[Loaded], observed: list[Observed]) -> Prior:
    prior = with_fragments(flat_prior(), observed)
    prior = with_weights(prior, [search(run, prior) for run in runs])
    return replace(prior, trained_on=", ".join(run.name for run in runs))


def write(path: Path, prior: Prior) -> None:
    text = json.dumps(prior.to_json(), indent=1)
    text = re.sub(r"\[[^][]*\]", lambda row: json.dumps(json.loads(row[0])), text)
    path.write_text(text + "\n", "utf-8")


def main() -> None:
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    add_data_options(parser, RUNS)
    parser.add_argument("--write", type=Path, nargs="?", const=SHIPPED, metavar="FILE")
    arguments = parser.parse_args()
    runs = [load(arguments.data, run) for run in chosen(RUNS, arguments.runs)]
    observed = [observe(run, flat_prior()) for run in runs]
    if arguments.write:
        write(arguments.write, fit(runs, observed))
        print(f"Wrote {arguments.write}")
        return
    for run in runs:
        others = [at for at, other in enumerate(runs) if other.sample != run.sample]
        prior = fit([runs[at] for at in others], [observed[at] for at in others])
        matches, table = search(run, prior)
        peptides, foreign = accepted_peptides(run, matches, rescoring.rescore(matches, table, prior))
        print(f"{run.name}: {peptides} peptides, {foreign} of absent organisms", flush=True)


if __name__ == "__main__":
    main()
