"""Choosing the scan of a file that is to be drawn."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scanpilot.errors import InputError
from scanpilot.formats.spectra.reader import read_in_file_order
from scanpilot.scan import Flags, Floats, Scan
from scanpilot.stream.health.spray import ion_current

NEAR_S = 30.0


class WantedIon(NamedTuple):
    mz: float
    tolerance_mz: float

    def __str__(self) -> str:
        return f"within {self.tolerance_mz:.2g} of m/z {self.mz}"

    def is_at(self, mz: Floats) -> Flags:
        return np.abs(mz - self.mz) <= self.tolerance_mz

    def height_in(self, scan: Scan) -> float:
        return float(np.nanmax(scan.intensity[self.is_at(scan.mz)], initial=0.0))


def numbered_scan(run: Path, number: int, ion: WantedIon | None, on_scan: Callable[[], None]) -> Scan:
    numbers = []
    for scan in read_in_file_order(run):
        if scan.number == number:
            if ion and not ion.height_in(scan):
                raise InputError(f"{run}: scan {number} has no peak {ion}; without --scan, all are tried")
            return scan
        numbers.append(scan.number or 0)
        on_scan()
    known = f"; its scans are numbered {min(numbers)} to {max(numbers)}" if any(numbers) else ""
    raise InputError(f"{run}: it has no scan {number}{known}. Without --scan, one is chosen for you")


def tallest_survey(run: Path, ion: WantedIon | None, rt_s: float | None, on_scan: Callable[[], None]) -> Scan:
    """Return the survey scan in which an ion is tallest, or without one, that with the most ion current."""
    best, best_height, times_s = None, 0.0, []
    for scan in read_in_file_order(run):
        on_scan()
        if scan.is_survey:
            times_s.append(scan.rt_s)
            if rt_s is None or abs(scan.rt_s - rt_s) <= NEAR_S:
                height = ion.height_in(scan) if ion else ion_current(scan)
                if height > best_height:
                    best, best_height = scan, height
    if best:
        return best
    if not times_s:
        raise InputError(f"{run}: it has no survey scan; choose another with --scan")
    lack = f"has a peak {ion}" if ion else "has a peak"
    if rt_s is None:
        raise InputError(f"{run}: no survey scan {lack}")
    raise InputError(
        f"{run}: no survey scan near {rt_s / 60:g} min {lack}; "
        f"they run from {min(times_s) / 60:.1f} to {max(times_s) / 60:.1f} min"
    )
