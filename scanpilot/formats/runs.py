"""Recorded runs, in the order in which they were acquired."""

import os
import pickle
import tempfile
from array import array
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Self

import numpy as np

from scanpilot.errors import OutputError
from scanpilot.formats.spectra import read_in_file_order
from scanpilot.formats.whole_run import Census, function_of, with_whole_frames
from scanpilot.scan import Scan

OTHER, SURVEY, MS2 = range(3)


def _kind(scan: Scan) -> int:
    if scan.is_survey:
        return SURVEY
    return MS2 if scan.ms_level == 2 else OTHER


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
        times, offsets, kinds = array("d"), array("q"), array("b")
        census = Census(self.path)
        functions = array("H")
        try:
            for scan in with_whole_frames(read_in_file_order(self.path)):
                census.add(scan)
                functions.append(function_of(scan) or 0)
                times.append(scan.rt_s)
                offsets.append(self._spool.tell())
                kinds.append(_kind(scan))
                pickle.dump(scan, self._spool, pickle.HIGHEST_PROTOCOL)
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
        self._corrections = census.corrections()
        is_reference = np.isin(functions, list(self._corrections.reference_functions))
        self._kinds = np.where(is_reference, OTHER, kinds)[order]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    def __len__(self) -> int:
        return len(self._offsets)

    def __iter__(self) -> Iterator[Scan]:
        for offset in self._offsets:
            self._spool.seek(offset)
            yield self._corrections.applied(pickle.load(self._spool))

    def each(self, on_scan: Callable[[], None]) -> Iterator[Scan]:
        for scan in self:
            on_scan()
            yield scan

    @property
    def survey_scans(self) -> int:
        return int(np.count_nonzero(self._kinds == SURVEY))

    def ms2_per_cycle(self) -> list[int]:
        """Return how many MS2 scans follow each survey scan."""
        cycle = np.cumsum(self._kinds == SURVEY)
        counts: list[int] = np.bincount(cycle[self._kinds == MS2], minlength=self.survey_scans + 1)[
            1:
        ].tolist()
        return counts


def read_run(path: str | os.PathLike[str]) -> Iterator[Scan]:
    """Yield the scans of a spectrum file of any supported format, in acquisition order."""
    with RecordedRun(path) as run:
        yield from run
