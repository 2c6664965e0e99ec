"""All that is worked out of a journal, once, for the tables and the report alike."""

from typing import NamedTuple

from scanpilot.journal.columns import Run, read_columns
from scanpilot.journal.reader import Journal
from scanpilot.report.accounts.expected import Comparison
from scanpilot.report.accounts.identified import Identification, identifications
from scanpilot.report.accounts.missed import Missed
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
    unidentified: list[Identification]  # the other precursors that annotations name
    comparison: Comparison | None  # the model is of peptides, so intact proteins have none
    accounts: list[Account]
    list_matches: dict[int, list[Sighted]]  # by the row of `accounts`

    @property
    def missed(self) -> list[Missed]:
        return self.comparison.missed if self.comparison else []

    def ions_of_entry(self, row: int) -> list[tuple[int, int]]:
        """Return the features that fitted a list entry, with a charge. Tall ones in its window come first."""
        seen = (each for each in self.list_matches.get(row, ()) if each.was_seen)
        charges: dict[int, int] = {}
        for match in sorted(seen, key=lambda match: (not match.in_window, -match.intensity)):
            charges.setdefault(match.feature, match.charge)
        return list(charges.items())


def findings_of(journal: Journal) -> Findings:
    run = read_columns(journal)
    gauged = gauge(journal, run)
    channels = channels_of(run, gauged.headers)
    parents = parents_of(journal, run, channels)
    picks = own_picks(run, parents)
    identified, unidentified = identifications(journal, run, parents, picks, gauged.headers)
    attempts = attempts_of(run)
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
        attempts=attempts,
        picks=picks,
        identified=identified,
        unidentified=unidentified,
        comparison=None if is_top_down else Comparison(journal, run, gauged, attempts, identified),
        accounts=accounts,
        list_matches=list_matches or {},
    )
