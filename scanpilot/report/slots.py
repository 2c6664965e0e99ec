"""The MS2 slots that scanpilot chose beside those that the instrument chose itself, measured alike."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from scanpilot.analyzers.instruments import tolerance_ppm
from scanpilot.analyzers.peaks import centroids
from scanpilot.analyzers.purity import EDGE_MZ, Isotopes, Peaks, Windows, in_window
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.journal.reader import Journal
from scanpilot.method import Method
from scanpilot.scan import ISOTOPE_STEP_DA, Scan, to_mz
from scanpilot.selection.verdicts import CandidateRecords

# A slot is well spent on a peptide that is at least this pure, and at least this share of its apex.
CLEAN_PURITY, STRONG_SHARE = 0.7, 0.5
# A peptide's tallest isotope is about one further up for each this much mass.
DA_PER_TALLEST_ISOTOPE = 1800
# From its tallest isotope up, an envelope is taken to span this many, and one more for each so much mass.
LEAST_ISOTOPES, DA_PER_ISOTOPE = 5, 2000
SIDES = ("instrument", "scanpilot")


class Slot(NamedTuple):
    """One MS2 scan, and the envelope that gave most of its window's signal in the survey scan before it."""

    by: str
    survey_index: int
    rt_s: float
    isolation_mz: float
    isolation_width: float
    peptide: int | None = None
    mono_mass: float | None = None
    charge: int | None = None
    purity: float | None = None
    share_of_apex: float | None = None


class SlotWindow(NamedTuple):
    center_mz: float
    width_mz: float
    scan_index: int = -1  # of an MS2 scan of the instrument's own
    is_width_stated: bool = True


