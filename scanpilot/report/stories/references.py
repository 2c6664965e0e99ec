"""Each row of the results' tables that refers to an ion, so that any value in them leads to its story."""

from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scanpilot.journal.columns import NO_ROW, Rows, Run, by_survey, rows_of
from scanpilot.journal.reader import Journal
from scanpilot.report.accounts.findings import Findings
from scanpilot.report.accounts.identified import Identification
from scanpilot.report.accounts.targets import account_in_words
from scanpilot.request import Answer, Request
from scanpilot.scan import Ints
from scanpilot.selection.candidates.verdicts import REASONS, Verdict

# The tables give masses and m/z values to this many decimals.
TABLE_DECIMALS = 5
# An envelope that fitted some list entry is taken for that of a request which is this near.
SAME_ENTRY_MZ = 0.05


class Kind(IntEnum):
    """Of the references that fit a query equally well, the lower kind comes first."""

    REQUEST = 0
    SCHEDULED = 1
    OWN_SCAN = 2
    REQUESTED_SCAN = 3
    OTHER_SCAN = 4
    IDLE_SURVEY = 5
    TRIGGERED = 6
    IDENTIFIED = 7
    COMPANION = 8
    REJECTED = 9
    UNIDENTIFIED = 10
    STRONGEST = 11
    NOTCH = 12
    ENTRY = 13


SENTENCES = {
    Kind.REQUEST: "{time}: request {request} followed {scan}, with its window at m/z {mz}.",
    Kind.SCHEDULED: "{time}: request {request} followed {scan}, for the scheduled list entry at m/z {mz}.",
    Kind.OWN_SCAN: "{time}: {scan} was the instrument's own choice, with its window at m/z {mz}.",
    Kind.REQUESTED_SCAN: "{time}: {scan} was acquired for request {request}.",
    Kind.OTHER_SCAN: "{time}: {scan} was the instrument's own, and no choice of a new precursor.",
    Kind.IDLE_SURVEY: "{time}: {scan} was a survey scan from which nothing was selected.",
    Kind.TRIGGERED: "{time}: request {request} followed {scan}, with its window at m/z {mz}: {note}.",
    Kind.IDENTIFIED: "{time}: {scan} identified {label}, of {proteins}.{note}",
    Kind.COMPANION: "{time}: the window of request {request} was also meant for {mass} Da.",
    Kind.REJECTED: "{time}: {scan} matched {label} at {mass} Da, but too weakly to be accepted.",
    Kind.UNIDENTIFIED: "{time}: {scan} has a possible precursor of {mass} Da.",
    Kind.STRONGEST: "{time}: in {scan}, {mass} Da was the strongest ion of an isolation window.",
    Kind.NOTCH: "{time}: request {request} isolated the fragment at m/z {mz} for an MS3 scan.",
    Kind.ENTRY: "{note}",
}
# A feature's story has these whatever was asked.
ALWAYS_TOLD = (Kind.TRIGGERED, Kind.IDENTIFIED, Kind.ENTRY)
# Where one of these has no feature, that is because none was detected.
OF_DETECTABLE_IONS = (Kind.OWN_SCAN, Kind.IDENTIFIED, Kind.REJECTED, Kind.UNIDENTIFIED)

# `scan` is a row of the run's scans, and `name` one of the names. Any other field is 0 where it has no value.
REFERENCE = np.dtype(
    [
        ("kind", "u1"),
        ("scan", "i8"),
        ("request_id", "i8"),
        ("mz", "f8"),
        ("mass", "f8"),
        ("charge", "i8"),
        ("feature", "i8"),
        ("name", "i8"),
    ]
)


class Name(NamedTuple):
    """The label and the proteins can be searched for."""

    label: str = ""
    proteins: str = ""
    note: str = ""


class References(NamedTuple):
    rows: Rows  # the run's `requests` come first, and then its `companions`
    names: list[Name]


class Names:
    """Numbers each distinct name."""

    def __init__(self) -> None:
        self.numbers: dict[Name, int] = {}

    def of(self, names: Iterable[Name]) -> list[int]:
        return [self.numbers.setdefault(name, len(self.numbers)) for name in names]


def _rows(kind: Kind, count: int, **columns: ArrayLike) -> Rows:
    rows = np.zeros(count, REFERENCE)
    rows["kind"] = kind
    rows["scan"] = rows["feature"] = rows["name"] = NO_ROW
    for name, values in columns.items():
        rows[name] = values
    return rows


def _trigger_of(request: Request) -> Name:
    scan = f"{request.stages[-1].activation} {request.kind.upper()} scan"
    return Name(note=f"{scan} triggered by {request.trigger}" if request.trigger else scan)


