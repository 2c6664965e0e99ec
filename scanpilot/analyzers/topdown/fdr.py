"""False discovery rates of protein matches, from the scrambled database."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.topdown.identifier import Match
from scanpilot.method import IdentifySettings
from scanpilot.scan import Floats

ROC_STEPS = 50


class RocRow(NamedTuple):
    """One threshold of the paper's ROC-like curve."""

    threshold: float
    true_positives: int
    false_positives: int
    sensitivity: float
    specificity: float
    fdr: float | None


def _scores(matches: Sequence[Match], by_delta_sc: bool) -> tuple[Floats, Floats]:
    """Return the scores of each spectrum's best target, and of its best decoy."""
    if by_delta_sc:
        return np.array([m.delta_sc for m in matches]), np.array([m.decoy_delta_sc for m in matches])
    return np.array([m.score for m in matches]), np.array([m.decoy_score for m in matches])


def _at_least(values: Floats, thresholds: Floats) -> Floats:
    return (len(values) - np.searchsorted(np.sort(values), thresholds)).astype(np.float64)


def q_values(matches: Sequence[Match], by_delta_sc: bool) -> Floats:
    """Return the lowest rate at which each match is accepted: scrambled over real matches at its score.

    A few spectra have too few scrambled matches to go by. So for the probabilistic score the rate is
    never less than the matches' own expectation values give.
    """
    real, scrambled = _scores(matches, by_delta_sc)
    false = _at_least(scrambled, real)
    if not by_delta_sc:
        false = np.maximum(false, len(matches) * np.minimum([match.e_value for match in matches], 1.0))
    order = np.argsort(real, kind="stable")
    rates = np.empty(len(real))
    rates[order] = np.minimum.accumulate(np.minimum(false / _at_least(real, real), 1.0)[order])
    return rates


def is_accepted(match: Match, q_value: float, settings: IdentifySettings) -> bool:
    if settings.score == "delta_sc":
        return match.delta_sc >= settings.min_delta_sc
    return q_value <= settings.max_q_value


def roc_rows(matches: Sequence[Match], by_delta_sc: bool) -> Iterator[RocRow]:
    real, scrambled = _scores(matches, by_delta_sc)
    thresholds = np.arange(ROC_STEPS + 1) / (ROC_STEPS if by_delta_sc else 1)
    total = max(len(matches), 1)
    positives = _at_least(real, thresholds), _at_least(scrambled, thresholds)
    for threshold, true, false in zip(thresholds, *positives, strict=True):
        yield RocRow(
            threshold=threshold,
            true_positives=int(true),
            false_positives=int(false),
            sensitivity=true / total,
            specificity=1 - false / total,
            fdr=false / true if true else None,
        )