def candidate_isotopes(candidates: CandidateRecords, polarity: int) -> Isotopes:
    """Say where the isotopes of journaled candidates lie. Only their mass and charge were kept."""
    mass = candidates["mono_mass"]
    charge = candidates["charge"].clip(1).astype(np.int64)
    tallest = mass // DA_PER_TALLEST_ISOTOPE
    return Isotopes(
        mono_mz=to_mz(mass, charge, polarity),
        base_mz=to_mz(mass + tallest * ISOTOPE_STEP_DA, charge, polarity),
        charge=charge,
        peak_count=(LEAST_ISOTOPES + mass // DA_PER_ISOTOPE).astype(np.int64),
        intensity=candidates["intensity"].astype(np.float64),
    )


class SlotGauge:
    """Measures isolation windows in one survey scan."""

    def __init__(self, method: Method, scan: Scan, candidates: CandidateRecords) -> None:
        self.scan = scan
        self._candidates = candidates
        self._peaks = Peaks(*centroids(scan, method.peaks))
        self._tolerance = Tolerance.of_ppm(tolerance_ppm(method, scan.analyzer))
        self._isotopes = isotopes = candidate_isotopes(candidates, scan.polarity)
        self._highest_mz = isotopes.base_mz + isotopes.peak_count * ISOTOPE_STEP_DA / isotopes.charge
        features, group = np.unique(candidates["peptide"], return_inverse=True)
        heights = np.bincount(group, candidates["intensity"])
        # Of each feature, over all its charges.
        self.heights: dict[int, float] = dict(zip(features.tolist(), heights.tolist(), strict=True))

    def inside(self, window: SlotWindow) -> tuple[CandidateRecords, Windows]:
        """Return the candidates that a window may hold, and how much of each."""
        reach_mz = window.width_mz / 2 + EDGE_MZ
        near = np.flatnonzero(
            (self._isotopes.mono_mz < window.center_mz + reach_mz)
            & (self._highest_mz > window.center_mz - reach_mz)
        )
        isotopes = self._isotopes.only(near)
        measured = in_window(
            self._peaks, isotopes, self._tolerance, float(window.center_mz), float(window.width_mz)
        )
        return self._candidates[near], measured

    def feature_of(self, mono_mass: float, charge: int) -> int | None:
        is_same = np.abs(self._candidates["mono_mass"] - mono_mass) <= self._tolerance.widened(2).at(
            mono_mass
        )
        features = self._candidates["peptide"][is_same & (self._candidates["charge"] == charge)]
        return int(features[0]) if len(features) else None

    def measure(self, by: str, center_mz: float, width_mz: float) -> tuple[Slot, float]:
        """Return a slot that still lacks its share of the apex, and its feature's height in this scan."""
        slot = Slot(by, self.scan.index, self.scan.rt_s, center_mz, width_mz)
        candidates, measured = self.inside(SlotWindow(center_mz, width_mz))
        if not measured.purity.any():
            return slot, 0.0
        best = candidates[measured.purity.argmax()]
        feature = int(best["peptide"])
        slot = slot._replace(
            peptide=feature,
            mono_mass=float(best["mono_mass"]),
            charge=int(best["charge"]),
            purity=round(float(measured.purity.max()), 4),
        )
        return slot, self.heights[feature]


class GaugedCycle(NamedTuple):
    gauge: SlotGauge
    ours: list[SlotWindow]
    theirs: list[SlotWindow]


def _instruments_window(scan: Scan, method: Method) -> SlotWindow | None:
    """Return the window of an MS2 scan that we did not request."""
    if scan.ms_level != 2 or scan.request_id or not (scan.precursor and scan.precursor.center_mz):
        return None
    stated_mz = scan.precursor.isolation_width
    return SlotWindow(
        scan.precursor.center_mz, stated_mz or method.selection.usual_width, scan.index, bool(stated_mz)
    )


def cycles_of(journal: Journal, only_acquired: bool = False) -> Iterator[GaugedCycle]:
    """Yield each analysed survey scan with the windows that followed it."""
    cycles = journal.cycles()
    cycle = next(cycles, None)
    latest = None
    for scan_id, scan in journal.scans():
        if cycle and cycle.scan_id == scan_id:
            if cycle.candidates is not None:
                if latest:
                    yield latest
                ours = [
                    SlotWindow(request.isolation_mz, request.isolation_width)
                    for request, outcome in zip(cycle.answer.decisions, cycle.outcomes, strict=True)
                    if request.kind == "ms2" and (outcome == "acquired" or not only_acquired)
                ]
                latest = GaugedCycle(SlotGauge(journal.method, scan, cycle.candidates), ours, [])
            cycle = next(cycles, None)
        elif latest and (window := _instruments_window(scan, journal.method)):
            latest.theirs.append(window)
    if latest:
        yield latest


def measured_slots(journal: Journal) -> list[Slot]:
    measured: list[tuple[Slot, float]] = []
    apexes: dict[int, float] = defaultdict(float)
    for gauge, ours, theirs in cycles_of(journal):
        for feature, height in gauge.heights.items():
            apexes[feature] = max(apexes[feature], height)
        for by, windows in (("scanpilot", ours), ("instrument", theirs)):
            measured += [gauge.measure(by, window.center_mz, window.width_mz) for window in windows]
    return [
        slot if slot.peptide is None else slot._replace(share_of_apex=round(height / apexes[slot.peptide], 4))
        for slot, height in measured
    ]


def _median(values: list[float | None]) -> float | None:
    return round(float(np.median(np.array(values))), 2) if values else None


def _is_well_spent(slot: Slot) -> bool:
    return (slot.purity or 0.0) >= CLEAN_PURITY and (slot.share_of_apex or 0.0) >= STRONG_SHARE


def _figures(slots: list[Slot]) -> dict[str, Any]:
    hits = [slot for slot in slots if slot.peptide is not None]
    return {
        "ms2_scans": len(slots),
        "on_no_envelope": len(slots) - len(hits),
        "distinct_peptides": len({slot.peptide for slot in hits}),
        "clean_and_near_apex": len({slot.peptide for slot in hits if _is_well_spent(slot)}),
        "median_purity": _median([slot.purity for slot in hits]),
        "median_share_of_apex": _median([slot.share_of_apex for slot in hits]),
    }


def figures_by_side(slots: list[Slot]) -> dict[str, dict[str, Any]]:
    return {side: _figures([slot for slot in slots if slot.by == side]) for side in SIDES}
