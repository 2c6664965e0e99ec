"""A cycle's choice, and what is kept of it after the answer: the journal's records, and the attempts."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.tracking import Record, Records
from scanpilot.jit.kernels import kernel, step
from scanpilot.scan import Ints
from scanpilot.selection.candidates.verdicts import CANDIDATE, CandidateRecords, Verdict
from scanpilot.selection.state.attempts import PLANNED


class Choice(NamedTuple):
    """The candidates chosen for one cycle. Valid until the next survey scan is rated."""

    table: Records
    chosen: Ints  # the rows that get the slots, in order
    companions: Records


@step
def _final_verdict(row: Record) -> int:
    if row["verdict"] != Verdict.OPEN.value:
        return int(row["verdict"])
    is_unwanted = row["if_left"] == Verdict.NO_SLOT.value or row["wanted"] == 0
    return int(row["if_unwanted"] if is_unwanted else row["if_left"])


@kernel
def _write_records(choice: Choice, records: CandidateRecords) -> None:
    table = choice.table
    for i in range(len(table)):
        record, row = records[i], table[i]
        record["mono_mass"] = row["mono_mass"]
        record["charge"] = row["known_charge"]
        record["peptide"] = row["feature"]
        record["intensity"] = row["intensity"]
        record["confidence"] = row["confidence"]
        record["purity"] = row["purity"]
        record["score"] = row["score"]
        record["verdict"] = _final_verdict(row)
    for i in choice.chosen:
        for at in range(table[i]["companions"]):
            companion = choice.companions[table[i]["first_coisolated"] + at]
            records[companion["envelope"]]["verdict"] = Verdict.SHARED.value
    # A precursor that is co-isolated in one window may be the target of another.
    for i in choice.chosen:
        records[i]["verdict"] = table[i]["verdict"]


def records_of(choice: Choice) -> CandidateRecords:
    """Return the journal's record of every candidate."""
    records = np.empty(len(choice.table), CANDIDATE)
    _write_records(choice, records)
    return records


@step
def _write_attempt(attempt: Record, table: Records, i: int, in_window: Record, slots: int) -> None:
    attempt["envelope"] = i
    attempt["purity"] = in_window["purity"]
    attempt["signal"] = in_window["signal"]
    attempt["confidence"] = table[i]["confidence"]
    attempt["slots"] = slots
    attempt["listed_as"] = table[i]["listed_as"]


@kernel
def _write_attempts(choice: Choice, attempts: Records) -> None:
    count = 0
    for i in choice.chosen:
        target = choice.table[i]
        _write_attempt(attempts[count], choice.table, i, target, target["slots"])
        attempts[count]["confidence"] = target["checked_confidence"]
        count += 1
        for at in range(target["companions"]):
            companion = choice.companions[target["first_coisolated"] + at]
            _write_attempt(attempts[count], choice.table, companion["envelope"], companion, target["slots"])
            # As far as it counted less, a scan of its own still adds to it.
            attempts[count]["confidence"] *= companion["weight"]
            count += 1


def planned_attempts(choice: Choice) -> Records:
    """Return a PLANNED for each target, followed by one for each of its co-isolated precursors."""
    attempts = np.empty(len(choice.chosen) + choice.table["companions"][choice.chosen].sum(), PLANNED)
    _write_attempts(choice, attempts)
    return attempts
