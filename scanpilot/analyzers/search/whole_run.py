"""Searching a run that has ended, with all of its scans at hand."""

from collections.abc import Iterable

from scanpilot.analyzers.precursor.neighbours import Neighbours
from scanpilot.analyzers.search.apexes import RunElutions
from scanpilot.analyzers.search.confidence.fdr import Verdict
from scanpilot.analyzers.search.confidence.results import Results, conclude
from scanpilot.analyzers.search.match import Match
from scanpilot.analyzers.search.peptides.index import PeptideIndex
from scanpilot.analyzers.search.searcher import Searcher
from scanpilot.method import Method
from scanpilot.scan import Scan


def search_scans(scans: Iterable[Scan], index: PeptideIndex, method: Method) -> Results:
    """Search a run's scans, which come in the order of their acquisition."""
    searcher, run_elutions = Searcher(index, method), RunElutions(method)
    found = []
    for around in Neighbours(method).through(scans, run_elutions.add):
        elutions = run_elutions.parent_of(around.scan)
        found += [(match, elutions) for match in searcher.search(around).matches]
    run_elutions.finish()
    matches = [
        match._replace(apex=elutions.apex(match.precursor, match.rt_s)) if elutions else match
        for match, elutions in found
    ]
    return conclude(matches, index, searcher.prior, method.search.max_q_value)


def accepted(results: Results, max_q_value: float) -> list[tuple[Match, Verdict]]:
    """Return the matches that pass both as matches and as peptides."""
    return [
        (match, verdict)
        for match, verdict in results.targets()
        if max(verdict.q_value, verdict.peptide_q_value) <= max_q_value
    ]
