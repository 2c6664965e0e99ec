"""From a strategy's scores to the chosen envelopes, and the record of every candidate."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.arrays import by_falling
from scanpilot.analyzers.compiled import kernel, stage, step
from scanpilot.scan import Floats, Ints
from scanpilot.selection.filters import LABEL_PRIORITY
from scanpilot.selection.strategy import Catch
from scanpilot.selection.verdicts import CandidateRecords, Verdict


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


class Ranking(NamedTuple):
    chosen: Ints  # the envelopes that get the slots, in order
    places: Ints  # theirs on the shortlist
    caught: Ints  # the rows of the catch that belong to their windows, in the same order


@kernel
def shortlist(table: CandidateTable, group: Ints, limit: int) -> Ints:
    """Return the best `limit` open candidates, by priority and then score, at most one from each group.

    Those that lose to another of their group get that verdict.
    """
    open_ones, open_count, groups = np.empty(len(group), np.int64), 0, 0
    for i in range(len(group)):
        groups = max(groups, group[i] + 1)
        if table.verdict[i] == Verdict.OPEN.value and table.score[i] > 0:
            open_ones[open_count] = i
            open_count += 1
    order = by_falling(table.priority, by_falling(table.score, open_ones[:open_count]))
    kept, count = np.empty(limit, np.int64), 0
    is_used = np.zeros(groups, np.bool_)
    for i in order:
        if is_used[group[i]]:
            table.verdict[i] = Verdict.OTHER_CHARGE.value
        elif count < limit:
            is_used[group[i]] = True
            kept[count] = i
            count += 1
    return kept[:count]


@stage
def _fill_slots(table: CandidateTable, best: Ints, slots: int, max_scans: int) -> Ints:
    """Return the envelopes that get the slots, in order. The last may get fewer than it asked."""
    asked = table.slots
    order = by_falling(table.priority, by_falling(table.score, best))
    count = 0
    while count < min(len(order), max_scans) and slots > 0:
        i = order[count]
        asked[i] = min(asked[i], slots)
        slots -= asked[i]
        count += 1
    return order[:count]


@stage
def _positions_of(wanted: Ints, among: Ints) -> Ints:
    """Return where each of some distinct values stands, in their order."""
    positions, count = np.empty(len(among), np.int64), 0
    for value in wanted:
        for at in range(len(among)):
            if among[at] == value:
                positions[count] = at
                count += 1
    return positions[:count]


@step
def _write_records(table: CandidateTable, ranking: Ranking, catch: Catch, records: CandidateRecords) -> None:
    for i, record in enumerate(records):
        record["mono_mass"] = table.mono_mass[i]
        record["charge"] = table.charge[i]
        record["peptide"] = table.feature[i]
        record["intensity"] = table.intensity[i]
        record["confidence"] = table.confidence[i]
        record["purity"] = table.purity[i]
        record["score"] = table.score[i]
        record["verdict"] = table.if_left[i] if table.verdict[i] == Verdict.OPEN.value else table.verdict[i]
    for row in ranking.caught:
        records[catch.envelope[row]]["verdict"] = Verdict.SHARED.value
    for i in ranking.chosen:
        is_listed = table.priority[i] > LABEL_PRIORITY
        records[i]["verdict"] = Verdict.LISTED.value if is_listed else table.if_taken[i]


@kernel
def rank(
    table: CandidateTable, best: Ints, catch: Catch, slots: int, max_scans: int, records: CandidateRecords
) -> Ranking:
    """Give the slots to the best of a shortlist, and fill in every candidate's record."""
    chosen = _fill_slots(table, best, slots, max_scans)
    ranking = Ranking(chosen, _positions_of(chosen, best), _positions_of(chosen, catch.lead))
    _write_records(table, ranking, catch, records)
    return ranking
