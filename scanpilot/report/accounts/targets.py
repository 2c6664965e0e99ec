"""The account of a run's lists: what became of each entry."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Literal, NamedTuple, get_args

from scanpilot.journal.reader import Cycle, Journal
from scanpilot.report.wording import counted, minutes
from scanpilot.request import Outcome
from scanpilot.selection.candidates.verdicts import REASONS, WORDS, Verdict
from scanpilot.selection.priorities.lists.targets import Target, TargetLists

# `requested` is all that can be said in a replay or a shadow run, where no request is acquired.
Status = Literal["acquired", "requested", "passed_over", "never_seen"]
OUTSIDE_WINDOW = "it was seen only outside its time window"
NEVER_RAN = "its requests never ran"


class Sighted(NamedTuple):
    """One envelope that fitted an entry, or one request that its schedule made."""

    rt_s: float
    feature: int
    charge: int
    intensity: float
    verdict: Verdict
    in_window: bool
    outcome: Outcome | None  # of the request for it

    @property
    def was_seen(self) -> bool:
        return self.verdict != Verdict.SCHEDULED


class Account(NamedTuple):
    """One row of targets.tsv."""

    list: Literal["include", "exclude"]
    label: str
    mz: float | None
    mass: float | None
    charge: int | None
    start_s: float | None
    end_s: float | None
    status: Status
    why: str = ""
    scans_seen: int = 0
    apex_rt_s: float | None = None
    apex_intensity: float | None = None
    requests: int = 0
    acquired: int = 0
    instrument_scans: int = 0


class OwnScans(NamedTuple):
    """When the instrument's own method fragmented each feature."""

    times_s: dict[int, list[float]]
    are_beside_ours: bool  # not in a replay or a shadow run, where they replace the requests


def _matches_of(cycle: Cycle) -> Iterator[tuple[int, Sighted]]:
    if cycle.list_matches is None or cycle.candidates is None:
        return
    outcomes = {
        (request.peptide, request.charge or 0): outcome
        for request, outcome in zip(cycle.answer.decisions, cycle.outcomes, strict=True)
        if request.kind == "ms2"
    }
    for position, row, in_window in cycle.list_matches.tolist():
        candidate = cycle.candidates[position]
        feature, charge = int(candidate["peptide"]), int(candidate["charge"])
        verdict = Verdict(int(candidate["verdict"]))
        outcome = outcomes.get((feature, charge)) if verdict.action == "taken" else None
        intensity = float(candidate["intensity"])
        yield row, Sighted(cycle.answer.rt_s, feature, charge, intensity, verdict, in_window, outcome)


def _scheduled(
    cycle: Cycle, rows_by_ion: dict[tuple[str, float], list[int]], targets: list[Target]
) -> Iterator[tuple[int, Sighted]]:
    rt_s = cycle.answer.rt_s
    for request, outcome in zip(cycle.answer.decisions, cycle.outcomes, strict=True):
        if request.reason == REASONS[Verdict.SCHEDULED] and (
            rows := rows_by_ion.get((request.target, request.isolation_mz))
        ):
            nearest = min(rows, key=lambda row: max(targets[row].start_s - rt_s, rt_s - targets[row].end_s))
            yield (
                nearest,
                Sighted(rt_s, request.peptide, request.charge or 0, 0.0, Verdict.SCHEDULED, True, outcome),
            )


def matches_by_entry(journal: Journal) -> dict[int, list[Sighted]] | None:
    """Return the matches of each row of the lists, or None if the journal did not record them."""
    matches: dict[int, list[Sighted]] = defaultdict(list)
    is_recorded = False
    scheduled = journal.lists().included if journal.method.lists.scheduled else []
    rows_by_ion = defaultdict(list)
    for row, target in enumerate(scheduled):
        rows_by_ion[target.label, target.precursor_mz or 0.0].append(row)
    for cycle in journal.cycles():
        is_recorded = is_recorded or cycle.list_matches is not None
        for row, match in (*_matches_of(cycle), *_scheduled(cycle, rows_by_ion, scheduled)):
            matches[row].append(match)
    return matches if is_recorded else None


