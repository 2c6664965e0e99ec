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
    real, scrambled = np.reshape(
        [(m.delta_sc, m.decoy_delta_sc) if by_delta_sc else (m.score, m.decoy_score) for m in matches],
        (-1, 2),
    ).T
    return real, scrambled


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
    order, rates = np.argsort(real, kind="stable"), np.empty(len(real))
    rates[order] = np.minimum.accumulate(np.minimum(false / _at_least(real, real), 1.0)[order])
    return rates


def is_accepted(match: Match, q_value: float, settings: IdentifySettings) -> bool:
    return (
        match.delta_sc >= settings.min_delta_sc
        if settings.score == "delta_sc"
        else q_value <= settings.max_q_value
    )


def roc_rows(matches: Sequence[Match], by_delta_sc: bool) -> Iterator[RocRow]:
    real, scrambled = _scores(matches, by_delta_sc)
    thresholds = np.arange(ROC_STEPS + 1) / (ROC_STEPS if by_delta_sc else 1)
    for threshold, true, false in zip(
        thresholds, _at_least(real, thresholds), _at_least(scrambled, thresholds), strict=True
    ):
        total = max(len(matches), 1)
        yield RocRow(
            threshold, int(true), int(false), true / total, 1 - false / total, false / true if true else None
        )
