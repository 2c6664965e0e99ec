"""The library of a sample group, and its file. docs/files.md describes the format."""

import os
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from scanpilot._version import __version__
from scanpilot.analyzers.tracking import Records
from scanpilot.errors import InputError
from scanpilot.formats.output import appearing_whole
from scanpilot.formats.source import open_binary
from scanpilot.journal.packing import Columns, pack_columns, unpack_columns
from scanpilot.scan import Floats, Ints
from scanpilot.series.injection import FEATURE, FEATURE_FIELDS, Injection, Peptide, Status, new_features

SIGNATURE, LIBRARY_VERSION, ENDING = b"scanpilot library\n", 1, ".library"
# The folder of a study's libraries, and the name in it of the last blank's. No group has a dot in its name.
LIBRARIES, LAST_BLANK = "libraries", "last.blank"
# A feature in one injection. `rt_s` is in that injection's own time.
OBSERVATION = np.dtype(
    [
        ("feature", "<i4"),
        ("injection", "<i4"),
        ("status", "u1"),
        *[(name, "<f4") for name in ("height", "rt_s", "first_s", "last_s")],
    ]
)


class Drift(msgspec.Struct, frozen=True):
    """An injection less the library, at some of the injection's own times. Between those it is linear."""

    times_s: Sequence[float] = (0.0,)
    offsets_s: Sequence[float] = (0.0,)
    offsets_ppm: Sequence[float] = (0.0,)
    scatter_s: float = 0.0  # of the features about it; 0 where nothing was measured
    sd_ppm: float = 0.0

    def at_own_time(self, rt_s: Floats) -> tuple[Floats, Floats]:
        return np.interp(rt_s, self.times_s, self.offsets_s), np.interp(rt_s, self.times_s, self.offsets_ppm)

    def at_library_time(self, rt_s: Floats) -> Floats:
        library_times_s = np.maximum.accumulate(np.subtract(self.times_s, self.offsets_s))
        return np.interp(rt_s, library_times_s, self.offsets_s)


class Added(msgspec.Struct, frozen=True):
    """An injection, as the library remembers it."""

    id: str
    name: str
    was_searched: bool
    has_all_features: bool
    drift: Drift = Drift()
    is_aligned: bool = True  # the first one defines the library's time
    false_match_rate: float | None = None


@dataclass(frozen=True, eq=False)
class Library:
    """Features are in the order of rising mass, on the time and mass scale of the first injection."""

    features: Records = field(default_factory=lambda: np.empty(0, FEATURE))
    peptides: list[Peptide] = field(default_factory=list)
    injections: list[Added] = field(default_factory=list)
    observations: Records = field(default_factory=lambda: np.empty(0, OBSERVATION))

    def has(self, injection_id: str) -> bool:
        return any(each.id == injection_id for each in self.injections)

    def times(self, status: Status, was_searched: bool | None = None) -> Ints:
        """Return in how many injections each feature had this status: of all, or of those (un)searched."""
        counts = np.array([was_searched in (None, each.was_searched) for each in self.injections], bool)
        rows = self.observations
        rows = rows[(rows["status"] == status) & counts[rows["injection"]]]
        return np.bincount(rows["feature"], minlength=len(self.features))

    def injection(self, position: int) -> Injection:
        """Return an injection as it was before it was added, but for the masses, which stay aligned."""
        rows, added = self.observations[self.observations["injection"] == position], self.injections[position]
        features = new_features(len(rows))
        features[FEATURE_FIELDS] = self.features[rows["feature"]]
        for name in ("status", "height", "rt_s", "first_s", "last_s"):
            features[name] = rows[name]
        return Injection(
            added.id, added.name, features, self.peptides, added.was_searched, added.has_all_features
        )


class _Version(msgspec.Struct):
    version: int


class _Stored(_Version):
    scanpilot: str
    injections: list[Added]
    peptides: list[Peptide]
    features: Columns
    observations: Columns


def write_library(path: Path, library: Library) -> None:
    """The file is replaced in one step, and only once the new one is on the disk."""
    stored = _Stored(
        version=LIBRARY_VERSION,
        scanpilot=__version__,
        injections=library.injections,
        peptides=library.peptides,
        features=pack_columns(library.features),
        observations=pack_columns(library.observations),
    )
    body = msgspec.msgpack.encode(stored)
    with appearing_whole(path) as partial, partial.open("wb") as file:
        file.write(SIGNATURE + body + zlib.crc32(body).to_bytes(4, "little"))
        file.flush()
        os.fsync(file.fileno())


def is_library(path: Path) -> bool:
    with open_binary(path) as file:
        return path.suffix == ENDING or file.read(len(SIGNATURE)) == SIGNATURE


def _refers_within(positions: Any, count: int, least: int = 0) -> bool:
    return bool(((positions >= least) & (positions < count)).all())


def _decoded(data: bytes) -> Library:
    if not data.startswith(SIGNATURE):
        raise ValueError("it is some other file")
    body = data[len(SIGNATURE) : -4]
    if zlib.crc32(body).to_bytes(4, "little") != data[-4:]:
        raise ValueError("it is damaged or cut short; `scanpilot library` builds it anew from its runs")
    if (version := msgspec.msgpack.decode(body, type=_Version).version) > LIBRARY_VERSION:
        raise ValueError(
            f"it is of version {version} and this release reads {LIBRARY_VERSION}, so upgrade scanpilot"
        )
    stored = msgspec.msgpack.decode(body, type=_Stored)
    features, rows = (
        unpack_columns(stored.features, FEATURE),
        unpack_columns(stored.observations, OBSERVATION),
    )
    if not (
        _refers_within(features["peptide"], len(stored.peptides), least=-1)
        and _refers_within(rows["feature"], len(features))
        and _refers_within(rows["injection"], len(stored.injections))
    ):
        raise ValueError("its tables do not agree")
    return Library(features, stored.peptides, stored.injections, rows)


def read_library(path: Path) -> Library:
    with open_binary(path) as file:
        data = file.read()
    try:
        return _decoded(data)
    except (ValueError, zlib.error, msgspec.DecodeError) as error:
        raise InputError(f"{path}: cannot be read as a scanpilot library: {error}") from None
