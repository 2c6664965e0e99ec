"""The peptide search as it runs live: each scan is judged at once, from the scans before it."""

from collections import defaultdict

import numpy as np

from scanpilot.analyzers.neighbours import Surrounded
from scanpilot.analyzers.notches import labelled_notches
from scanpilot.analyzers.search.causal import CausalRescorer
from scanpilot.analyzers.search.fdr import Verdict
from scanpilot.analyzers.search.index import PeptideIndex
from scanpilot.analyzers.search.match import Match
from scanpilot.analyzers.search.rescoring import error_probability
from scanpilot.analyzers.search.searcher import Searcher
from scanpilot.formats.identifications import protein_name
from scanpilot.formats.proteins import load_index, read_proteins
from scanpilot.method import Method
from scanpilot.request import Annotation, PeptideMatch

# A less likely match is not worth telling of.
LEAST_PROBABILITY = 0.05
# A peptide of more proteins than this names only the first.
NAMED_PROTEINS = 20
# The rescoring learns while a survey scan is acquired, or after this many MS2 scans without one.
LONGEST_CYCLE_SCANS = 200


class CloseOut:
    """Counts each protein's peptides. One that has enough is closed: more of it would add little."""

    def __init__(self, index: PeptideIndex, method: Method, enough: int) -> None:
        self._index = index
        self._enough = enough
        self._sequences = list(read_proteins(method.search.fasta))
        self._likeliest = method.search.model_copy(
            update={"missed_cleavages": 0, "max_variable": 0, "semi_specific": False}
        )
        self._peptides: defaultdict[int, set[int]] = defaultdict(set)

    def is_closed(self, match: Match) -> bool:
        return all(len(self._peptides[each]) >= self._enough for each in self._index.proteins(match.peptide))

    def count(self, match: Match) -> list[float]:
        """Count a match of a protein that is open. If that closes it, return its peptides' masses."""
        closed = []
        for protein in self._index.proteins(match.peptide):
            peptides = self._peptides[protein]
            if match.peptide not in peptides:
                peptides.add(match.peptide)
                if len(peptides) == self._enough:
                    closed.append(protein)
        if not closed or self._likeliest.enzyme == "nonspecific":
            return []
        proteins = {self._sequences[protein]: "" for protein in closed}
        masses = PeptideIndex(proteins, self._index.alphabet, self._likeliest).library.forms.mass
        as_measured: list[float] = (masses * (1 + 1e-6 * match.error_ppm)).round(4).tolist()
        return as_measured


class LiveSearch:
    """The memory of one run."""

    def __init__(self, method: Method) -> None:
        self._index = load_index(method.search)
        self._searcher = Searcher(self._index, method)
        self._rescorer = CausalRescorer(self._searcher.prior)
        self._max_q_value = method.search.max_q_value
        self._ms3 = method.ms3
        enough = method.selection.close_out_peptides
        self._close_out = CloseOut(self._index, method, enough) if enough else None
        self._unlearned_scans = 0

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
            told = self._told(match, verdict)
            if told.accepted or told.probability >= LEAST_PROBABILITY:
                annotation.matches.append(told)
            if not told.accepted or (self._close_out and self._close_out.is_closed(match)):
                continue
            if self._ms3.trigger == "identified":
                # An MS3 scan quantifies one peptide, and only one that is quantified counts for its protein.
                if annotation.notches_mz:
                    continue
                annotation.notches_mz = labelled_notches(searched, match, self._index.alphabet, self._ms3)
                if not annotation.notches_mz:
                    continue
                annotation.matches.insert(0, annotation.matches.pop())
            if self._close_out:
                annotation.closed_masses += self._close_out.count(match)
        return _with_headline(annotation)

    def _told(self, match: Match, verdict: Verdict) -> PeptideMatch:
        index = self._index
        return PeptideMatch(
            peptide=index.alphabet.letters(match.codes),
            proforma=index.alphabet.proforma(match.codes),
            proteins=[protein_name(index, each) for each in index.proteins(match.peptide)[:NAMED_PROTEINS]],
            mono_mass=float(match.precursor.mono_mass),
            charge=int(match.precursor.charge),
            probability=1 - float(error_probability(np.array(verdict.log_odds))),
            q_value=verdict.peptide_q_value,
            accepted=verdict.peptide_q_value <= self._max_q_value,
        )


def _with_headline(annotation: Annotation) -> Annotation:
    """Repeat the first accepted match in the fields that every annotation has."""
    annotation.matches.sort(key=lambda match: not match.accepted)
    if not annotation.matches:
        annotation.note = "no peptide fits"
        return annotation
    first = annotation.matches[0]
    annotation.charges = [match.charge for match in annotation.matches]
    annotation.probabilities = [match.probability for match in annotation.matches]
    annotation.mono_masses = [match.mono_mass for match in annotation.matches]
    annotation.protein = first.proteins[0]
    annotation.proforma = first.proforma
    annotation.q_value = first.q_value
    annotation.accepted = first.accepted
    return annotation
