"""The peptide search as it runs live: each scan is judged at once, from the scans before it."""

import numpy as np

from scanpilot.analyzers.neighbours import Surrounded
from scanpilot.analyzers.notches import labelled_notches
from scanpilot.analyzers.peaks import centroids
from scanpilot.analyzers.purity import Peaks
from scanpilot.analyzers.search.causal import CausalRescorer
from scanpilot.analyzers.search.fdr import Verdict
from scanpilot.analyzers.search.index import PeptideIndex
from scanpilot.analyzers.search.match import Match
from scanpilot.analyzers.search.rescoring import error_probability
from scanpilot.analyzers.search.searcher import Searched, Searcher
from scanpilot.formats.identifications import protein_name
from scanpilot.method import Method
from scanpilot.request import Annotation, PeptideMatch, Request
from scanpilot.scan import Scan
from scanpilot.stream.close_out import LEAST_REPORTER_SIGNAL, CloseOut, reporter_signal

# A less likely match is not worth telling of.
LEAST_PROBABILITY = 0.05
# A peptide of more proteins than this names only the first.
NAMED_PROTEINS = 20
# The rescoring learns while a survey scan is acquired, or after this many MS2 scans without one.
LONGEST_CYCLE_SCANS = 200
# More than an instrument queues. The oldest requests beyond it have expired.
MAX_AWAITING_MS3 = 512


class LiveSearch:
    """The memory of one run."""

    def __init__(self, method: Method, index: PeptideIndex) -> None:
        self._index = index
        self._searcher = Searcher(index, method)
        self._rescorer = CausalRescorer(self._searcher.prior)
        self._max_q_value = method.search.max_q_value
        self._ms3 = method.ms3
        self._peak_settings = method.peaks
        enough = method.selection.close_out_peptides
        self._close_out = CloseOut(index, method.search, enough) if enough else None
        self._unlearned_scans = 0
        self._is_in_control = False  # whether our requests are acquired, which in a replay they are not
        self._awaiting_ms3: dict[float, Match] = {}  # by the mass that the MS3 request names
        self._closed_masses: list[float] = []  # that no annotation has told of yet

    def learn(self) -> None:
        """This may take a while, so call it when no MS2 scan is about to come."""
        self._unlearned_scans = 0
        self._rescorer.learn()

    def annotate(self, around: Surrounded, is_requested: bool) -> Annotation:
        self._is_in_control |= is_requested
        self._unlearned_scans += 1
        if self._unlearned_scans > LONGEST_CYCLE_SCANS:
            self.learn()
        searched = self._searcher.search(around)
        targets = [
            (match, self._told(match, verdict))
            for match, verdict in zip(searched.matches, self._rescorer.judge(searched.matches), strict=True)
            if not match.is_decoy
        ]
        accepted = [match for match, told in targets if told.accepted]
        annotation = Annotation(around.scan.index, around.scan.request_id, "search")
        for_ms3 = None
        if self._ms3.trigger == "identified":
            for_ms3, annotation.notches_mz = self._choose_for_ms3(searched, accepted)
        else:
            for match in accepted:
                self._count(match)
        if for_ms3:
            self._await_ms3(for_ms3)
        targets.sort(key=lambda target: (target[0] is not for_ms3, not target[1].accepted))
        annotation.matches = [
            told for _, told in targets if told.accepted or told.probability >= LEAST_PROBABILITY
        ]
        annotation.closed_masses, self._closed_masses = self._closed_masses, []
        return _with_headline(annotation)

    def take_ms3(self, scan: Scan, request: Request) -> None:
        """Count the peptide of an MS3 scan of ours for its proteins, if the scan quantifies it."""
        if match := self._awaiting_ms3.pop(request.mono_mass or 0.0, None):
            peaks = Peaks(*centroids(scan, self._peak_settings))
            if reporter_signal(peaks, scan.analyzer == "ion_trap") >= LEAST_REPORTER_SIGNAL:
                self._count(match)

    def _choose_for_ms3(self, searched: Searched, accepted: list[Match]) -> tuple[Match | None, list[float]]:
        """An MS3 scan quantifies one peptide: the first that has notches, and whose protein is open."""
        for match in accepted:
            is_open = not (self._close_out and self._close_out.is_closed(match))
            if is_open and (notches_mz := labelled_notches(searched, match, self._index.alphabet, self._ms3)):
                return match, notches_mz
        return None, []

    def _await_ms3(self, match: Match) -> None:
        if not self._is_in_control:
            # No MS3 scan of ours will come, so the identification stands for it.
            return self._count(match)
        self._awaiting_ms3[float(match.precursor.mono_mass)] = match
        if len(self._awaiting_ms3) > MAX_AWAITING_MS3:
            del self._awaiting_ms3[next(iter(self._awaiting_ms3))]

    def _count(self, match: Match) -> None:
        if self._close_out:
            self._closed_masses += self._close_out.count(match)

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
