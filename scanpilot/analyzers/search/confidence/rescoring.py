"""The log odds that a match is right, learned from the run.

A wrong match is a decoy half of the time, and a right one never. So with log odds s = weights . features,
a match is a decoy with probability 1 / (2 (1 + e ** s)). The weights maximise that likelihood under a
Gaussian prior around the shipped ones, which therefore rule a short run and give way in a long one.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from scanpilot.analyzers.search.confidence import trends
from scanpilot.analyzers.search.confidence.features import Features
from scanpilot.analyzers.search.match import Match, ScanKind
from scanpilot.analyzers.search.prior import Prior
from scanpilot.scan import Flags, Floats

FEATURES = (*Features._fields, *trends.NAMES)
FOLDS = 5
NEWTON_STEPS = 12
# How far a run may be expected to move the log odds, for one sd of a feature and for the constant.
PRIOR_SD, CONSTANT_SD = 0.4, 2.0
# Of the matches that look beyond doubt, this share is wrong all the same. It keeps one decoy from
# bending the whole fit.
BLUNDERS = 1e-3
# A match is clear, and shows the run's trends, from this log likelihood ratio over its rivals' number.
CLEAR_LOG_ODDS = 10.0
_SIGNS = {"n_terminal_gain": 1.0, "c_terminal_gain": 1.0, "missing_cost": -1.0, "log_candidates": -1.0}
_PLAIN_WEIGHTS = np.array([_SIGNS.get(name, 0.0) for name in Features._fields])


def is_clear(features: Floats) -> Flags:
    clear: Flags = features @ _PLAIN_WEIGHTS > CLEAR_LOG_ODDS
    return clear


def error_probability(log_odds: Floats) -> Floats:
    return np.exp(-np.logaddexp(0.0, log_odds))


def fit(table: Floats, is_decoy: Flags, start: Floats, center: Floats, precision: Floats) -> Floats:
    """Return the likeliest weights, by Fisher scoring from `start`. The prior lies around `center`."""

    def loss(weights: Floats) -> float:
        decoy = (BLUNDERS + (1 - BLUNDERS) * error_probability(table @ weights)) / 2
        shift = weights - center
        return float(shift @ precision @ shift / 2 - np.log(np.where(is_decoy, decoy, 1 - decoy)).sum())

    weights, least = start, loss(start)
    for _ in range(NEWTON_STEPS):
        wrong = error_probability(table @ weights)
        decoy = (BLUNDERS + (1 - BLUNDERS) * wrong) / 2
        slope = wrong * (1 - wrong) / 2
        gain = slope / (decoy * (1 - decoy))
        gradient = table.T @ (gain * (decoy - is_decoy)) - precision @ (weights - center)
        change = np.linalg.solve((table.T * (gain * slope)) @ table + precision, gradient)
        for share in (1.0, 0.3, 0.1):
            if (trial := loss(weights + share * change)) < least - 1e-3:
                weights, least = weights + share * change, trial
                break
        else:
            break
    return weights


class Rescorer:
    """Fits the weights for one kind of scan."""

    def __init__(self, prior: Prior, kind: ScanKind) -> None:
        weights = prior.weights["ion_trap" if kind.is_ion_trap else "resolved"]
        self.prior_weights = np.array([weights[name] for name in FEATURES])
        self._scales = np.array([prior.scales[name] for name in FEATURES])

    def fit(self, table: Floats, is_decoy: Flags, start: Floats | None = None) -> Floats:
        if not len(table):
            return self.prior_weights
        precision = prior_precision(table, self._scales)
        return fit(
            table, is_decoy, self.prior_weights if start is None else start, self.prior_weights, precision
        )


def prior_precision(table: Floats, scales: Floats, sd: float = PRIOR_SD) -> Floats:
    """Hold each weight by its feature's scale, and the constant by the log odds of the mean match."""
    mean = table.mean(0)
    precision: Floats = np.diag((scales / sd) ** 2) + np.outer(mean, mean) / CONSTANT_SD**2
    return precision


def by_kind(matches: Sequence[Match]) -> dict[ScanKind, list[int]]:
    positions = defaultdict(list)
    for at, match in enumerate(matches):
        positions[match.kind].append(at)
    return positions


def feature_table(matches: Sequence[Match]) -> Floats:
    """Return a row of FEATURES for each match of a finished run."""
    table = np.empty((len(matches), len(FEATURES)))
    for positions in by_kind(matches).values():
        alike = [matches[at] for at in positions]
        own = np.array([match.features for match in alike])
        table[positions] = np.c_[own, trends.agreements(alike, is_clear(own))]
    return table


def rescore(matches: Sequence[Match], table: Floats, prior: Prior) -> Floats:
    """Return each match's log odds, from a model that saw no match of its peptide or of that one's decoy."""
    is_decoy = np.array([match.is_decoy for match in matches], np.bool_)
    folds = np.array([match.peptide % FOLDS for match in matches])
    log_odds = np.empty(len(matches))
    for kind, positions in by_kind(matches).items():
        rescorer, rows = Rescorer(prior, kind), np.array(positions)
        for fold in range(FOLDS):
            taught, scored = rows[folds[rows] != fold], rows[folds[rows] == fold]
            log_odds[scored] = table[scored] @ rescorer.fit(table[taught], is_decoy[taught])
    return log_odds
