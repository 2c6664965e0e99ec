"""A whole run as a few tables of arrays. A long run has too many rows to make an object of each."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scanpilot.analyzers.precursor.follow_ups import Fragmented, RecentScans
from scanpilot.journal.reader import Journal
from scanpilot.scan import Floats, Ints, to_mz
from scanpilot.selection.candidates.precursor_match import UNSTATED_CHARGE
from scanpilot.selection.candidates.verdicts import CANDIDATE, CandidateRecords

Rows = NDArray[Any]
# Stands for a row of another table, where there is none.
NO_ROW = -1

# Each column's type, and its value in SQL. A NULL becomes NaN.
SCAN_COLUMNS = {
    "scan_id": ("i8", "id"),
    "index": ("i8", "spectrum_index"),
    "number": ("i8", f"coalesce(json_extract(header, '$.number'), {NO_ROW})"),
    "rt_s": ("f8", "rt_s"),
    "polarity": ("i8", "coalesce(json_extract(header, '$.polarity'), 1)"),
    "request_id": ("i8", "coalesce(request_id, 0)"),
}
SURVEY_COLUMNS = {
    "scan_id": ("i8", "scan_id"),
    "index": ("i8", "survey_index"),
    "rt_s": ("f8", "answers.rt_s"),
    "latency_ms": ("f8", "latency_ms"),
    "polarity": ("i8", "coalesce(json_extract(header, '$.polarity'), 1)"),
    "faims_cv": ("f8", "json_extract(header, '$.faims_cv')"),
}
REQUEST_COLUMNS = {
    "id": ("i8", "id"),
    "scan_id": ("i8", "scan_id"),
    "is_ms2": ("?", "kind = 'ms2'"),
    "outcome": ("O", "coalesce(outcome, 'unknown')"),
    "reason": ("O", "reason"),
    "center_mz": ("f8", "isolation_mz"),
    "width_mz": ("f8", "isolation_width"),
    "mono_mass": ("f8", "coalesce(mono_mass, 0)"),
    "charge": ("i8", "coalesce(charge, 0)"),
    "feature": ("i8", "peptide"),
    "confidence": ("f8", "confidence"),
    "fourier_charge": ("i8", "coalesce(fourier_charge, 0)"),
}
FRAGMENT_COLUMNS = {
    "scan_id": ("i8", "id"),
    "index": ("i8", "spectrum_index"),
    "rt_s": ("f8", "rt_s"),
    "request_id": ("i8", "coalesce(request_id, 0)"),
    "activation": ("O", "json_extract(header, '$.precursor.activation')"),
    # The instrument's own follow-ups are marked afterwards.
    "is_follow_up": ("?", "coalesce(request_id IN (SELECT id FROM requests WHERE reason = 'triggered'), 0)"),
    "selected_mz": ("f8", "coalesce(json_extract(header, '$.precursor.mz'), 0)"),
    "isolation_mz": ("f8", "coalesce(json_extract(header, '$.precursor.isolation_mz'), 0)"),
    "width_mz": ("f8", "max(coalesce(json_extract(header, '$.precursor.isolation_width'), 0), 0)"),
    "charge": (
        "i8",
        f"coalesce(nullif(abs(json_extract(header, '$.precursor.charge')), 0), {UNSTATED_CHARGE})",
    ),
}
COMPANION = np.dtype(
    [("request", "i8"), ("feature", "i8"), ("charge", "i8"), ("mono_mass", "f8"), ("purity", "f8")]
)


class Run(NamedTuple):
    scans: Rows  # of every level
    surveys: Rows  # the answered survey scans
    sightings: CandidateRecords  # each is one envelope in one survey scan; all scans end to end
    starts: Ints  # where each survey scan's sightings begin, and where the last one's end
    analysed: Ints  # the survey scans whose candidates were kept
    requests: Rows  # those that survey scans triggered
    companions: Rows
    fragments: Rows  # the MS2 scans, whoever chose them

    def seen_in(self, survey: int) -> slice:
        return slice(self.starts[survey], self.starts[survey + 1])

    def survey_of(self, sightings: Ints) -> Ints:
        return np.searchsorted(self.starts, sightings, "right") - 1

    def features_of(self, sightings: Ints) -> Ints:
        features = np.full(len(sightings), NO_ROW)
        features[sightings != NO_ROW] = self.sightings["peptide"][sightings[sightings != NO_ROW]]
        return features

    def survey_before(self, scan_ids: Ints) -> Ints:
        """Return the latest analysed survey scan at or before each scan."""
        counts = np.searchsorted(self.surveys["scan_id"][self.analysed], scan_ids, "right")
        return np.append(NO_ROW, self.analysed)[counts]

    def mono_mz(self, survey: int) -> Floats:
        found = self.sightings[self.seen_in(survey)]
        return to_mz(found["mono_mass"], found["charge"].clip(1), self.surveys["polarity"][survey])


def rows_of(wanted: Ints, keys: Ints) -> Ints:
    """Return the last row that has each wanted key."""
    order = np.argsort(keys, kind="stable")
    rows = np.append(NO_ROW, order)[np.searchsorted(keys[order], wanted, "right")]
    return np.where(np.append(keys, 0)[rows] == wanted, rows, NO_ROW)


def by_survey(surveys: Ints) -> Iterator[tuple[int, Ints]]:
    """Yield each survey scan that some rows name, with those rows."""
    order = np.argsort(surveys, kind="stable")
    named, starts = np.unique(surveys[order], return_index=True)
    for survey, rows in zip(named.tolist(), np.split(order, starts)[1:], strict=True):
        if survey != NO_ROW:
            yield survey, rows


def best_of_each(groups: Ints, *keys: Rows) -> Ints:
    """Return the first row of each group that has its greatest key. Later keys break ties."""
    order = np.lexsort((*(-key for key in reversed(keys)), groups))
    return order[np.unique(groups[order], return_index=True)[1]]


def _select(journal: Journal, columns: dict[str, tuple[str, str]], source: str) -> Rows:
    values = ", ".join(value for _, value in columns.values())
    row_type = np.dtype([(name, kind) for name, (kind, _) in columns.items()])
    return np.fromiter(journal.database.execute(f"SELECT {values} FROM {source}"), row_type)


def _companions(journal: Journal, requests: Rows) -> Rows:
    columns = [name for _, name, *_ in journal.database.execute("PRAGMA table_info(requests)")]
    if "optional_fields" not in columns:
        return np.empty(0, COMPANION)
    query = "SELECT id, optional_fields FROM requests WHERE scan_id AND optional_fields NOT NULL ORDER BY id"
    found = (
        (request_id, each["peptide"], each["charge"], each["mono_mass"], each["purity"])
        for request_id, text in journal.database.execute(query)
        for each in json.loads(text).get("companions", ())
    )
    companions = np.fromiter(found, COMPANION)
    companions["request"] = rows_of(companions["request"], requests["id"])
    return companions


def _mark_instruments_follow_ups(fragments: Rows) -> None:
    own = np.flatnonzero(fragments["request_id"] == 0)
    if len(set(fragments["activation"][own].tolist())) < 2:
        return
    recent, columns = RecentScans(), ["index", "rt_s", "isolation_mz", "selected_mz", "activation"]
    for row, (index, rt_s, isolation_mz, selected_mz, activation) in zip(
        own, fragments[own][columns].tolist(), strict=True
    ):
        followed = recent.followed_by(Fragmented(index, rt_s, isolation_mz or selected_mz), activation)
        fragments["is_follow_up"][row] = followed is not None


def read_columns(journal: Journal) -> Run:
    # One transaction, so that the tables agree even while a service still writes.
    journal.database.execute("BEGIN")
    try:
        scans = _select(journal, SCAN_COLUMNS, "scans ORDER BY id")
        surveys = _select(journal, SURVEY_COLUMNS, "answers LEFT JOIN scans ON id = scan_id ORDER BY scan_id")
        requests = _select(journal, REQUEST_COLUMNS, "requests WHERE scan_id ORDER BY id")
        fragments = _select(journal, FRAGMENT_COLUMNS, "scans WHERE ms_level = 2 ORDER BY id")
        companions = _companions(journal, requests)
        candidates = list(journal.candidates())
    finally:
        journal.database.rollback()
    _mark_instruments_follow_ups(fragments)
    kept = [found for found in candidates if found is not None]
    return Run(
        scans=scans,
        surveys=surveys,
        sightings=np.concatenate(kept) if kept else np.empty(0, CANDIDATE),
        starts=np.cumsum([0, *(0 if found is None else len(found) for found in candidates)]),
        analysed=np.flatnonzero([found is not None for found in candidates]),
        requests=requests,
        companions=companions,
        fragments=fragments,
    )
