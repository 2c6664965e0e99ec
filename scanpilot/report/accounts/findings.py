"""All that is worked out of a journal, once, for the tables and the report alike."""

from typing import NamedTuple

from scanpilot.journal.columns import Run, read_columns
from scanpilot.journal.reader import Journal
from scanpilot.report.accounts.expected import Comparison
from scanpilot.report.accounts.identified import Identification, identifications
from scanpilot.report.accounts.picks import (
    Attempts,
    OwnPicks,
    attempts_of,
    channels_of,
    own_picks,
    parents_of,
    times_by_feature,
)
from scanpilot.report.accounts.slots import Gauged, Slots, gauge, measured_slots
from scanpilot.report.accounts.targets import Account, OwnScans, Sighted, accounts_of, matches_by_entry
from scanpilot.scan import Ints


class Findings(NamedTuple):
    run: Run
    gauged: Gauged
    channels: Ints  # of each survey scan
    slots: Slots
    attempts: Attempts
    picks: OwnPicks
    identified: list[Identification]
    comparison: Comparison | None  # the model is of peptides, so intact proteins have none
    accounts: list[Account]
    list_matches: dict[int, list[Sighted]]  # by the row of `accounts`


def findings_of(journal: Journal) -> Findings:
    run = read_columns(journal)
    gauged = gauge(journal, run)
    channels = channels_of(run, gauged.headers)
    parents = parents_of(journal, run, channels)
    picks = own_picks(run, parents)
    identified = identifications(journal, run, parents, gauged.headers)
    is_top_down = journal.method.detector.solver == "tact"
    lists, accounts = journal.lists(), []
    list_matches = matches_by_entry(journal) if lists else None
    if list_matches is not None:
        own_scans = OwnScans(times_by_feature(run, picks), journal.was_in_control())
        accounts = accounts_of(lists, list_matches, own_scans)
    return Findings(
        run=run,
        gauged=gauged,
        channels=channels,
        slots=measured_slots(run, gauged),
        attempts=attempts_of(run),
        picks=picks,
        identified=identified,
        comparison=None if is_top_down else Comparison(journal, run, gauged, identified),
        accounts=accounts,
        list_matches=list_matches or {},
    )
