"""A finished run's matches, peptides and proteins, with their q-values."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.search.confidence.fdr import Verdict, best_of_each, peptide_q_values, q_values
from scanpilot.analyzers.search.confidence.proteins import ProteinGroup, protein_groups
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


def conclude(matches: Sequence[Match], index: PeptideIndex, prior: Prior, max_q_value: float) -> Results:
    """Rescore a run. Proteins are inferred from the peptides that `max_q_value` accepts."""
    table = feature_table(matches)
    log_odds = rescore(matches, table, prior)
    keys = np.array([match.key for match in matches], np.int64)
    is_decoy = np.array([match.is_decoy for match in matches], np.bool_)
    of_peptides = peptide_q_values(keys, log_odds, is_decoy)
    verdicts = np.column_stack([log_odds, q_values(log_odds, is_decoy), of_peptides])
    best = best_of_each(keys, log_odds)
    accepted = best[of_peptides[best] <= max_q_value]
    targets, decoys = (
        {matches[at].peptide: log_odds.item(at) for at in accepted[is_decoy[accepted] == wanted].tolist()}
        for wanted in (False, True)
    )
    groups = protein_groups(targets, decoys, index.proteins)
    return Results(matches, table, list(map(Verdict._make, verdicts.tolist())), groups)
