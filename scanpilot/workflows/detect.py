"""Envelopes and persistent features of a whole run."""

from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from scanpilot.analyzers.channels import ByChannel
from scanpilot.analyzers.detector import DecoyDetector, Detector
from scanpilot.analyzers.envelopes import Envelopes
from scanpilot.analyzers.instruments import tolerance_ppm
from scanpilot.analyzers.peaks import centroids, clean
from scanpilot.analyzers.tracking import TRACK, Records, Tracker
from scanpilot.errors import InputError
from scanpilot.formats.hardklor_config import Job
from scanpilot.formats.hardklor_output import KRONIK_COLUMNS, hk_lines, kronik_rows
from scanpilot.formats.output import Table, open_table, whole_file
from scanpilot.formats.runs import RecordedRun
from scanpilot.method import Method
from scanpilot.scan import Floats, Scan

MEASURES = (
    "mono_mass",
    "charge",
    "mono_mz",
    "base_mz",
    "intensity",
    "correlation",
    "confidence",
    "peak_count",
    "runner_up_mass",
    "runner_up_confidence",
)
COLUMNS = ("spectrum_index", "rt_s", *MEASURES, "variant")


class FeatureFinder:
    """Gathers the persistent tracks of every channel, labelled by scan number."""

    def __init__(self, method: Method) -> None:
        self._trackers = ByChannel(
            lambda scan: Tracker(
                tolerance_ppm(method, scan.analyzer), isotope_slack=method.tracking.isotope_slack
            )
        )
        self._features = [np.zeros(0, TRACK)]
        self.envelopes = 0

    def add(self, scan: Scan, found: Envelopes) -> None:
        tracker = self._trackers.of(scan)
        tracker.update(found, scan.number or scan.index + 1, scan.rt_s)
        self._features.append(tracker.ended[tracker.ended["persistent"]])
        self.envelopes += len(found)

    def finish(self) -> Records:
        still_open = (tracker.finish() for tracker in self._trackers.states.values())
        return np.concatenate(
            [*self._features, *(tracks[tracks["persistent"]] for tracks in still_open)], dtype=TRACK
        )


@dataclass
class Tally:
    scans: int = 0
    envelopes: int = 0
    features: int = 0
    decoy_envelopes: int = 0
    decoy_features: int = 0
    empty_reasons: Counter[str] = field(default_factory=Counter)


def _is_wanted(scan: Scan, job: Job) -> bool:
    first, last = job.scan_range
    return scan.ms_level == job.ms_level and first <= (scan.number or 0) <= (last or np.inf)


def _peaks(scan: Scan, job: Job) -> tuple[Floats, Floats]:
    mz, intensity = clean(scan.mz, scan.intensity) if job.centroided else centroids(scan, job.method.peaks)
    inside = (mz >= job.mz_range[0]) & (mz <= (job.mz_range[1] or np.inf))
    return mz[inside], intensity[inside]


def _rows(scan: Scan, found: Envelopes) -> list[list[object]]:
    columns = [np.round(getattr(found, name), 5).tolist() for name in MEASURES]
    names = [found.variant_names[variant] for variant in found.variant]
    return [[scan.index, round(scan.rt_s, 4), *row] for row in zip(*columns, names, strict=True)]


def detect_run(
    run: RecordedRun,
    job: Job,
    as_hardklor: bool,
    features_path: Path | None,
    with_decoy: bool,
    on_scan: Callable[[], None],
) -> Tally:
    """Write a run's envelopes, and if asked its features.

    `with_decoy` also counts those of the decoy model.
    """
    detector, tally = Detector(job.method.detector), Tally()
    decoy = DecoyDetector(job.method.detector) if with_decoy else None
    features, decoy_features = FeatureFinder(job.method), FeatureFinder(job.method)
    with ExitStack() as files:
        file = files.enter_context(whole_file(job.output))
        table = None if as_hardklor else Table(file, COLUMNS)
        for scan in run.each(on_scan):
            if not _is_wanted(scan, job):
                continue
            mz, intensity = _peaks(scan, job)
            found = detector.detect(mz, intensity, scan.polarity, scan.analyzer)
            found = found.only(found.correlation >= job.min_correlation)
            if table:
                table.add(_rows(scan, found))
            else:
                heights = (
                    found.intensity if job.summed_intensity else intensity[np.searchsorted(mz, found.base_mz)]
                )
                file.writelines(hk_lines(scan, job.source_as_given or str(job.source), found, heights))
            tally.scans += 1
            tally.empty_reasons.update([found.empty_reason] if found.empty_reason else [])
            features.add(scan, found)
            if decoy:
                decoy_features.add(scan, decoy.detect(mz, intensity, scan.polarity, scan.analyzer))
        if not tally.scans:
            raise InputError(
                f"{run.path}: none of its {len(run)} spectra is an MS{job.ms_level} "
                f"scan{' in the scan range' * any(job.scan_range)}"
            )
        persistent = features.finish()
        if features_path:
            files.enter_context(open_table(features_path, KRONIK_COLUMNS)).add(
                kronik_rows(persistent, detector.variant_names)
            )
    tally.envelopes, tally.features = features.envelopes, len(persistent)
    tally.decoy_envelopes, tally.decoy_features = decoy_features.envelopes, len(decoy_features.finish())
    return tally
