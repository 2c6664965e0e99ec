"""Searching a run that has ended, with all of its scans at hand."""

from collections.abc import Iterable

from scanpilot.analyzers.precursor.neighbours import Neighbours
from scanpilot.analyzers.search.confidence.fdr import Verdict
from scanpilot.analyzers.search.confidence.results import Results, conclude
from scanpilot.analyzers.search.match import Match
from scanpilot.analyzers.search.peptides.index import PeptideIndex
from scanpilot.analyzers.search.searcher import Searcher
from scanpilot.method import Method
from scanpilot.scan import Scan


def search_scans(scans: Iterable[Scan], index: PeptideIndex, method: Method) -> Results:
    """Search a run's scans, which come in the order of their acquisition."""
    searcher = Searcher(index, method)
    matches = [
        match for around in Neighbours(method).through(scans) for match in searcher.search(around).matches
    ]
    return conclude(matches, index, searcher.prior, method.search.max_q_value)


def accepted(results: Results, max_q_value: float) -> list[tuple[Match, Verdict]]:
    """Return the matches that pass both as matches and as peptides."""
    return [
        (match, verdict)
        for match, verdict in results.targets()
        if max(verdict.q_value, verdict.peptide_q_value) <= max_q_value
    ]
