"""Judging each match as it comes, from earlier scans alone and in bounded memory."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from scanpilot.analyzers.search.confidence import trends
from scanpilot.analyzers.search.confidence.fdr import ErrorCurve, Verdict, best_of_each
from scanpilot.analyzers.search.confidence.rescoring import FEATURES, Rescorer, is_clear
from scanpilot.analyzers.search.match import Match, ScanKind
from scanpilot.analyzers.search.prior import Prior
from scanpilot.scan import Floats

MEMORY = 10_000
# Learning is due after this many new matches, or this share of those remembered if that is more.
LEAST_NEWS, NEWS_SHARE = 20, 0.02


class _Latest:
    """The last MEMORY rows, in no order."""

    def __init__(self, columns: int) -> None:
        self._rows = np.empty((MEMORY, columns))
        self._count = 0

    def add(self, row: ArrayLike) -> None:
        self._rows[self._count % MEMORY] = row
        self._count += 1

    @property
    def rows(self) -> Floats:
        return self._rows[: self._count]


class _Model:
    """What has been learned of one kind of scan."""

    def __init__(self, prior: Prior, kind: ScanKind) -> None:
        self._rescorer = Rescorer(prior, kind)
        self._weights = self._rescorer.prior_weights
        self._spreads = trends.Spreads(trends.LEAST_SPREADS, trends.LEAST_SPREADS)
        self._clear: deque[Match] = deque(maxlen=trends.NEIGHBOURS)
        self._anchors = trends.Points.of([])
        # A row is the match's features, its distances from the trends, and whether it is a decoy.
        self._past = _Latest(len(FEATURES) + 1)

    def score(self, matches: Sequence[Match]) -> Floats:
        own = np.array([match.features for match in matches])
        distances = trends.residuals(trends.Points.of(matches), self._anchors)
        for row in np.column_stack([own, distances, [match.is_decoy for match in matches]]):
            self._past.add(row)
        if clear := [match for match in matches if is_clear(match.features)]:
            self._clear.extend(clear)
            self._anchors = trends.Points.of(self._clear)
        log_odds: Floats = np.hstack([own, self._spreads.agreements(distances)]) @ self._weights
        return log_odds

    def learn(self) -> None:
        own, distances, is_decoy = np.hsplit(self._past.rows, [-1 - len(trends.NAMES), -1])
        self._spreads = trends.Spreads.of(distances, is_clear(own))
        table = np.hstack([own, self._spreads.agreements(distances)])
        self._weights = self._rescorer.fit(table, is_decoy[:, 0] == 1, self._weights)


class CausalRescorer:
    """`judge` is quick. `learn` is slow now and then, so it is called once a scan has been answered."""

    def __init__(self, prior: Prior) -> None:
        self._prior = prior
        self._models: dict[ScanKind, _Model] = {}
        self._past = _Latest(3)  # log odds as they were given, the key, and whether it is a decoy
        self._news = 0
        self._of_matches = self._of_peptides = ErrorCurve(np.empty(0), np.empty(0, np.bool_))

    def judge(self, matches: Sequence[Match]) -> list[Verdict]:
        """Take the matches of one scan, decoys too. A decoy's verdict is that of a target in its place."""
        if not matches:
            return []
        kind = matches[0].kind
        if kind not in self._models:
            self._models[kind] = _Model(self._prior, kind)
        verdicts = []
        for match, log_odds in zip(matches, self._models[kind].score(matches).tolist(), strict=True):
            self._past.add((log_odds, match.key, match.is_decoy))
            q_value, peptide_q_value = (
                curve.of_newcomer(log_odds) for curve in (self._of_matches, self._of_peptides)
            )
            verdicts.append(Verdict(log_odds, q_value, peptide_q_value))
        self._news += len(matches)
        return verdicts

    def learn(self) -> None:
        """Refit the weights and the error rates, if enough has happened since the last time."""
        if self._news < max(LEAST_NEWS, NEWS_SHARE * len(self._past.rows)):
            return
        self._news = 0
        for model in self._models.values():
            model.learn()
        log_odds, keys, decoy_flags = self._past.rows.T
        is_decoy = decoy_flags.astype(np.bool_)
        best = best_of_each(keys.astype(np.int64), log_odds)
        self._of_matches = ErrorCurve(log_odds, is_decoy)
        self._of_peptides = ErrorCurve(log_odds[best], is_decoy[best])
