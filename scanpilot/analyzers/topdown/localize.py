"""Where a protein differs from its database sequence, and by how much.

PIITA slides the mass difference along the sequence, and splits it in two, and again, where one site
does not explain the fragments. All those arrangements are paths here: along the sequence, the shift
of the fragments steps from 0 up to the whole difference, and each step must pay for itself.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.residues import ACETYL_DA, WATER_DA
from scanpilot.analyzers.topdown.search import LEAST_TOLERANCE_DA, Ions
from scanpilot.scan import Floats

# The paper's rule: a smaller difference is put down to a misread monoisotopic peak.
UNMODIFIED_DA = 2.1
# The cleavages that a further step must explain.
STEP_COST = 2.5
MAX_LEVELS = 8
LEAST_VOTES, VOTE_SDS = 3, 5.0
LARGEST_ADDITION_DA, LARGEST_LOSS_DA = 3000.0, 135.0
MAX_RESIDUES = 2000


class Shift(NamedTuple):
    """A change of mass somewhere among the residues first to last, counted from 0."""

    first: int
    last: int
    mass_da: float
    is_exact: bool  # from fragments; otherwise from the precursor, and perhaps an isotope off


class Offset(NamedTuple):
    mass_da: float
    cleavages: np.ndarray  # whether a fragment is matched at each, after residue 0, 1 and so on


class Series:
    """The fragments of one terminus against the cleavages of a sequence."""

    def __init__(self, masses: Floats, sums: Floats, ion_da: Floats, tolerance: float) -> None:
        self._observed = np.sort((masses[:, None] - ion_da).ravel())
        self._sums, self._tolerance = sums, tolerance

    def at(self, offset_da: float) -> Offset:
        """Return the cleavages that match at an offset, and the offset that their fragments measure."""
        wanted = self._sums + offset_da
        reach = np.maximum(wanted * self._tolerance, LEAST_TOLERANCE_DA)
        nearest = np.minimum(np.searchsorted(self._observed, wanted - reach), len(self._observed) - 1)
        error = self._observed[nearest] - wanted
        hit = np.abs(error) <= reach
        return Offset(
            offset_da + (float(np.average(error[hit], weights=reach[hit] ** -2)) if hit.any() else 0.0), hit
        )

    def common_offsets(self, expected_da: tuple[float, ...]) -> list[Offset]:
        """Return the offsets that more cleavages share than chance allows, best first.

        An expected one counts double, so that it wins over its own echoes.
        """
        offsets = (self._observed[:, None] - self._sums).ravel()
        offsets = np.sort(offsets[offsets < LARGEST_ADDITION_DA])
        votes = np.searchsorted(offsets, offsets + 0.03) - np.searchsorted(offsets, offsets - 0.03)
        tried = [Offset(offset_da, self.at(offset_da).cleavages) for offset_da in expected_da]
        for at in np.argsort(-votes, kind="stable")[:1500].tolist():
            if (
                votes[at] >= LEAST_VOTES
                and len(tried) < 3 * MAX_LEVELS
                and all(abs(offsets[at] - other.mass_da) > 0.3 for other in tried)
            ):
                tried.append(self.at(self.at(float(offsets[at])).mass_da))
        found: list[Offset] = []
        for offset in sorted(
            tried, key=lambda offset: -offset.cleavages.sum() * (1 + (offset.mass_da in expected_da))
        ):
            luck = np.mean(
                [self.at(offset.mass_da + 1.0005 * step).cleavages.sum() for step in (-9, -7, -5, 5, 7, 9)]
            )
            if offset.cleavages.sum() >= max(LEAST_VOTES, luck + VOTE_SDS * np.sqrt(luck)) and not any(
                _is_echo(offset, other) for other in found
            ):
                found.append(offset)
        return found[:MAX_LEVELS]


def _is_echo(weaker: Offset, stronger: Offset) -> bool:
    """Tell whether an offset is only a loss, another ion type or a misread isotope of the same cleavages."""
    low, high = np.flatnonzero(stronger.cleavages)[[0, -1]]
    return bool(
        abs(weaker.mass_da - stronger.mass_da) < 60
        and weaker.cleavages[low : high + 1].sum() > 0.5 * weaker.cleavages.sum()
    )


class Level(NamedTuple):
    """One value of the shift, as seen from the N-terminus, and exactly from either end where
    fragments show it.
    """

    shift_da: float
    from_n: Offset | None
    from_c: Offset | None

    def cleavages(self, count: int) -> Floats:
        return sum((side.cleavages for side in (self.from_n, self.from_c) if side), np.zeros(count))


def _levels(
    n_offsets: list[Offset], c_offsets: list[Offset], first: Offset, last: Offset, difference_da: float
) -> list[Level]:
    levels = [Level(0.0, first, None), Level(difference_da, None, last)]
    for side, offset in [
        *(("from_n", each) for each in n_offsets),
        *(("from_c", each) for each in c_offsets),
    ]:
        shift_da = offset.mass_da if side == "from_n" else difference_da - offset.mass_da
        at = next(
            (at for at, level in enumerate(levels) if abs(level.shift_da - shift_da) <= UNMODIFIED_DA),
            len(levels),
        )
        level = levels[at] if at < len(levels) else Level(shift_da, None, None)
        levels[at : at + 1] = [
            level
            if getattr(level, side)
            else level._replace(from_n=offset)
            if side == "from_n"
            else level._replace(from_c=offset)
        ]
    return levels


def _best_path(hits: Floats, shifts_da: Floats) -> list[int]:
    """Return the level at each cleavage, on the way from level 0 to level 1, that matches the most."""
    # Internal fragments make levels too. Only a terminus, or the whole difference, may lose whole residues.
    cost = np.where(shifts_da[:, None] - shifts_da < -LARGEST_LOSS_DA, np.inf, STEP_COST)
    cost[1, 0] = STEP_COST
    np.fill_diagonal(cost, 0.0)
    total = np.where(np.arange(len(hits)) == 0, 0.0, -STEP_COST)
    came_from = np.empty(hits.shape, int)
    for cleavage in range(hits.shape[1]):
        options = total - cost
        came_from[:, cleavage], total = options.argmax(1), options.max(1) + hits[:, cleavage]
    path = [int((total - STEP_COST * (np.arange(len(hits)) != 1)).argmax())]
    for cleavage in range(hits.shape[1] - 1, 0, -1):
        path.append(int(came_from[path[-1], cleavage]))
    return path[::-1]


def _step(before: Level, after: Level) -> tuple[float, bool]:
    if before.from_n and after.from_n:
        return after.from_n.mass_da - before.from_n.mass_da, True
    if before.from_c and after.from_c:
        return before.from_c.mass_da - after.from_c.mass_da, True
    return after.shift_da - before.shift_da, False


def localize(
    masses: Floats, running: Floats, ions: Ions, tolerance: float, precursor_mass: float | None
) -> tuple[float, list[Shift]]:
    """Return the difference from the full sequence's mass, and its parts. `running` sums its residues from 0.

    Without a precursor mass, the difference is that of the commonest shifts of the two series together.
    """
    count = len(running) - 2
    from_n, from_c = (
        Series(masses, running[1:-1], ions.n_terminal_da, tolerance),
        Series(masses, running[-1] - running[1:-1], ions.c_terminal_da, tolerance),
    )
    usual_n_termini = (0.0, -float(running[1]), ACETYL_DA - float(running[1]), ACETYL_DA)
    n_offsets, c_offsets = (
        series.common_offsets(expected) if 0 < count < MAX_RESIDUES else []
        for series, expected in ((from_n, usual_n_termini), (from_c, (0.0,)))
    )
    if precursor_mass is None:
        n_offsets, c_offsets = n_offsets[:1], c_offsets[:1]
        difference_da = sum(offset.mass_da for offset in n_offsets + c_offsets)
    else:
        difference_da = precursor_mass - float(running[-1]) - WATER_DA
    if abs(difference_da) <= UNMODIFIED_DA or count < 1:
        return difference_da, []
    first, last = (Offset(0.0, series.at(0.0).cleavages) for series in (from_n, from_c))
    levels = _levels(n_offsets, c_offsets, first, last, difference_da)
    hits = np.array([level.cleavages(count) for level in levels])
    supported = [
        (cleavage, level)
        for cleavage, level in enumerate(_best_path(hits, np.array([level.shift_da for level in levels])))
        if hits[level, cleavage]
    ]
    stops = [(-1, 0), *supported, (count, 1)]
    return difference_da, [
        Shift(left + 1, right, *_step(levels[before], levels[after]))
        for (left, before), (right, after) in pairwise(stops)
        if before != after
    ]