def _features_on_schedule(run: Run, requests: Rows) -> Ints:
    """Return what each request's survey scan showed of its list entry, which the request does not say."""
    features = np.full(len(requests), NO_ROW)
    for survey, rows in by_survey(rows_of(requests["scan_id"], run.surveys["scan_id"])):
        seen = run.sightings[run.seen_in(survey)]
        if len(listed := np.flatnonzero(seen["verdict"] == Verdict.ON_SCHEDULE)):
            apart_mz = abs(requests["center_mz"][rows, None] - run.mono_mz(survey)[listed])
            nearest = seen["peptide"][listed[apart_mz.argmin(1)]]
            features[rows] = np.where(apart_mz.min(1) <= SAME_ENTRY_MZ, nearest, NO_ROW)
    return features


def _requests(journal: Journal, run: Run, names: Names) -> Rows:
    made = run.requests
    rows = _rows(
        Kind.REQUEST,
        len(made),
        scan=rows_of(made["scan_id"], run.scans["scan_id"]),
        request_id=made["id"],
        mz=made["center_mz"],
        mass=made["mono_mass"],
        charge=made["charge"],
        feature=made["feature"],
    )
    scheduled = np.flatnonzero(made["reason"] == REASONS[Verdict.SCHEDULED])
    rows["kind"][scheduled] = Kind.SCHEDULED
    rows["feature"][scheduled] = _features_on_schedule(run, made[scheduled])
    last_id = made["id"].max(initial=0)  # a service may have written more since
    repeats = [each for each in journal.repeats() if each.id <= last_id]
    repeated = rows_of(np.array([each.id for each in repeats], np.int64), made["id"])
    rows["kind"][repeated] = Kind.TRIGGERED
    rows["name"][repeated] = names.of(map(_trigger_of, repeats))
    return rows


def _companions(run: Run, requests: Rows) -> Rows:
    shared, of_request = run.companions, requests[run.companions["request"]]
    return _rows(
        Kind.COMPANION,
        len(shared),
        scan=of_request["scan"],
        request_id=of_request["request_id"],
        mass=shared["mono_mass"],
        charge=shared["charge"],
        feature=shared["feature"],
    )


def _scans(found: Findings, requests: Rows) -> Rows:
    """Return a row for every scan, with the ion of its request or of the instrument's choice."""
    run, picks = found.run, found.picks
    rows = _rows(Kind.OTHER_SCAN, len(run.scans), scan=np.arange(len(run.scans)))
    rows["kind"][np.isin(run.scans["scan_id"], run.surveys["scan_id"])] = Kind.IDLE_SURVEY
    fragments = run.fragments[~run.fragments["is_follow_up"]]
    center_mz = np.where(fragments["isolation_mz"], fragments["isolation_mz"], fragments["selected_mz"])
    is_own = (center_mz > 0) & (fragments["request_id"] == 0)
    own = rows_of(fragments["scan_id"][is_own], run.scans["scan_id"])
    rows["kind"][own], rows["mz"][own] = Kind.OWN_SCAN, center_mz[is_own]
    is_matched = picks.sighting != NO_ROW
    matched = rows_of(run.fragments["scan_id"][picks.fragment[is_matched]], run.scans["scan_id"])
    seen = run.sightings[picks.sighting[is_matched]]
    rows["feature"][matched], rows["charge"][matched] = seen["peptide"], seen["charge"]
    _mark_requested(rows, run, requests)
    return rows


def _mark_requested(scans: Rows, run: Run, requests: Rows) -> None:
    request = rows_of(run.scans["request_id"], requests["request_id"])
    requested = np.flatnonzero(request != NO_ROW)
    scans["kind"][requested] = Kind.REQUESTED_SCAN
    for name in ("request_id", "feature", "charge"):
        scans[name][requested] = requests[name][request[requested]]


