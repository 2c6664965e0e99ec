"""How well a match agrees with the clear matches around it in time, in mass error and hydrophobicity.

Each becomes a log likelihood ratio between a narrow spread, that of clear matches about their trend, and
the wide one of all the rest. Which matches are decoys plays no part.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.search.match import Match
from scanpilot.scan import Flags, Floats, Ints

NAMES = ("precursor_error_agreement", "retention_agreement")
NEIGHBOURS = 16
LEAST_NEIGHBOURS = 5
# No spread is taken to be less than these: ppm, and the hydrophobicity scale's unit.
LEAST_SPREADS = np.array([0.4, 1.0])
# The share of right matches that are far off all the same.
OUTLIERS = 0.03


class Points(NamedTuple):
    """Matches as arrays."""

    rt_s: Floats
    key: Ints
    values: Floats  # [match, NAMES]

    @classmethod
    def of(cls, matches: Sequence[Match]) -> "Points":
        values = [(match.error_ppm, match.hydrophobicity) for match in matches]
        return cls(
            np.array([match.rt_s for match in matches]),
            np.array([match.key for match in matches], np.int64),
            np.reshape(values, (-1, len(NAMES))),
        )

    def only(self, kept: Flags | Ints | slice) -> "Points":
        return Points._make(column[kept] for column in self)


class Spreads(NamedTuple):
    clear: Floats
    other: Floats

    @classmethod
    def of(cls, residuals: Floats, is_clear: Flags) -> "Spreads":
        """Where there is too little to go by the two are equal, and every agreement is 0."""
        known = ~np.isnan(residuals[:, 0])
        clear, other = np.abs(residuals[known & is_clear]), np.abs(residuals[known & ~is_clear])
        if min(len(clear), len(other)) < LEAST_NEIGHBOURS:
            return cls(LEAST_SPREADS, LEAST_SPREADS)
        narrow = np.maximum(1.5 * np.median(clear, 0), LEAST_SPREADS)
        # Many of the others are right too, so their spread is read from far out.
        return cls(narrow, np.maximum(np.quantile(other, 0.8, 0), narrow))

    def agreements(self, residuals: Floats) -> Floats:
        ratio = _density(residuals, self.clear) / _density(residuals, self.other)
        agreements: Floats = np.log(OUTLIERS + (1 - OUTLIERS) * ratio)
        agreements[np.isnan(agreements)] = 0.0
        return agreements


def _density(residuals: Floats, spread: Floats) -> Floats:
    """Student's t with 5 degrees of freedom, but for a constant."""
    return (1 + (residuals / spread) ** 2 / 5) ** -3 / spread


def residuals(points: Points, anchors: Points) -> Floats:
    """Return each point's distance from the median of the anchors nearest in time, which lie in order.

    A peptide is no anchor for itself. With too few anchors the distance is NaN.
    """
    count = min(NEIGHBOURS, len(anchors.key))
    if count < LEAST_NEIGHBOURS:
        return np.full(points.values.shape, np.nan)
    first = np.minimum(
        np.maximum(anchors.rt_s.searchsorted(points.rt_s) - count // 2, 0), len(anchors.key) - count
    )
    nearest = first[:, None] + np.arange(count)
    is_own = anchors.key[nearest] == points.key[:, None]
    # Its own values become NaN, which sorts last.
    ordered = np.sort(np.where(is_own[..., None], np.nan, anchors.values[nearest]), axis=1)
    others, rows = count - is_own.sum(1), np.arange(len(first))
    middle: Floats = (ordered[rows, (others - 1) // 2] + ordered[rows, others // 2]) / 2
    return points.values - middle


def agreements(matches: Sequence[Match], is_clear: Flags) -> Floats:
    """Return a row of NAMES for each match of a finished run."""
    points = Points.of(matches)
    clear = np.flatnonzero(is_clear)
    anchors = points.only(clear[np.argsort(points.rt_s[clear], kind="stable")])
    distances = residuals(points, anchors)
    return Spreads.of(distances, is_clear).agreements(distances)
