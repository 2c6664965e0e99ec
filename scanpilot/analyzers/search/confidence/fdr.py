"""False discovery rates, from the competition of targets and decoys.

The rate is (decoys + 1) / targets, which alone would accept nothing of fewer than 100 targets at 1%. So
where the targets' own error probabilities add up to less than 1, their sum stands in for the 1.
"""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.search.confidence.rescoring import error_probability
from scanpilot.scan import Flags, Floats, Ints


class Verdict(NamedTuple):
    log_odds: float  # that the match is right
    q_value: float
    peptide_q_value: float


class ErrorCurve:
    """Entry n of each array speaks of the threshold that accepts the n best matches."""

    def __init__(self, log_odds: Floats, is_decoy: Flags) -> None:
        order = np.argsort(-log_odds, kind="stable")
        decoy = is_decoy[order]
        self._rising = -log_odds[order]
        self._decoys = np.r_[0, np.cumsum(decoy)]
        self._targets = np.r_[0, np.cumsum(~decoy)]
        self._expected = np.r_[0, np.cumsum(error_probability(log_odds[order]) * ~decoy)]
        rates = (self._decoys + np.minimum(self._expected, 1.0)) / np.maximum(self._targets, 1)
        # A threshold cannot part equal scores.
        rates[1:-1][np.diff(self._rising) == 0] = 1.0
        self._lowest = np.minimum.accumulate(np.r_[rates, 1.0][::-1])[::-1]

    def of_members(self, log_odds: Floats) -> Floats:
        """Return the lowest rate at which each of the curve's own matches is accepted."""
        lowest: Floats = self._lowest[self._rising.searchsorted(-log_odds, "right")]
        return lowest

    def of_newcomer(self, log_odds: float) -> float:
        """Return the same for one more target."""
        better = int(self._rising.searchsorted(-log_odds, "right"))
        expected = self._expected[better] + error_probability(np.array(log_odds))
        own = (self._decoys[better] + min(expected, 1.0)) / (self._targets[better] + 1)
        return float(min(own, self._lowest[better + 1]))


def q_values(log_odds: Floats, is_decoy: Flags) -> Floats:
    return ErrorCurve(log_odds, is_decoy).of_members(log_odds)


def best_of_each(keys: Ints, log_odds: Floats) -> Ints:
    """Return the position of each key's best entry, by rising key."""
    order = np.argsort(-log_odds, kind="stable")
    return order[np.unique(keys[order], return_index=True)[1]]


def peptide_q_values(keys: Ints, log_odds: Floats, is_decoy: Flags) -> Floats:
    """Return, for each match, the q-value of its sequence, which counts once, by its best match."""
    best = best_of_each(keys, log_odds)
    return q_values(log_odds[best], is_decoy[best])[keys[best].searchsorted(keys)]
