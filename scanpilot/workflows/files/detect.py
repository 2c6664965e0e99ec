"""Envelopes and persistent features of a whole run."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.channels import ByChannel
from scanpilot.analyzers.envelopes.detector import DecoyDetector, Detector
from scanpilot.analyzers.envelopes.patterns import Patterns
from scanpilot.analyzers.envelopes.run_evidence import RunEvidence
from scanpilot.analyzers.envelopes.table import Envelopes
from scanpilot.analyzers.instruments import tolerance_ppm
from scanpilot.analyzers.signal.peaks import centroids
from scanpilot.analyzers.signal.points import clean
from scanpilot.analyzers.tracking import TRACK, Records, Tracker
from scanpilot.errors import InputError
from scanpilot.formats.endings import TABLE, ending_of
from scanpilot.formats.hardklor.config import Job
from scanpilot.formats.hardklor.writer import KRONIK_COLUMNS, distribution_areas, hk_lines, kronik_rows
from scanpilot.formats.output import Row, Table, open_table, whole_file
from scanpilot.formats.spectra.runs import RecordedRun
from scanpilot.method import Method
from scanpilot.scan import Floats, Scan
from scanpilot.workflows.files.batch import OnScan, Outputs, main_output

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
COLUMNS = ("spectrum_index", "rt_s", *MEASURES, "variant", "scan_number", "faims_cv", "polarity")
# Of the envelopes, and of the features.
ENDINGS = ((*TABLE, ".hk"), TABLE)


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


class Detection(NamedTuple):
    """One scan, the peaks that were looked at, and what was found among them."""

    scan: Scan
    mz: Floats
    intensity: Floats
    found: Envelopes
    patterns: Patterns

    @property
    def base_heights(self) -> Floats:
        return self.intensity[np.searchsorted(self.mz, self.found.base_mz)]

    @property
    def areas(self) -> Floats:
        return distribution_areas(self.found, self.base_heights, self.patterns)


class Finds(NamedTuple):
    envelopes: int
    features: int


class DetectTally(NamedTuple):
    scans: int
    found: Finds
    decoys: Finds | None
    empty_reasons: Counter[str]  # how many scans gave nothing, by cause


def _is_wanted(scan: Scan, job: Job) -> bool:
    first, last = job.scan_range
    if scan.calibration:
        return False
    return scan.ms_level == job.ms_level and first <= (scan.number or 0) <= (last or np.inf)


def _peaks(scan: Scan, job: Job) -> tuple[Floats, Floats]:
    mz, intensity = clean(scan.mz, scan.intensity) if job.centroided else centroids(scan, job.method.peaks)
    low_mz, high_mz = job.mz_range
    inside = (mz >= low_mz) & (mz <= (high_mz or np.inf))
    return mz[inside], intensity[inside]


def detections(run: RecordedRun, job: Job, on_scan: OnScan = lambda: None) -> Iterator[Detection]:
    detector = Detector(job.method.detector)
    # Without neighbours, so that a feature's persistence stays evidence of its own.
    evidence = RunEvidence.of(job.method, neighbours="off")
    has_any = False
    for scan in run.each(on_scan):
        if _is_wanted(scan, job):
            has_any = True
            mz, intensity = _peaks(scan, job)
            found = evidence.detect(detector, scan, mz, intensity)
            found = found.only(found.correlation >= job.min_correlation)
            yield Detection(scan, mz, intensity, found, detector.patterns)
    if not has_any:
        where = " in the scan range" if any(job.scan_range) else ""
        raise InputError(f"{run.path}: none of its {len(run)} spectra is an MS{job.ms_level} scan{where}")


def envelope_rows(detection: Detection) -> list[Row]:
    scan, found = detection.scan, detection.found
    measures = [np.round(getattr(found, name), 5).tolist() for name in MEASURES]
    of_scan = scan.number, scan.faims_cv, scan.polarity
    variants = [found.variant_names[variant] or None for variant in found.variant]
    return [
        dict(
            zip(
                COLUMNS,
                (scan.index, round(scan.rt_s, 4), *map(_none_for_nan, values), variant, *of_scan),
                strict=True,
            )
        )
        for *values, variant in zip(*measures, variants, strict=True)
    ]


def _none_for_nan(value: float) -> float | None:
    return None if math.isnan(value) else value


def _hardklor_lines(detection: Detection, job: Job) -> Iterable[str]:
    heights = detection.areas if job.summed_intensity else detection.base_heights
    return hk_lines(detection.scan, job.source_as_given or str(job.source), detection.found, heights)


def detect_run(
    run: RecordedRun,
    outputs: Outputs,
    on_scan: OnScan,
    *,
    job: Job,
    always_hardklor: bool = False,
    with_decoys: bool = False,
) -> DetectTally:
    """Write a run's envelopes, in Hardklör's format to a .hk file, and its features to a second output."""
    job = replace(job, source=run.path, output=main_output(outputs))
    _, features_path = outputs
    as_hardklor = always_hardklor or ending_of(job.output) == ".hk"
    decoy_detector = DecoyDetector(job.method.detector) if with_decoys else None
    decoy_evidence = RunEvidence.of(job.method, neighbours="off")
    finder = FeatureFinder(job.method)
    decoy_finder = FeatureFinder(job.method)
    empty_reasons: Counter[str] = Counter()
    scans = 0
    with whole_file(job.output) as file:
        table = None if as_hardklor else Table(file, COLUMNS, ending_of(job.output) == ".csv")
        for detection in detections(run, job, on_scan):
            scan, mz, intensity, found, _ = detection
            if table:
                table.add_named(envelope_rows(detection))
            else:
                file.writelines(_hardklor_lines(detection, job))
            scans += 1
            if found.empty_reason:
                empty_reasons[found.empty_reason] += 1
            finder.add(scan, found.with_intensity(detection.areas))
            if decoy_detector:
                decoy_finder.add(scan, decoy_evidence.detect(decoy_detector, scan, mz, intensity))
        features = finder.finish()
        if features_path:
            with open_table(features_path, KRONIK_COLUMNS) as kronik:
                kronik.add(kronik_rows(features, found.variant_names))
    decoys = Finds(decoy_finder.envelopes, len(decoy_finder.finish())) if with_decoys else None
    return DetectTally(scans, Finds(finder.envelopes, len(features)), decoys, empty_reasons)
