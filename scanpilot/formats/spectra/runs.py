"""Recorded runs, in the order in which they were acquired."""

import os
import pickle
import tempfile
from array import array
from collections.abc import Callable, Iterator
from dataclasses import fields
from operator import attrgetter
from pathlib import Path
from typing import Self

import numpy as np

from scanpilot.analyzers.precursor.follow_ups import RecentScans
from scanpilot.errors import OutputError
from scanpilot.formats.spectra.reader import read_in_file_order
from scanpilot.formats.spectra.whole_run import Census, with_whole_frames
from scanpilot.scan import Precursor, Scan

OTHER, SURVEY, MS2 = range(3)
PLAIN_FIELDS = [
    field.name
    for field in fields(Scan)
    if field.name not in ("mz", "intensity", "precursor", "other_precursors")
]
scan_values = attrgetter(*PLAIN_FIELDS)
precursor_values = attrgetter(*(field.name for field in fields(Precursor)))


def _kind(scan: Scan, recent: RecentScans) -> int:
    if scan.is_survey:
        return SURVEY
    return MS2 if scan.ms_level == 2 and recent.followed_by_scan(scan) is None else OTHER


def _packed(scan: Scan) -> bytes:
    """Plain values pickle several times as fast as dataclasses and arrays do."""
    precursors = list(map(precursor_values, scan.precursors))
    arrays = scan.mz.tobytes(), scan.intensity.tobytes()
    return pickle.dumps((scan_values(scan), precursors, *arrays), pickle.HIGHEST_PROTOCOL)


def _unpacked(data: bytes) -> Scan:
    values, listed, mz, intensity = pickle.loads(data)
    precursors = [Precursor(*each[:-1], stage=each[-1]) for each in listed]
    return Scan(
        mz=np.frombuffer(bytearray(mz)),
        intensity=np.frombuffer(bytearray(intensity)),
        precursor=precursors[0] if precursors else None,
        other_precursors=tuple(precursors[1:]),
        **dict(zip(PLAIN_FIELDS, values, strict=True)),
    )


def run_name(path: Path) -> str:
    """Return a file's name without its format's ending."""
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


class RecordedRun:
    """A file's scans by acquisition time, whatever their order in it.

    Opening reads the whole file, so any fault shows before the first scan is used. The scans wait in
    a temporary file, and memory holds a few numbers for each. What only the whole file shows is
    corrected: lock-mass functions, repeated scan numbers, and whether the points are profiles.
    """

    def __init__(self, path: str | os.PathLike[str], on_scan: Callable[[], None] = lambda: None) -> None:
        self.path = Path(path)
        self._spool = tempfile.TemporaryFile(prefix="scanpilot-")  # noqa: SIM115 (closed by __exit__)
        times, offsets, kinds = array("d"), array("q", [0]), array("b")
        census, recent = Census(self.path), RecentScans()
        try:
            for scan in with_whole_frames(read_in_file_order(self.path)):
                census.add(scan)
                times.append(scan.rt_s)
                kinds.append(_kind(scan, recent))
                self._spool.write(packed := _packed(scan))
                offsets.append(offsets[-1] + len(packed))
                on_scan()
        except BaseException as error:
            self._spool.close()
            if isinstance(error, OSError):
                raise OutputError(
                    f"cannot unpack {self.path} in {tempfile.gettempdir()}: {error.strerror}; point TMPDIR "
                    "at a larger disk"
                ) from None
            raise
        order = np.argsort(times, kind="stable")
        self._offsets = np.array(offsets)[order]
        self._sizes = np.diff(offsets)[order]
        self._corrections = census.corrections()
        is_reference = np.isin(census.functions, list(self._corrections.reference_functions))
        self._kinds = np.where(is_reference, OTHER, kinds)[order]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    def __len__(self) -> int:
        return len(self._offsets)

    def __iter__(self) -> Iterator[Scan]:
        for offset, size in zip(self._offsets, self._sizes, strict=True):
            self._spool.seek(offset)
            yield self._corrections.applied(_unpacked(self._spool.read(size)))

    def each(self, on_scan: Callable[[], None]) -> Iterator[Scan]:
        for scan in self:
            on_scan()
            yield scan

    @property
    def survey_scans(self) -> int:
        return int(np.count_nonzero(self._kinds == SURVEY))

    def ms2_per_cycle(self) -> list[int]:
        """Return how many MS2 scans come after each survey scan, but for those that follow up another."""
        cycle = np.cumsum(self._kinds == SURVEY)
        counts: list[int] = np.bincount(cycle[self._kinds == MS2], minlength=self.survey_scans + 1)[
            1:
        ].tolist()
        return counts


def read_run(path: str | os.PathLike[str]) -> Iterator[Scan]:
    """Yield the scans of a spectrum file of any supported format, in acquisition order."""
    with RecordedRun(path) as run:
        yield from run
