"""How many scans an instrument sends, and how large they are."""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.signal.peaks import centroids
from scanpilot.errors import MethodError
from scanpilot.method import PeakSettings
from scanpilot.scan import Scan

# Peaks that fill up an MS2 scan are this much weaker than they were, so that it can still be identified.
FILLING_HEIGHT = 0.05


class Load(NamedTuple):
    """None leaves the scans or the method as they are."""

    surveys_per_s: float = 25.0
    ms2_per_s: float = 100.0
    survey_peaks: int | None = None
    ms2_peaks: int | None = None
    top_n: int | None = None


# Each has about the most MS2 scans a second that its maker states, and a crowded digest's peaks.
NAMED_LOADS = {
    "ion-trap": Load(2, 10, 1000, 500, 5),
    "q-exactive": Load(2, 18, 2000, 200, 15),
    "exploris": Load(2, 40, 4000, 400, 30),
    "tribrid": Load(2, 60, 4000, 1000, 40),
    "astral": Load(4, 270, 10_000, 1000, 150),
}


def named_load(name: str) -> Load:
    if load := NAMED_LOADS.get(name.lower()):
        return load
    raise MethodError(f"there is no load '{name}': choose one of {', '.join(NAMED_LOADS)}")


class ScanLoop(NamedTuple):
    """The scans to send, in a loop."""

    surveys: list[Scan]
    others: list[Scan]

    def under(self, load: Load) -> "ScanLoop":
        return ScanLoop(
            _with_peaks(self.surveys, load.survey_peaks, 1.0),
            _with_peaks(self.others, load.ms2_peaks, FILLING_HEIGHT),
        )


def as_centroids(scans: list[Scan]) -> list[Scan]:
    peaks = (centroids(scan, PeakSettings()) for scan in scans)
    return [
        replace(scan, mz=mz, intensity=heights, centroided=True)
        for scan, (mz, heights) in zip(scans, peaks, strict=True)
    ]


def median_peaks(scans: list[Scan]) -> int:
    return int(np.median([len(scan.mz) for scan in as_centroids(scans)])) if scans else 0


def crowded(scans: list[Scan], factor: int, added_height: float = 1.0) -> list[Scan]:
    """Merge each scan with others from across the run, for `factor` times the peaks."""
    merged, scans = [], as_centroids(scans)
    for at, scan in enumerate(scans):
        others = [scans[(at + len(scans) * n // factor) % len(scans)] for n in range(1, factor)]
        mz = np.concatenate([scan.mz, *(other.mz for other in others)])
        intensity = np.concatenate([scan.intensity, *(added_height * other.intensity for other in others)])
        merged.append(replace(scan, mz=np.sort(mz), intensity=intensity[np.argsort(mz)]))
    return merged


def _tallest(scan: Scan, count: int) -> Scan:
    kept = np.sort(np.argsort(-scan.intensity)[:count])
    return replace(scan, mz=scan.mz[kept], intensity=scan.intensity[kept])


def _with_peaks(scans: list[Scan], count: int | None, added_height: float) -> list[Scan]:
    """Merge scans and thin them to this many peaks. A run may have too few scans to reach that."""
    if not (count and scans):
        return scans
    factor = min(ceil(count / max(median_peaks(scans), 1)), len(scans))
    return [_tallest(scan, count) for scan in crowded(scans, factor, added_height)]