def _why_passed_over(in_window: list[Sighted]) -> str:
    if not in_window:
        return OUTSIDE_WINDOW
    if failures := sorted({match.outcome for match in in_window if match.outcome}):
        return f"{NEVER_RAN}: {', '.join(failures)}"
    # A deferral is given as the reason only if the ion never had any other verdict.
    telling = [match for match in in_window if match.verdict.action != "deferred"] or in_window
    return WORDS[max(telling, key=lambda match: match.intensity).verdict]


def account_for(target: Target, is_included: bool, matches: list[Sighted], own_scans: OwnScans) -> Account:
    unseen = Account(
        list="include" if is_included else "exclude",
        label=target.label,
        mz=target.mz,
        mass=target.mass,
        charge=target.charge or None,
        start_s=round(target.start_s, 2) if math.isfinite(target.start_s) else None,
        end_s=round(target.end_s, 2) if math.isfinite(target.end_s) else None,
        status="never_seen",
    )
    if not matches:
        return unseen
    in_window = [match for match in matches if match.in_window]
    # The same feature, taken just outside the window, is still this entry's. Any other there is not.
    features = {match.feature for match in in_window}
    outcomes = Counter(match.outcome for match in matches if match.outcome and match.feature in features)
    status: Status = "passed_over"
    instrument_scans = sum(
        target.start_s <= rt_s <= target.end_s
        for feature in features
        for rt_s in own_scans.times_s.get(feature, ())
    )
    if outcomes["acquired"] or (instrument_scans and own_scans.are_beside_ours):
        status = "acquired"
    elif outcomes["unknown"] or outcomes["shadow"]:
        status = "requested"
    seen = [match for match in in_window or matches if match.was_seen]
    apex = max(seen, key=lambda match: match.intensity, default=None)
    return unseen._replace(
        status=status,
        why=_why_passed_over(in_window) if status == "passed_over" else "",
        scans_seen=len({match.rt_s for match in seen}),
        apex_rt_s=round(apex.rt_s, 2) if apex else None,
        apex_intensity=round(apex.intensity, 1) if apex else None,
        requests=outcomes.total(),
        acquired=outcomes["acquired"],
        instrument_scans=instrument_scans,
    )


def accounts_of(lists: TargetLists, matches: dict[int, list[Sighted]], own_scans: OwnScans) -> list[Account]:
    return [
        account_for(target, row < len(lists.included), matches.get(row, []), own_scans)
        for row, target in enumerate(lists.targets)
    ]


def count_by_status(accounts: list[Account]) -> dict[str, dict[str, int]]:
    """Return the counts of the inclusion and of the exclusion entries, for the summary."""
    counts = Counter((account.list, account.status) for account in accounts)
    return {
        kind: {status: counts[kind, status] for status in get_args(Status)}
        for kind in dict.fromkeys(account.list for account in accounts)
    }


def account_in_words(account: Account) -> str:
    entry = f"m/z {account.mz:.4f}" if account.mz else f"{account.mass:.4f} Da"
    if account.charge:
        entry += f", charge {account.charge}"
    if account.start_s is not None and account.end_s is not None:
        entry += f", {minutes(account.start_s, account.end_s)}"
    scans = counted(account.acquired + account.instrument_scans, "scan")
    if account.instrument_scans:
        scans += f", {account.instrument_scans} of them by the instrument's own method"
    fate = {
        "acquired": f"acquired in {scans}",
        "requested": f"chosen {counted(account.requests, 'time')}; no scan of it was received, as is "
        "usual in a replay or a shadow run",
        "passed_over": f"seen but passed over, because {account.why}",
        "never_seen": "never seen: no envelope fitted it in or near its time window",
    }
    kind = "inclusion" if account.list == "include" else "exclusion"
    return f"{account.label or 'The entry'} ({entry}) of the {kind} list was {fate[account.status]}."
