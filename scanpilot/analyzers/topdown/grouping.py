"""From spectra to distinct proteoforms, each of which counts once towards a false discovery rate."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from scanpilot.analyzers.topdown.fdr import q_values
from scanpilot.analyzers.topdown.identifier import Description, Match
from scanpilot.analyzers.topdown.localize import UNMODIFIED_DA
from scanpilot.analyzers.topdown.proteoform import Proteoform

# Measured shifts that differ by more than this are different ones.
SAME_SHIFT_DA = 0.5


class Sighting(NamedTuple):
    """What one spectrum shows."""

    match: Match
    precursor_mass: float | None
    description: Description | None


class Group(NamedTuple):
    members: list[int]  # the positions of its sightings, best first
    q_value: float


def _are_told_apart(one: Proteoform, other: Proteoform) -> bool:
    """Tell whether fragments show two forms of about one mass to differ, as isomers or by a deamidation."""
    changes = (*one.modifications, *other.modifications)
    if not all(change.name for change in changes):
        return False
    if abs(one.added_da - other.added_da) > SAME_SHIFT_DA:
        return True
    if [each.name for each in one.modifications] != [each.name for each in other.modifications]:
        return False
    pairs = zip(one.modifications, other.modifications, strict=True)
    return any(ours.last < theirs.first or theirs.last < ours.first for ours, theirs in pairs)


def _is_same(best: Sighting, other: Sighting) -> bool:
    """Of two sightings of one protein."""
    if best.description and other.description:
        is_near = abs(best.description.proteoform_mass - other.description.proteoform_mass) <= UNMODIFIED_DA
        return is_near and not _are_told_apart(best.description.proteoform, other.description.proteoform)
    if other.description:
        # A group is known by its best spectrum, so this form would go unreported.
        return False
    if best.precursor_mass is None or other.precursor_mass is None:
        return best.precursor_mass == other.precursor_mass
    return abs(best.precursor_mass - other.precursor_mass) <= UNMODIFIED_DA


def group_proteoforms(sightings: Sequence[Sighting], by_delta_sc: bool) -> list[Group]:
    """Return the groups, best first. Scrambled proteins are grouped by the same rule, and get a q of 1."""

    def winner(at: int) -> tuple[float, int]:
        match = sightings[at].match
        if by_delta_sc:
            return match.delta_sc, match.protein
        return max((match.score, match.protein), (match.decoy_score, match.decoy))

    groups: list[list[int]] = []
    groups_of: defaultdict[int, list[list[int]]] = defaultdict(list)
    for at in sorted(range(len(sightings)), key=winner, reverse=True):
        _, protein = winner(at)
        same = (members for members in groups_of[protein] if _is_same(sightings[members[0]], sightings[at]))
        if members := next(same, None):
            members.append(at)
        else:
            groups.append([at])
            groups_of[protein].append(groups[-1])
    best_matches = [sightings[members[0]].match for members in groups]
    return list(map(Group, groups, q_values(best_matches, by_delta_sc, len(sightings)).tolist()))
