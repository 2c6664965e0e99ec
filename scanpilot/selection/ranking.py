"""From a strategy's scores to the chosen envelopes, and the record of every candidate."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel
from scanpilot.scan import Floats, Ints
from scanpilot.selection.filters import LABEL_PRIORITY
from scanpilot.selection.verdicts import CANDIDATE, CandidateRecords, Verdict


class CandidateTable(NamedTuple):
    """One survey scan's envelopes on their way to a choice. The arrays are parallel."""

    mono_mass: Floats
    charge: Ints  # 0 where it is not known
    intensity: Floats
    confidence: Floats
    feature: Ints
    priority: Floats
    verdict: Ints  # OPEN while it is in the running
    score: Floats
    slots: Ints  # how many each asks for
    purity: Floats
    if_taken: Ints
    if_left: Ints


@kernel
def shortlist(table: CandidateTable, group: Ints, limit: int) -> Ints:
    """Return the best `limit` open candidates, by priority and then score, at most one from each group.

    Those that lose to another of their group get that verdict.
    """
    score = table.score
    open_ones = np.flatnonzero((table.verdict == Verdict.OPEN.value) & (score > 0))
    order = open_ones[np.argsort(-score[open_ones], kind="mergesort")]
    if table.priority.any():
        order = order[np.argsort(-table.priority[order], kind="mergesort")]
    kept, count = np.empty(limit, np.int64), 0
    is_used = np.zeros(group.max() + 1 if len(group) else 0, np.bool_)
    for i in order:
        if is_used[group[i]]:
            table.verdict[i] = Verdict.OTHER_CHARGE.value
        elif count < limit:
            is_used[group[i]] = True
            kept[count] = i
            count += 1
    return kept[:count]


@kernel
def fill_slots(table: CandidateTable, best: Ints, slots: int, max_scans: int) -> Ints:
    """Return the positions in `best` that get the slots, in order. The last may get fewer than it asked."""
    asked = table.slots
    order = np.argsort(-table.score[best], kind="mergesort")
    order = order[np.argsort(-table.priority[best[order]], kind="mergesort")]
    count = 0
    while count < min(len(order), max_scans) and slots > 0:
        i = best[order[count]]
        asked[i] = min(asked[i], slots)
        slots -= asked[i]
        count += 1
    return order[:count]


@kernel
def _write_records(table: CandidateTable, chosen: Ints, records: CandidateRecords) -> None:
    for i, record in enumerate(records):
        record["mono_mass"] = table.mono_mass[i]
        record["charge"] = table.charge[i]
        record["peptide"] = table.feature[i]
        record["intensity"] = table.intensity[i]
        record["confidence"] = table.confidence[i]
        record["purity"] = table.purity[i]
        record["score"] = table.score[i]
        record["verdict"] = table.if_left[i] if table.verdict[i] == Verdict.OPEN.value else table.verdict[i]
    for i in chosen:
        is_listed = table.priority[i] > LABEL_PRIORITY
        records[i]["verdict"] = Verdict.LISTED.value if is_listed else table.if_taken[i]


def candidate_records(table: CandidateTable, chosen: Ints) -> CandidateRecords:
    records = np.empty(len(table.charge), CANDIDATE)
    _write_records(table, chosen, records)
    return records
