"""Inclusion and exclusion lists, and the run's drift from them in mass and time."""

import json
import math
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.envelopes import Envelopes
from scanpilot.analyzers.tracking import Records
from scanpilot.method import ListSettings
from scanpilot.scan import Floats, Ints
from scanpilot.selection.elution import Traces

ENTRY = np.dtype(
    [
        ("key", "f8"),
        ("start_s", "f4"),
        ("end_s", "f4"),
        ("priority", "f4"),
        ("row", "i4"),
        ("charge", "i2"),
        ("polarity", "i2"),
        ("excludes", "?"),
    ],
    align=True,
)
BUCKETS_PER_ENTRY = 2
DRIFT_BINS = 121
# Mass drift is sought within this many tolerances.
DRIFT_TOLERANCES = 3.0
# Each sighting fades the earlier ones by this factor, so that the estimate follows a changing drift.
DRIFT_MEMORY = 0.99
# A drift is believed once the sightings near it outweigh an even spread by this many, and three sd.
LEAST_SIGHTINGS = 3.0


class Target(NamedTuple):
    """A list entry: an m/z, or failing that a neutral mass. A charge or polarity of 0 matches any."""

    mz: float | None
    mass: float | None
    charge: int = 0
    polarity: int = 0
    start_s: float = -np.inf
    end_s: float = np.inf
    priority: float = 1.0
    label: str = ""


class Table(NamedTuple):
    """Entries by rising key, with the first entry of each equal slice of the keys' range."""

    entries: Records
    first: Ints
    per_key: float


def _table(rows: list[tuple[float, float, float, float, int, int, int, bool]]) -> Table:
    entries = np.array(sorted(rows), ENTRY)
    buckets = BUCKETS_PER_ENTRY * len(entries) + 1
    per_key = buckets / (float(entries["key"][-1]) + 1 if rows else 1.0)
    return Table(
        entries, np.searchsorted(entries["key"], np.arange(buckets) / per_key).astype(np.int32), per_key
    )


class TargetLists:
    """All the lists of a method, indexed once for any number of runs."""

    def __init__(self, included: Iterable[Target] = (), excluded: Iterable[Target] = ()) -> None:
        targets = [(target, False) for target in included] + [(target, True) for target in excluded]
        self.targets = targets
        self.labels = [target.label for target, _ in targets]
        self.by_mz, self.by_mass = (
            _table(
                [
                    (
                        target.mz or target.mass or 0.0,
                        target.start_s,
                        target.end_s,
                        target.priority,
                        row,
                        target.charge,
                        target.polarity,
                        excludes,
                    )
                    for row, (target, excludes) in enumerate(targets)
                    if bool(target.mz) == keyed_by_mz
                ]
            )
            for keyed_by_mz in (True, False)
        )

    @cached_property
    def as_json(self) -> str:
        """The included and the excluded entries, for the journal."""
        return json.dumps(
            [[target for target, excludes in self.targets if excludes == kind] for kind in (False, True)]
        )

    def __len__(self) -> int:
        return len(self.labels)


class Matches(NamedTuple):
    priority: Floats  # of the best inclusion entry: 0 for none, and -1 if an exclusion entry matches
    row: Ints


@step
def _first_from(table: Table, key: float) -> int:
    return int(table.first[int(min(max(key * table.per_key, 0), len(table.first) - 1))])


@step
def _fits(entry: Records, charge: int, polarity: int) -> bool:
    return bool(((entry["charge"] == 0) | (entry["charge"] == charge)) & (entry["polarity"] != -polarity))


@kernel
def _match(
    table: Table,
    keys: Floats,
    charge: Ints,
    polarity: int,
    scale: float,
    tolerance: float,
    rt_s: float,
    into: Matches,
) -> None:
    for i in range(len(keys)):
        low, high = keys[i] * scale * (1 - tolerance), keys[i] * scale * (1 + tolerance)
        for at in range(_first_from(table, low), len(table.entries)):
            entry = table.entries[at]
            if entry["key"] > high:
                break
            if (
                (entry["key"] >= low)
                & (entry["start_s"] <= rt_s)
                & (rt_s <= entry["end_s"])
                & _fits(entry, charge[i], polarity)
            ):
                if entry["excludes"]:
                    into.priority[i], into.row[i] = -1.0, entry["row"]
                elif 0 <= into.priority[i] < entry["priority"]:
                    into.priority[i], into.row[i] = entry["priority"], entry["row"]


