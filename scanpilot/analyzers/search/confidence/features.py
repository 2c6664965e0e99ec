"""What the rescoring model is told of a match.

Nothing here may tell a decoy from a wrong target, so nothing speaks of proteins.
"""

import math
from typing import NamedTuple

from scanpilot.analyzers.search.precursors import SHARE_FLOOR, PrecursorIon
from scanpilot.analyzers.search.scoring.evidence import Evidence


class Context(NamedTuple):
    """What is known of a match beside its own fragments."""

    loss_gain: float
    internal_gain: float
    lead: float
    log_candidates: float
    database_forms: int
    rank: int
    length: int
    basic_residues: int
    missed_cleavages: int
    variable_modifications: int


class Features(NamedTuple):
    constant: float
    n_terminal_gain: float
    c_terminal_gain: float
    missing_cost: float
    loss_gain: float
    internal_gain: float
    lead: float
    log_candidates: float
    log_database: float
    explained: float
    pattern: float
    seen_pattern: float
    bonds_seen: float
    longest_run: float
    complements: float
    log_length: float
    missed_cleavages: float
    variable_modifications: float
    odd_charge: float
    is_later: float
    log_prior: float
    log_purity: float
    surveys: float
    is_recorded: float


def features_of(evidence: Evidence, context: Context, ion: PrecursorIon) -> Features:
    return Features(
        constant=1.0,
        n_terminal_gain=evidence.n_terminal_gain,
        c_terminal_gain=evidence.c_terminal_gain,
        missing_cost=evidence.missing_cost,
        loss_gain=context.loss_gain,
        internal_gain=context.internal_gain,
        lead=math.log1p(max(context.lead, 0.0)),
        log_candidates=context.log_candidates,
        log_database=math.log(context.database_forms / 1e6),
        explained=math.sqrt(evidence.explained),
        pattern=evidence.pattern,
        seen_pattern=evidence.seen_pattern,
        bonds_seen=evidence.bonds_seen,
        longest_run=math.log1p(evidence.longest_run),
        complements=math.log1p(evidence.complements),
        log_length=math.log(context.length),
        missed_cleavages=context.missed_cleavages,
        variable_modifications=context.variable_modifications,
        # A peptide takes about one proton for its N terminus and one for each basic residue.
        odd_charge=abs(ion.charge - 1.3 - context.basic_residues),
        is_later=context.rank > 0,
        log_prior=math.log(ion.prior),
        log_purity=math.log(ion.purity + SHARE_FLOOR),
        surveys=ion.surveys,
        is_recorded=ion.recorded,
    )
