"""The register of the files that a watch has met, by which each run is processed once.

A run is known by its scans, so it is still known after its file is renamed, moved, compressed or converted.
"""

import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec

from scanpilot.errors import InputError
from scanpilot.formats.output import whole_binary_file
from scanpilot.formats.spectra.runs import run_name
from scanpilot.scan import Scan
from scanpilot.watch.listing import Stamp, file_type_of

REGISTER, VERSION = "watched.json", 1
# Converters round a scan's time.
SAME_TIME_S = 0.01

# A new file becomes "earlier" if it was complete before the first start, "copy" if its run is known, "bad" if
# it cannot be read, and otherwise "open", which turns "done" at its end. A file that changes is new again.
State = Literal["earlier", "open", "done", "copy", "bad"]


class Extent(NamedTuple):
    """What a conversion to another format keeps of a run."""

    survey_scans: int = 0
    last_survey_s: float = 0.0

    def is_same_as(self, other: "Extent") -> bool:
        has_same_end = abs(self.last_survey_s - other.last_survey_s) <= SAME_TIME_S
        return has_same_end and self.survey_scans == other.survey_scans


def checksum(scan: Scan) -> int:
    """The sum of these over a run is the same in any order of its scans."""
    return zlib.crc32(scan.intensity.tobytes(), zlib.crc32(f"{scan.rt_s:.3f}".encode() + scan.mz.tobytes()))


class Entry(msgspec.Struct, omit_defaults=True):
    path: str
    state: State
    stamp: Stamp | None = None  # of the file when it was last dealt with; None while it is being read
    note: str = ""
    results: str = ""  # the name of the run's folder
    first_rt_s: float = 0.0
    first_checksum: int = 0
    checksum: int = 0
    extent: Extent = Extent()

    def has_name_of(self, path: Path) -> bool:
        return run_name(Path(self.path)).casefold() == run_name(path).casefold()

    def has_format_of(self, path: Path) -> bool:
        return file_type_of(Path(self.path)) == file_type_of(path)

    def is_source_of(self, path: Path) -> bool:
        """Tell by its name whether a file was made from this one, by gzip or by a converter."""
        own = Path(self.path)
        is_converted = self.has_name_of(path) and file_type_of(own) == "raw" != file_type_of(path)
        return own.parent == path.parent and (is_converted or path.name == f"{own.name}.gz")


class Stored(msgspec.Struct):
    version: int = VERSION
    folders: list[str] = []  # that have been watched
    files: list[Entry] = []


class Register:
    def __init__(self, root: Path) -> None:
        self._path = root / REGISTER
        try:
            self._stored = msgspec.json.decode(self._path.read_bytes(), type=Stored)
        except FileNotFoundError:
            self._stored = Stored()
        except (OSError, msgspec.DecodeError) as error:
            raise InputError(
                f"{self._path} cannot be read ({error}): delete it, and the runs that are complete by then "
                "count as earlier ones"
            ) from None
        if self._stored.version > VERSION:
            raise InputError(f"{self._path} is of a later release: upgrade scanpilot")
        self._latest = {entry.path: entry for entry in self._stored.files}

    @property
    def entries(self) -> list[Entry]:
        return self._stored.files

    def save(self) -> None:
        with whole_binary_file(self._path) as file:
            file.write(msgspec.json.format(msgspec.json.encode(self._stored)))

    def has_watched(self, folder: Path) -> bool:
        return str(folder) in self._stored.folders

    def begin_watching(self, folder: Path, earlier: dict[Path, Stamp]) -> None:
        self._stored.folders.append(str(folder))
        for path, stamp in earlier.items():
            if str(path) not in self._latest:
                self._latest[str(path)] = entry = Entry(str(path), "earlier", stamp)
                self.entries.append(entry)

    def forget(self, state: State) -> None:
        self._stored.files = [entry for entry in self.entries if entry.state != state]
        self._latest = {entry.path: entry for entry in self.entries}

    def latest(self, path: Path) -> Entry | None:
        return self._latest.get(str(path))

    def put(self, entry: Entry) -> None:
        """Make an entry the latest of its path. An older one there is kept only if it stands for a run."""
        replaced = self._latest.get(entry.path)
        self._stored.files = [
            *(each for each in self.entries if each is not entry and (each.results or each is not replaced)),
            entry,
        ]
        self._latest[entry.path] = entry

    def move(self, entry: Entry, path: Path, present: Collection[Path]) -> None:
        """Give an entry to another file. If its former one is still there, that is now a copy."""
        former, entry.path = entry.path, str(path)
        if former != entry.path and self._latest.get(former) is entry:
            del self._latest[former]
            if Path(former) in present:
                self.put(Entry(former, "copy", entry.stamp, f"the run is in {entry.results}"))
        self.put(entry)

    def recognise(self, path: Path, stamp: Stamp, present: Collection[Path]) -> bool:
        """Tell, without reading it, whether a file is a known one under another path. If so, note that."""
        for entry in self.entries:
            if entry.stamp == stamp and entry.has_format_of(path) and Path(entry.path) not in present:
                self.move(entry, path, present)
                return True
        for entry in (each for each in self.entries if each.state == "earlier"):
            is_copied = entry.stamp and entry.stamp.size == stamp.size and Path(entry.path).name == path.name
            if is_copied or entry.is_source_of(path):
                self.put(Entry(str(path), "earlier", stamp))
                return True
        return False

    def runs_that_began_as(self, path: Path, first: Scan, present: Collection[Path]) -> list[Entry]:
        """Return the runs that a file may hold, the latest first.

        A copy under another name, beside its original, is taken to be meant as a run of its own.
        """
        first_checksum = checksum(first)

        def may_be(entry: Entry) -> bool:
            if not entry.has_format_of(path):
                return entry.has_name_of(path) and abs(entry.first_rt_s - first.rt_s) <= SAME_TIME_S
            is_same_file = entry.has_name_of(path) or Path(entry.path) not in present
            return is_same_file and entry.first_checksum == first_checksum

        return [entry for entry in reversed(self.entries) if entry.results and may_be(entry)]
