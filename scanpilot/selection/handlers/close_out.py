"""Protein close-out: once a protein has enough peptides, its others score lower and get no MS3 scan.

Where identifications trigger MS3 scans, a peptide counts once its MS3 scan has quantified it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from scanpilot.analyzers.alignment import DECOY_SHIFT_DA
from scanpilot.analyzers.precursor.purity import Peaks
from scanpilot.analyzers.search.match import Match
from scanpilot.analyzers.search.peptides.index import PeptideIndex, likeliest_masses
from scanpilot.analyzers.search.searcher import Searched
from scanpilot.analyzers.signal.peaks import centroids
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.method import Method
from scanpilot.request import Annotation, PeptideMatch, Request
from scanpilot.scan import Flags, Floats
from scanpilot.selection.candidates.verdicts import Verdict
from scanpilot.selection.context import Context
from scanpilot.selection.extension import Setup
from scanpilot.selection.handlers import MAX_AWAITING, FragmentScan, Handler, Identification, MatchDetails
from scanpilot.selection.handlers.reporters import reporter_signal
from scanpilot.selection.priorities import Priority

# The decay of the counts from one survey scan to the next.
MEMORY = 0.95
# An MS3 scan quantifies if its reporters sum to this many times its noise.
LEAST_REPORTER_SIGNAL = 40.0


@dataclass(slots=True)
class ClosedMasses:
    """The peptide masses of closed proteins. Decoy masses measure how often a match to one is random."""

    masses: Floats = field(default_factory=lambda: np.empty(0))
    envelopes: float = 0.0
    fitting: float = 0.0
    decoys_fitting: float = 0.0

    def add(self, masses: Floats) -> None:
        new = np.sort(masses)
        self.masses = np.insert(self.masses, self.masses.searchsorted(new), new)

    def _fits(self, mass: Floats, tolerance: Tolerance) -> Flags:
        lowest, highest = tolerance.bounds(mass)
        return self.masses.searchsorted(highest) > self.masses.searchsorted(lowest)

    def probability_of_being_open(self, mass: Floats, tolerance: Tolerance) -> Floats:
        """Return, for each mass of a survey scan, the probability that it is of no closed protein."""
        fits = self._fits(mass, tolerance)
        self.envelopes = MEMORY * self.envelopes + len(mass)
        self.fitting = MEMORY * self.fitting + np.count_nonzero(fits)
        decoys = np.count_nonzero(self._fits(mass + DECOY_SHIFT_DA, tolerance))
        self.decoys_fitting = MEMORY * self.decoys_fitting + decoys
        # Masses without a match are of open proteins, and those of open proteins match as often as decoys.
        odds_of_fitting = (self.decoys_fitting + 1) / (self.envelopes - self.decoys_fitting + 1)
        fitting_by_chance = odds_of_fitting * (self.envelopes - self.fitting)
        return np.where(fits, min(fitting_by_chance / max(self.fitting, 1.0), 1.0), 1.0)


@dataclass(slots=True)
class Proteins:
    peptides: dict[str, set[str]] = field(default_factory=dict)  # counted so far
    # The masses of an open protein's likeliest peptides, as bytes so that checkpoints are quick.
    masses: dict[str, bytes] = field(default_factory=dict)
    awaiting_ms3: dict[float, PeptideMatch] = field(default_factory=dict)  # by the mass of the request
    closed: ClosedMasses = field(default_factory=ClosedMasses)
    unannounced: list[float] = field(default_factory=list)  # closed masses not yet in an annotation


class ProteinMasses(MatchDetails):
    """Digests each protein at its first match. The masses have that match's error."""

    def __init__(self, method: Method, index: PeptideIndex) -> None:
        super().__init__(method, index)
        self._digested: set[int] = set()

    def add(self, annotation: Annotation, accepted: PeptideMatch, match: Match, searched: Searched) -> None:
        if not self.method.selection.close_out_peptides:
            return
        index = self.index
        for protein, name in zip(match.proteins, accepted.proteins, strict=False):
            if protein not in self._digested:
                self._digested.add(protein)
                digest = likeliest_masses([index.proteins[protein]], index.alphabet, self.method.search)
                if len(digest):
                    as_measured = digest * (1 + 1e-6 * match.error_ppm)
                    annotation.masses_by_protein[name] = as_measured.round(4).tolist()


class CloseOut(Priority, Handler):
    match_details = ProteinMasses
    state: Proteins

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.state = Proteins()
        self._enough = setup.method.selection.close_out_peptides or 0

    @classmethod
    def is_wanted(cls, setup: Setup) -> bool:
        return bool(setup.method.selection.close_out_peptides)

    def apply(self, context: Context) -> None:
        if len(self.state.closed.masses):
            survey = context.survey
            is_open = self.state.closed.probability_of_being_open(survey.found.mono_mass, survey.tolerance)
            context.weigh(is_open, Verdict.CLOSED)

    def on_identification(self, event: Identification) -> Iterable[Request]:
        state, annotation = self.state, event.annotation
        if annotation.source != "search":
            return ()
        for protein, masses in annotation.masses_by_protein.items():
            if not self._is_closed(protein):
                state.masses[protein] = np.array(masses, float).tobytes()
        event.wanted = [each for each in event.wanted if not all(map(self._is_closed, each.proteins))]
        if self.setup.method.ms3.trigger != "identified":
            for match in event.wanted:
                self._count(match)
        elif quantifiable := event.quantifiable():
            self._await_ms3(quantifiable)
        annotation.closed_masses, state.unannounced = state.unannounced, []
        # What the instrument's own scans identify in a replay or a shadow run leaves the choice as it was.
        if annotation.closed_masses and event.of.steers:
            state.closed.add(np.array(annotation.closed_masses))
        return ()

    def on_ms3(self, event: FragmentScan) -> Iterable[Request]:
        if event.request and (match := self.state.awaiting_ms3.pop(event.request.mono_mass or 0.0, None)):
            peaks = Peaks(*centroids(event.scan, self.setup.method.peaks))
            if reporter_signal(peaks, event.scan.analyzer == "ion_trap") >= LEAST_REPORTER_SIGNAL:
                self._count(match)
        return ()

    def _is_closed(self, protein: str) -> bool:
        return len(self.state.peptides.get(protein, ())) >= self._enough

    def _await_ms3(self, match: PeptideMatch) -> None:
        if not self.setup.memory.ledger.is_in_control:
            # No MS3 scan will come, so the identification stands for it.
            return self._count(match)
        awaiting = self.state.awaiting_ms3
        awaiting[match.mono_mass] = match
        if len(awaiting) > MAX_AWAITING:
            del awaiting[next(iter(awaiting))]

    def _count(self, match: PeptideMatch) -> None:
        for protein in match.proteins:
            if not self._is_closed(protein):
                self.state.peptides.setdefault(protein, set()).add(match.peptide)
                if self._is_closed(protein):
                    self.state.unannounced += np.frombuffer(self.state.masses.pop(protein, b"")).tolist()
