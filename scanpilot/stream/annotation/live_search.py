"""The peptide search as it runs live: each scan is judged at once, from the scans before it."""

from collections import Counter

import numpy as np

from scanpilot.analyzers.precursor.neighbours import Surrounded
from scanpilot.analyzers.search.confidence.causal import CausalRescorer
from scanpilot.analyzers.search.confidence.fdr import Verdict
from scanpilot.analyzers.search.confidence.proteins import credited
from scanpilot.analyzers.search.confidence.rescoring import error_probability
from scanpilot.analyzers.search.match import Match
from scanpilot.analyzers.search.peptides.index import PeptideIndex
from scanpilot.analyzers.search.searcher import Searcher
from scanpilot.method import Method
from scanpilot.request import Annotation, PeptideMatch, with_headline
from scanpilot.selection.registry import match_details_for

# A less likely match is not reported.
LEAST_PROBABILITY = 0.05
# A peptide of more proteins than this names only the first.
NAMED_PROTEINS = 20
# The rescoring learns while a survey scan is acquired, or after this many MS2 scans without one.
LONGEST_CYCLE_SCANS = 200


class LiveSearch:
    """The memory of one run."""

    def __init__(self, method: Method, index: PeptideIndex) -> None:
        self._index = index
        self._searcher = Searcher(index, method)
        self._rescorer = CausalRescorer(self._searcher.prior)
        self._max_q_value = method.search.max_q_value
        self._details = match_details_for(method, index)
        self._unlearned_scans = 0
        self._peptide_counts: Counter[int] = Counter()  # by protein
        self._first_protein: dict[int, int] = {}  # by accepted peptide

    def learn(self) -> None:
        """This may take a while, so call it when no MS2 scan is about to come."""
        self._unlearned_scans = 0
        self._rescorer.learn()

    def annotate(self, around: Surrounded) -> Annotation:
        self._unlearned_scans += 1
        if self._unlearned_scans > LONGEST_CYCLE_SCANS:
            self.learn()
        searched = self._searcher.search(around)
        annotation = Annotation(around.scan.index, around.scan.request_id, "search")
        for match, verdict in zip(searched.matches, self._rescorer.judge(searched.matches), strict=True):
            if match.is_decoy:
                continue
            match = self._credited(match, verdict)
            peptide = self._described(match, verdict)
            if peptide.accepted or peptide.probability >= LEAST_PROBABILITY:
                annotation.matches.append(peptide)
            for details in self._details if peptide.accepted else ():
                details.add(annotation, peptide, match, searched)
        annotation.matches.sort(key=lambda peptide: not peptide.accepted)
        return with_headline(annotation)

    def _credited(self, match: Match, verdict: Verdict) -> Match:
        """A peptide is spelled after the protein with the most so far, and keeps that once accepted."""
        if (earlier := self._first_protein.get(match.peptide)) is not None:
            return credited(match, self._index, lambda protein: protein == earlier)
        match = credited(match, self._index, self._peptide_counts.__getitem__)
        if verdict.peptide_q_value <= self._max_q_value:
            self._first_protein[match.peptide] = match.proteins[0]
            self._peptide_counts.update(match.proteins)
        return match

    def _described(self, match: Match, verdict: Verdict) -> PeptideMatch:
        index = self._index
        return PeptideMatch(
            peptide=index.alphabet.letters(match.codes),
            proforma=index.alphabet.proforma(match.codes),
            proteins=[index.proteins[each].accession for each in match.proteins[:NAMED_PROTEINS]],
            mono_mass=float(match.precursor.mono_mass),
            charge=int(match.precursor.charge),
            probability=1 - float(error_probability(np.array(verdict.log_odds))),
            q_value=verdict.peptide_q_value,
            accepted=verdict.peptide_q_value <= self._max_q_value,
        )
