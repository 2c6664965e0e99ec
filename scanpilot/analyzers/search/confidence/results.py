"""A finished run's matches, peptides and proteins, with their q-values."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.search.confidence.fdr import Verdict, best_of_each, peptide_q_values, q_values
from scanpilot.analyzers.search.confidence.proteins import (
    AcceptedPeptide,
    ProteinGroup,
    credited,
    protein_groups,
)
from scanpilot.analyzers.search.confidence.rescoring import feature_table, rescore
from scanpilot.analyzers.search.match import Match
from scanpilot.analyzers.search.peptides.index import PeptideIndex
from scanpilot.analyzers.search.prior import Prior
from scanpilot.scan import Floats


class Results(NamedTuple):
    matches: Sequence[Match]  # targets and decoys
    features: Floats  # [match, rescoring.FEATURES]
    verdicts: list[Verdict]
    proteins: list[ProteinGroup]

    def targets(self) -> Iterator[tuple[Match, Verdict]]:
        return (pair for pair in zip(self.matches, self.verdicts, strict=True) if not pair[0].is_decoy)


def _groups(accepted: Iterable[tuple[Match, float]]) -> list[ProteinGroup]:
    """Infer proteins from credited matches and their log odds.

    A form that needs a protein's terminus narrows down the proteins of its peptide.
    """
    by_key: defaultdict[int, list[tuple[Match, float]]] = defaultdict(list)
    for match, log_odds in accepted:
        by_key[match.key].append((match, log_odds))
    targets: list[AcceptedPeptide] = []
    decoys: list[AcceptedPeptide] = []
    for _, rows in sorted(by_key.items()):
        first, best = rows[0][0], max(log_odds for _, log_odds in rows)
        sources = {tuple(sorted(match.proteins)) for match, _ in rows}
        for proteins in sorted(sources):
            if not any(set(other) < set(proteins) for other in sources):
                (decoys if first.is_decoy else targets).append(AcceptedPeptide(first.peptide, best, proteins))
    return protein_groups(targets, decoys)


def _credited_to(
    groups: list[ProteinGroup], matches: Iterable[Match], index: PeptideIndex
) -> Iterator[Match]:
    """A peptide is spelled after the first protein of its group, or else the one with the most peptides."""
    owners = {peptide: group.proteins[0] for group in groups for peptide in group.peptides}
    counts = {protein: len(group.peptides) for group in groups for protein in group.proteins}

    def support(peptide: int, protein: int) -> float:
        return math.inf if owners.get(peptide) == protein else counts.get(protein, 0)

    return (credited(match, index, partial(support, match.peptide)) for match in matches)


def conclude(matches: Sequence[Match], index: PeptideIndex, prior: Prior, max_q_value: float) -> Results:
    """Rescore a run. Proteins are inferred from the peptides that `max_q_value` accepts."""
    table = feature_table(matches)
    log_odds = rescore(matches, table, prior)
    keys = np.array([match.key for match in matches], np.int64)
    is_decoy = np.array([match.is_decoy for match in matches], np.bool_)
    of_peptides = peptide_q_values(keys, log_odds, is_decoy)
    of_matches = q_values(log_odds, is_decoy)
    verdicts = np.column_stack([log_odds, of_matches, of_peptides])
    is_sure = of_matches <= max_q_value
    is_sure[best_of_each(keys, log_odds)] = True
    accepted = np.flatnonzero(is_sure & (of_peptides <= max_q_value)).tolist()
    groups = _groups((credited(matches[at], index), log_odds.item(at)) for at in accepted)
    spelled = list(_credited_to(groups, matches, index))
    return Results(spelled, table, list(map(Verdict._make, verdicts.tolist())), groups)
