"""Sharing a scan's peaks out among the peptides of its window, best first."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.search.peptides.alphabet import Codes
from scanpilot.analyzers.search.peptides.forms import MAX_CODES
from scanpilot.analyzers.search.peptides.index import Library, spell
from scanpilot.analyzers.search.scoring.evidence import FREE, Evidence, claim_side_ions, match_ions, weigh
from scanpilot.analyzers.search.scoring.ions import Ions, empty_ions, list_ions
from scanpilot.analyzers.search.scoring.shortlist import (
    SHORTLIST,
    Conditions,
    shortlist,
    tabulate,
    tie_breaker,
)
from scanpilot.analyzers.search.scoring.spectrum import Spectrum
from scanpilot.jit.kernels import kernel, stage, step
from scanpilot.scan import Floats, Ints

MIN_FRAGMENTS = 3
# Beside a scan's best match, one is listed if it is no more than e ** this times less likely than chance.
MIN_LOG_ODDS = -4.0
# The most that a candidate loses for the error of its precursor, which may just have stepped.
MAX_ERROR_COST = 3.0
# No fragment weighs more than its peptide and this.
FRAGMENT_MARGIN_DA = 50.0

MEASURES = (*Evidence._fields, "loss_gain", "internal_gain", "lead", "log_candidates")
MEASURE_COUNT = len(MEASURES)


class Queries(NamedTuple):
    """The precursors to try."""

    charge: Ints
    mass: Floats
    reach_da: Floats
    spread_da: Floats
    log_prior: Floats


class Shares(NamedTuple):
    """The matches of a scan, and the peaks of each."""

    query: Ints
    entry: Ints  # 2 * form + is_decoy
    size: Ints
    codes: Codes  # [match, position]
    measures: Floats  # [match, MEASURES]
    labels: Ints  # [peak]: the match, series, length and charge of its fragment, or -1 in each

    @classmethod
    def empty(cls, matches: int, peaks: int) -> "Shares":
        query, entry, size = (np.empty(matches, np.int64) for _ in range(3))
        codes, measures = np.empty((matches, MAX_CODES), np.uint8), np.empty((matches, MEASURE_COUNT))
        return cls(query, entry, size, codes, measures, np.full((peaks, 4), -1))


@stage
def _shortlists(
    library: Library, spectrum: Spectrum, conditions: Conditions, queries: Queries
) -> tuple[Ints, Floats]:
    """Return each query's shortlist, and the log of the number of its candidates."""
    total = len(queries.charge)
    entries, log_candidates = np.empty((total, SHORTLIST), np.int64), np.empty(total)
    for is_multiple in (False, True):
        max_da = 0.0
        for query in range(total):
            if (queries.charge[query] > 2) == is_multiple:
                max_da = max(max_da, min(queries.mass[query], library.forms.mass[-1]) + FRAGMENT_MARGIN_DA)
        if max_da == 0:
            continue
        gains = tabulate(spectrum, conditions, is_multiple, max_da)
        for query in range(total):
            if (queries.charge[query] > 2) == is_multiple:
                mass, reach_da, series = (
                    queries.mass[query],
                    queries.reach_da[query],
                    conditions.fragmentation.series,
                )
                forms = shortlist(library, gains, series, mass - reach_da, mass + reach_da, entries[query])
                log_candidates[query] = np.log(2.0 * forms + 1)
    return entries, log_candidates


@stage
def _best_entry(
    library: Library,
    spectrum: Spectrum,
    conditions: Conditions,
    queries: Queries,
    query: int,
    entries: Ints,
    owner: Ints,
    ions: Ions,
) -> tuple[int, float, float]:
    """Return the best of a shortlist, its score, and its margin over any other peptide or a random match."""
    codes, charge = np.empty(MAX_CODES, np.uint8), queries.charge[query]
    best, best_score, best_peptide, second_score = -1, -np.inf, -1, 0.0
    for entry in entries:
        if entry < 0:
            break
        form, is_decoy = entry >> 1, entry & 1
        size = spell(library, form, is_decoy == 1, codes)
        count = list_ions(
            library, codes[:size], charge, conditions.proton_da, conditions.fragmentation.series, ions
        )
        score = match_ions(spectrum, conditions, owner, ions, count) + tie_breaker(form, is_decoy)
        spreads = (library.forms.mass[form] - queries.mass[query]) / queries.spread_da[query]
        score -= min(np.log1p(spreads**2), MAX_ERROR_COST)
        peptide = 2 * library.forms.peptide[form] + is_decoy
        if peptide != best_peptide:
            second_score = max(second_score, min(score, best_score))
        if score > best_score:
            best, best_score, best_peptide = entry, score, peptide
    return best, best_score, best_score - second_score


@kernel
def share_out(
    library: Library, spectrum: Spectrum, conditions: Conditions, queries: Queries, shares: Shares
) -> int:
    """Fill in the matches, and return how many there are.

    The likeliest match takes its peaks, and the others are scored again without them.
    """
    total = len(queries.charge)
    entries, log_candidates = _shortlists(library, spectrum, conditions, queries)
    ions, owner = empty_ions(), np.full(len(spectrum.mz), FREE)
    best, scored_at = np.full(total, -1), np.full(total, -1)
    log_odds, lead = np.full(total, np.inf), np.zeros(total)
    # As a literal, it would have each callee compiled twice.
    rank = int(np.int64(0))
    while rank < len(shares.query):
        query = int(np.argmax(log_odds))
        charge = queries.charge[query]
        if log_odds[query] == -np.inf or (rank > 0 and log_odds[query] < MIN_LOG_ODDS):
            break
        # Losing peaks lowers a score, so only the one in front needs to be brought up to date.
        if scored_at[query] < rank:
            best[query], score, lead[query] = _best_entry(
                library, spectrum, conditions, queries, query, entries[query], owner, ions
            )
            log_odds[query] = score + queries.log_prior[query] - log_candidates[query]
            scored_at[query] = rank
            continue
        log_odds[query] = -np.inf
        size = spell(library, best[query] >> 1, best[query] & 1 == 1, shares.codes[rank])
        codes = shares.codes[rank, :size]
        count = list_ions(library, codes, charge, conditions.proton_da, conditions.fragmentation.series, ions)
        score = match_ions(spectrum, conditions, owner, ions, count)
        evidence = weigh(spectrum, conditions, owner, ions, count, size - 2, score)
        if evidence.fragments < MIN_FRAGMENTS:
            continue
        _claim_fragments(ions, count, rank, owner, shares.labels)
        losses, internal = claim_side_ions(library, codes, spectrum, conditions, ions, count, owner, rank)
        for at, value in enumerate(evidence):
            shares.measures[rank, at] = value
        for at, value in enumerate((losses, internal, lead[query], log_candidates[query])):
            shares.measures[rank, len(evidence) + at] = value
        shares.query[rank], shares.entry[rank], shares.size[rank] = query, best[query], size
        rank += 1
    return rank


@step
def _claim_fragments(ions: Ions, count: int, rank: int, owner: Ints, labels: Ints) -> None:
    for ion in range(count):
        peak = ions.peak[ion]
        if peak >= 0:
            owner[peak] = rank
            for column, value in enumerate((rank, ions.series[ion], ions.length[ion], ions.charge[ion])):
                labels[peak, column] = value
