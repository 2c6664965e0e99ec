"""Inclusion and exclusion lists, indexed by mass."""

import json
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from scanpilot.method import validated
from scanpilot.method.triggers import OwnScan
from scanpilot.scan import to_mz
from scanpilot.selection.priorities.mass_index import index_of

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
        ("is_centred_on_rt", "?"),
        ("states_time", "?"),
    ],
    align=True,
)
# The middle of a longer window says nothing of when its peptide is due.
LONGEST_PIN_S = 301.0
# A window that this many entries share may be a segment of the method, and not their own time.
SEGMENT_ENTRIES = 3


class ScanColumns(NamedTuple):
    """What a list says of an entry's scan, and of the scans that it may trigger."""

    energies: tuple[float, ...] = ()
    max_injection_ms: float | None = None
    resolution: float | None = None
    isolation_width: float | None = None
    fragments_mz: tuple[float, ...] = ()
    offset_da: float | None = None
    sequence: str = ""


@lru_cache(maxsize=4096)
def own_scan(columns: ScanColumns) -> OwnScan | None:
    """Raises a MethodError for a value that no scan can have."""
    energies = columns.energies
    settings = {
        "energy": energies[0] if len(energies) == 1 else None,
        "stepped_energies": energies if len(energies) > 1 else None,
        **{name: getattr(columns, name) for name in ("max_injection_ms", "resolution", "isolation_width")},
    }
    return validated(OwnScan, settings) if any(settings.values()) else None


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
    states_time: bool = False  # whether its window was made around a retention time that it gives
    columns: ScanColumns | None = None

    @property
    def precursor_mz(self) -> float | None:
        if self.mz or not (self.mass and self.charge):
            return self.mz
        return float(to_mz(self.mass, self.charge, self.polarity or 1))

    @classmethod
    def from_json(cls, values: list[Any]) -> "Target":
        target = cls(*values)
        if target.columns:
            columns = (tuple(each) if isinstance(each, list) else each for each in values[-1])
            return target._replace(columns=ScanColumns._make(columns))
        return target


def centred_windows(targets: Iterable[Target]) -> set[tuple[float, float]]:
    """Return the time windows whose middle is their peptide's expected retention time.

    Rounded times make entries share windows too, but those overlap, while a method's segments do not.
    """
    sharing = Counter(
        (each.start_s, each.end_s) for each in targets if each.end_s - each.start_s <= LONGEST_PIN_S
    )
    shared_middles_s = sorted(
        sum(window) / 2 for window, count in sharing.items() if count >= SEGMENT_ENTRIES
    )

    def is_segment(start_s: float, end_s: float) -> bool:
        middles_inside = bisect_right(shared_middles_s, end_s) - bisect_left(shared_middles_s, start_s)
        return sharing[start_s, end_s] >= SEGMENT_ENTRIES and middles_inside == 1

    return {window for window in sharing if not is_segment(*window)}


class TargetLists:
    """All the lists of a method, indexed once for any number of runs. Rows count the included ones first."""

    def __init__(self, included: Iterable[Target] = (), excluded: Iterable[Target] = ()) -> None:
        self.included = list(included)
        self.excluded = list(excluded)
        self.targets = self.included + self.excluded
        self.labels = [target.label for target in self.targets]
        self.has_columns = any(target.columns for target in self.included)
        centred = centred_windows(self.targets)
        entries = np.zeros(len(self.targets), ENTRY)
        entries["key"] = [target.mz or target.mass or 0.0 for target in self.targets]
        for name in ("start_s", "end_s", "priority", "charge", "polarity", "states_time"):
            entries[name] = [getattr(target, name) for target in self.targets]
        entries["row"] = np.arange(len(entries))
        entries["excludes"] = entries["row"] >= len(self.included)
        entries["is_centred_on_rt"] = [(target.start_s, target.end_s) in centred for target in self.targets]
        has_mz = np.array([bool(target.mz) for target in self.targets], bool)
        self.by_mz = index_of(entries[has_mz])
        self.by_mass = index_of(entries[~has_mz])

    @cached_property
    def as_json(self) -> str:
        """The included and the excluded entries, for the journal."""
        return json.dumps([self.included, self.excluded])

    def __len__(self) -> int:
        return len(self.targets)
