"""From peptides to the fewest proteins that explain them, and their false discovery rate."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.search.confidence.fdr import q_values
from scanpilot.analyzers.search.match import Match
from scanpilot.analyzers.search.peptides.index import PeptideIndex


class AcceptedPeptide(NamedTuple):
    """A peptide is listed twice if two of its forms need different proteins."""

    peptide: int  # its number in the index
    log_odds: float
    proteins: tuple[int, ...]


class ProteinGroup(NamedTuple):
    """Proteins that the same peptides point to."""

    proteins: tuple[int, ...]
    peptides: tuple[int, ...]  # those that no group with more peptides took
    unique_peptides: int  # those that no protein outside the group gives
    log_odds: float  # of the best peptide
    q_value: float = 1.0


def credited(match: Match, index: PeptideIndex, support: Callable[[int], float] = lambda _: 0) -> Match:
    """Give a match the proteins that can give its form.

    It takes its I and L from the protein with the most `support`, and those that spell it so come first.
    """
    places = index.places(match.peptide, match.codes)
    letters = max(places, key=lambda place: support(place.protein)).letters
    places.sort(key=lambda place: place.letters != letters)
    codes = match.codes if match.is_decoy else index.alphabet.respelled(match.codes, letters)
    return match._replace(codes=codes, proteins=tuple(dict.fromkeys(place.protein for place in places)))


def _parsimonious(accepted: Sequence[AcceptedPeptide]) -> Iterator[ProteinGroup]:
    """Greedy set cover: repeatedly take the group that explains the most peptides still unexplained."""
    parents = dict(enumerate(each.proteins for each in accepted))
    peptides_of, groups = defaultdict(list), defaultdict(list)
    for peptide in sorted(parents):
        for protein in parents[peptide]:
            peptides_of[protein].append(peptide)
    for protein in sorted(peptides_of):
        groups[tuple(peptides_of[protein])].append(protein)
    queue = sorted((-len(peptides), tuple(proteins), peptides) for peptides, proteins in groups.items())
    explained: set[int] = set()
    while queue:
        _, proteins, peptides = heapq.heappop(queue)
        left = tuple(peptide for peptide in peptides if peptide not in explained)
        if len(left) == len(peptides):
            explained.update(left)
            unique = sum(len(parents[peptide]) == len(proteins) for peptide in left)
            numbers = tuple(dict.fromkeys(accepted[peptide].peptide for peptide in left))
            yield ProteinGroup(
                proteins,
                numbers,
                min(unique, len(numbers)),
                max(accepted[peptide].log_odds for peptide in left),
            )
        elif left:
            heapq.heappush(queue, (-len(left), proteins, left))


def protein_groups(
    targets: Sequence[AcceptedPeptide], decoys: Sequence[AcceptedPeptide]
) -> list[ProteinGroup]:
    """Return the target groups, best first.

    The q-values are by picked-protein FDR: of a protein and its decoy, only the better one counts.
    """
    entries = [
        (group, is_decoy)
        for is_decoy, peptides in ((True, decoys), (False, targets))
        for group in _parsimonious(peptides)
    ]
    picked, beaten = [], []
    taken: set[int] = set()
    for group, is_decoy in sorted(entries, key=lambda entry: -entry[0].log_odds):
        if taken.isdisjoint(group.proteins):
            picked.append((group, is_decoy))
            taken.update(group.proteins)
        elif not is_decoy:
            beaten.append(group)
    rates = q_values(
        np.array([group.log_odds for group, _ in picked]), np.array([decoy for _, decoy in picked], np.bool_)
    )
    rated = zip(picked, rates.tolist(), strict=True)
    return [group._replace(q_value=rate) for (group, is_decoy), rate in rated if not is_decoy] + beaten