def _follow_ups(journal: Journal, found: Findings, scans: Rows, names: Names) -> Rows:
    """Return the requests that MS2 scans triggered, and then their co-isolated precursors and notches."""
    answers = list(journal.follow_ups())
    made = [answer.decisions[0] for answer in answers]
    followed = rows_of(np.array([each.survey_index for each in answers], np.int64), found.run.scans["index"])
    identified = {(each.scan_index, each.mono_mass): each.feature for each in found.identified}

    def feature_of(answer: Answer, request: Request, of_scan: int) -> int:
        """An SPS-MS3 scan is of the peptide that was identified, which may have been co-isolated."""
        if (key := (answer.survey_index, request.mono_mass or 0.0)) in identified:
            return NO_ROW if (feature := identified[key]) is None else feature
        return request.peptide if request.peptide >= 0 else of_scan

    rows = _rows(
        Kind.TRIGGERED,
        len(made),
        scan=followed,
        request_id=[each.id for each in made],
        mz=[each.isolation_mz for each in made],
        mass=[each.mono_mass or 0.0 for each in made],
        charge=[each.charge or 0 for each in made],
        feature=list(map(feature_of, answers, made, np.append(scans["feature"], NO_ROW)[followed])),
        name=names.of(map(_trigger_of, made)),
    )
    notches_mz = [[window.mz for stage in each.later_stages for window in stage.windows] for each in made]
    notches = np.repeat(rows, [len(each) for each in notches_mz])
    notches["kind"], notches["mass"], notches["name"] = Kind.NOTCH, 0.0, NO_ROW
    notches["mz"] = [mz for each in notches_mz for mz in each]
    shared = [companion for each in made for companion in each.companions]
    companions = np.repeat(rows, [len(each.companions) for each in made])
    companions["kind"], companions["mz"], companions["name"] = Kind.COMPANION, 0.0, NO_ROW
    for column, field in (("mass", "mono_mass"), ("charge", "charge"), ("feature", "peptide")):
        companions[column] = [getattr(each, field) for each in shared]
    return np.concatenate([rows, companions, notches])


def _matches(kind: Kind, matches: list[Identification], run: Run) -> Rows:
    return _rows(
        kind,
        len(matches),
        scan=rows_of(np.array([each.scan_index for each in matches], np.int64), run.scans["index"]),
        mass=[each.mono_mass for each in matches],
        charge=[each.charge for each in matches],
        feature=[NO_ROW if each.feature is None else each.feature for each in matches],
    )


def _identified(found: Findings, names: Names) -> Rows:
    missed = {each.peptide: f" It counts as missed: {each.why_in_words}." for each in found.missed}

    def name_of(match: Identification) -> Name:
        note = " The instrument had selected another ion of that window." if match.is_co_isolated else ""
        return Name(match.proforma or "a form", "; ".join(match.proteins), note + missed.get(match.name, ""))

    rows = _matches(Kind.IDENTIFIED, found.identified, found.run)
    rows["name"] = names.of(map(name_of, found.identified))
    return rows


def _unidentified(found: Findings, names: Names) -> Rows:
    rows = _matches(Kind.UNIDENTIFIED, found.unidentified, found.run)
    is_matched = np.array([bool(each.proforma) for each in found.unidentified], bool)
    rows["kind"][is_matched] = Kind.REJECTED
    rows["name"][is_matched] = names.of(Name(each.proforma) for each in found.unidentified if each.proforma)
    return rows


def _strongest(found: Findings, requested: Rows) -> Rows:
    """Return the masses of side_by_side.tsv that no request has."""
    run = found.run
    sightings = np.unique(found.slots.sighting[found.slots.sighting != NO_ROW])
    sightings = sightings[~np.isin(run.sightings["mono_mass"][sightings], requested["mass"])]
    seen = run.sightings[sightings]
    return _rows(
        Kind.STRONGEST,
        len(seen),
        scan=rows_of(run.surveys["scan_id"][run.survey_of(sightings)], run.scans["scan_id"]),
        mass=seen["mono_mass"],
        charge=seen["charge"],
        feature=seen["peptide"],
    )


def _entries(found: Findings, rows: Iterable[int], names: Names) -> Iterator[tuple[float, ...]]:
    """Yield a row for each feature that fitted a list entry, the best first, or one row without a feature."""
    for row in rows:
        entry = found.accounts[row]
        (name,) = names.of([Name(entry.label, note=account_in_words(entry))])
        for feature, charge in found.ions_of_entry(row) or [(NO_ROW, entry.charge or 0)]:
            yield Kind.ENTRY, NO_ROW, 0, entry.mz or 0.0, entry.mass or 0.0, charge, feature, name


def references_of(journal: Journal, found: Findings, entries: Iterable[int]) -> References:
    """`entries` are rows of the run's lists."""
    run, names = found.run, Names()
    requests = _requests(journal, run, names)
    requested = np.append(requests, _companions(run, requests))
    scans = _scans(found, requests)
    follow_ups = _follow_ups(journal, found, scans, names)
    _mark_requested(scans, run, follow_ups[follow_ups["kind"] == Kind.TRIGGERED])
    has_requests = np.isin(scans["scan"], requests["scan"])
    parts = [
        requested,
        follow_ups,
        scans[~has_requests],
        _identified(found, names),
        _unidentified(found, names),
        _strongest(found, requested) if journal.method.service.shadow else requests[:0],
        np.fromiter(_entries(found, entries, names), REFERENCE),
    ]
    rows = np.concatenate(parts)
    for column in ("mz", "mass"):
        rows[column] = rows[column].round(TABLE_DECIMALS)
    return References(rows, list(names.numbers))