@kernel
def _sight(
    table: Table,
    keys: Floats,
    charge: Ints,
    polarity: int,
    traces: Traces,
    max_ppm: float,
    max_s: float,
    counts: Floats,
) -> int:
    """Add the offsets of peptides that have just passed their apex to the histograms of mass and time."""
    sightings, middle = 0, DRIFT_BINS // 2
    for i in traces.just_passed:
        apex_rt_s = traces.tracks[traces.slot[i]]["apex_rt_s"]
        for at in range(_first_from(table, keys[i] * (1 - 1e-6 * max_ppm)), len(table.entries)):
            entry = table.entries[at]
            error_ppm = (keys[i] / entry["key"] - 1) * 1e6
            if error_ppm < -max_ppm:
                break
            # Only a window that is short beside the drift sought says when its peptide was due.
            timed = entry["end_s"] - entry["start_s"] <= 4 * max_s
            delay_s = apex_rt_s - (entry["start_s"] + entry["end_s"]) / 2 if timed else 0.0
            due = abs(delay_s) <= max_s if timed else entry["start_s"] <= apex_rt_s <= entry["end_s"]
            if error_ppm <= max_ppm and due and _fits(entry, charge[i], polarity):
                counts[0, int(middle * (1 + error_ppm / max_ppm) + 0.5)] += 1
                counts[1, int(middle * (1 + delay_s / max_s) + 0.5)] += timed
                sightings += 1
    return sightings


@kernel
def _mode(counts: Floats) -> float:
    """Return where a histogram peaks, from -1 to 1, or NaN if nothing stands out from an even spread."""
    reach, best, most = DRIFT_BINS // 20, 0, 0.0
    for center in range(DRIFT_BINS):
        near = counts[max(center - reach, 0) : center + reach + 1].sum()
        best, most = (center, near) if near > most else (best, most)
    even = (counts.sum() - most) * (2 * reach + 1) / (DRIFT_BINS - 2 * reach - 1)
    if most - even < max(LEAST_SIGHTINGS, 3 * np.sqrt(even)):
        return np.nan
    bins = np.arange(max(best - reach, 0), min(best + reach + 1, DRIFT_BINS))
    return float((counts[bins] * bins).sum() / most / (DRIFT_BINS // 2) - 1)


class Matcher:
    """Matches one run's envelopes to the lists. `drift_ppm` and `drift_s` are the run minus the lists."""

    def __init__(self, lists: TargetLists, settings: ListSettings) -> None:
        self._lists, self._settings = lists, settings
        self._counts = np.zeros((2, DRIFT_BINS))
        self.drift_ppm = self.drift_s = self._max_ppm = 0.0

    def match(self, found: Envelopes, traces: Traces, rt_s: float, tolerance_ppm: float) -> Matches:
        matches = Matches(np.zeros(len(found)), np.full(len(found), -1))
        scale = 1 / (1 + 1e-6 * self.drift_ppm)
        self._max_ppm = self._max_ppm or DRIFT_TOLERANCES * tolerance_ppm
        sightings = 0
        for table, keys in ((self._lists.by_mz, found.mono_mz), (self._lists.by_mass, found.mono_mass)):
            if len(table.entries):
                _match(
                    table,
                    keys,
                    found.charge,
                    found.polarity,
                    scale,
                    1e-6 * tolerance_ppm,
                    rt_s - self.drift_s,
                    matches,
                )
                if self._settings.correct_drift:
                    sightings += _sight(
                        table,
                        keys,
                        found.charge,
                        found.polarity,
                        traces,
                        self._max_ppm,
                        self._settings.max_drift_s,
                        self._counts,
                    )
        if sightings:
            self.estimate_drift()
            self._counts *= DRIFT_MEMORY ** min(sightings, 5)
        return matches

    def estimate_drift(self) -> None:
        in_mass, in_time = _mode(self._counts[0]), _mode(self._counts[1])
        self.drift_ppm = self.drift_ppm if math.isnan(in_mass) else in_mass * self._max_ppm
        self.drift_s = self.drift_s if math.isnan(in_time) else in_time * self._settings.max_drift_s
