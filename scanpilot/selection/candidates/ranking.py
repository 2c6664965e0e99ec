"""From a strategy's scores to the chosen envelopes."""

from scanpilot.analyzers.arrays import fill, sort_by_falling
from scanpilot.analyzers.tracking import Record, Records
from scanpilot.jit.kernels import kernel, step
from scanpilot.scan import Ints
from scanpilot.selection.candidates.charge_check import DISAGREEMENT_ODDS
from scanpilot.selection.candidates.table import NO_LIST_ROW
from scanpilot.selection.candidates.verdicts import Verdict

NONE = -1


@step
def _outranks(table: Records, i: int, other: int) -> bool:
    """By priority, then by score, and of equals the earlier row."""
    row, rival = table[i], table[other]
    if row["priority"] != rival["priority"]:
        return bool(row["priority"] > rival["priority"])
    return bool(row["score"] > rival["score"] or (row["score"] == rival["score"] and i < other))


@step
def _is_eligible(row: Record) -> bool:
    return bool(row["verdict"] == Verdict.OPEN.value and row["score"] > 0)


@step
def _find_best_of_groups(table: Records, best_of_group: Ints) -> None:
    fill(best_of_group[: len(table)], NONE)
    for i in range(len(table)):
        group = table[i]["group"]
        if _is_eligible(table[i]) and (
            best_of_group[group] == NONE or _outranks(table, i, best_of_group[group])
        ):
            best_of_group[group] = i


@step
def _add_if_among_best(table: Records, i: int, best: Ints, count: int) -> int:
    """Put a row in its place among the first `count`, and return how many there then are."""
    at = count
    while at > 0 and _outranks(table, i, best[at - 1]):
        if at < len(best):
            best[at] = best[at - 1]
        at -= 1
    if at < len(best):
        best[at] = i
    return min(count + 1, len(best))


@kernel
def shortlist(table: Records, one_charge_per_mass: bool, best_of_group: Ints, best: Ints) -> int:
    """List as many of the best open candidates as `best` holds, and return how many there are.

    Those that lose to another charge state of their mass get that verdict.
    """
    count = 0
    _find_best_of_groups(table, best_of_group)
    for i in range(len(table)):
        is_best_charge = best_of_group[table[i]["group"]] == i
        if _is_eligible(table[i]) and (is_best_charge or not one_charge_per_mass):
            count = _add_if_among_best(table, i, best, count)
    if not (one_charge_per_mass and count):
        return count
    for i in range(len(table)):
        winner = best_of_group[table[i]["group"]]
        if winner != i and _is_eligible(table[i]) and not _outranks(table, best[count - 1], winner):
            table[i]["verdict"] = Verdict.OTHER_CHARGE.value
    return count


@kernel
def rank(
    table: Records, best: Ints, checked: Records, reranks: bool, slots: int, max_scans: int, spare: Ints
) -> int:
    """Give the slots to the best of a shortlist, put them first, and return how many they are.

    `checked` runs parallel to the shortlist, or is empty. The last chosen may get fewer slots than it asked.
    """
    for place in range(len(checked)):
        row, check = table[best[place]], checked[place]
        row["fourier_charge"] = check["charge"]
        row["fourier_score"] = check["score"]
        row["checked_confidence"] = check["confidence"]
        if reranks and check["charge"] != row["charge"]:
            row["score"] *= DISAGREEMENT_ODDS
    if reranks:
        sort_by_falling(table["score"], best, spare)
        sort_by_falling(table["priority"], best, spare)
    count = 0
    while count < min(len(best), max_scans) and slots > 0:
        row = table[best[count]]
        row["slots"] = min(row["slots"], slots)
        row["verdict"] = row["if_taken"] if row["taken_as"] == Verdict.OPEN.value else row["taken_as"]
        if row["list_row"] != NO_LIST_ROW:
            row["verdict"] = Verdict.LISTED.value
        slots -= row["slots"]
        count += 1
    return count
