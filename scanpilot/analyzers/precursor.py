"""The true precursor of an MS2 scan, from the survey scans around it.

Candidates come from the detector and from what the file recorded. Each is then weighed on the same
evidence, by a conditional logit whose weights benchmarks/fit_refine.py fits to search results.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from scanpilot.analyzers.charge.calls import shipped_model
from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.envelopes import Envelopes
from scanpilot.analyzers.patterns import ROW_STEP_DA, Variant, tabulate
from scanpilot.analyzers.peaks import centroids
from scanpilot.method import Method, PeakSettings
from scanpilot.scan import ISOTOPE_STEP_DA, PROTON_DA, Floats, Precursor, Scan, to_mz

Quality = Literal["zero", "one", "several"]

FEATURES = (
    "detected in the parent scan",
    "detected in the scans around it",
    "log share of the window",
    "holds the selected ion",
    "is the recorded precursor",
    "has another charge than recorded",
    "misfit of the isotope pattern",
    "monoisotopic peak is missing",
    "log complementary pairs",
    "is 1+",
    "is no candidate",
)
# An envelope counts as a species of the window from this share of its signal.
SPECIES_SHARE = 0.1
# Beside the best, a candidate is listed if it is this likely, or another species with this share.
LISTED_PROBABILITY, LISTED_SHARE = 0.05, 0.25
GUESSED_CHARGES = (2, 3)
COMPLEMENT_PEAKS = 150
WIDEST_WINDOW_MZ = 50.0


class SurveyScan(NamedTuple):
    mz: Floats
    intensity: Floats
    found: Envelopes


class Candidate(NamedTuple):
    mono_mass: float
    charge: int
    probability: float
    purity: float  # its share of the signal in the isolation window


class Refinement(NamedTuple):
    """`listed` is best first; if it is empty, `note` says why. `species` are the window's envelopes."""

    listed: tuple[Candidate, ...] = ()
    species: tuple[Candidate, ...] = ()
    note: str = ""

    @property
    def quality(self) -> Quality:
        return "several" if len(self.species) > 1 else "one" if self.species else "zero"


def with_precursor(scan: Scan, mono_mass: float, charge: int, isolation_mz: float) -> Scan:
    """Return an MS2 scan as if it recorded the precursor that was requested."""
    known = scan.precursor or Precursor()
    mono_mz = float(to_mz(mono_mass, charge, scan.polarity))
    return replace(
        scan,
        precursor=replace(known, mz=mono_mz, charge=charge, isolation_mz=known.center_mz or isolation_mz),
    )


@step
def _height_at(mz: Floats, intensity: Floats, place: float, tolerance: float) -> float:
    height = 0.0
    for i in range(
        np.searchsorted(mz, place * (1 - tolerance)), np.searchsorted(mz, place * (1 + tolerance))
    ):
        height = max(height, intensity[i])
    return height


@kernel
def _ladders(mz: Floats, intensity: Floats, places: Floats, tolerance: float) -> Floats:
    heights = np.empty(places.shape)
    for row in range(places.shape[0]):
        for column in range(places.shape[1]):
            heights[row, column] = _height_at(mz, intensity, places[row, column], tolerance)
    return heights


@kernel
def _complements(mz: Floats, sums: Floats, tolerance_mz: float) -> Floats:
    """Count the pairs of fragments that add up to each sum."""
    counts = np.zeros(len(sums))
    for row, total in enumerate(sums):
        for light in mz[mz < total / 2 - 1]:
            counts[row] += np.searchsorted(mz, total - light + tolerance_mz) > np.searchsorted(
                mz, total - light - tolerance_mz
            )
    return counts


def _gather(
    scan: Scan, surveys: Sequence[SurveyScan], parent: int, window: tuple[float, float], tolerance: float
) -> Floats:
    """Return a row for each distinct reading: mass, charge, and its confidence in the parent scan and
    elsewhere.
    """
    readings: list[list[float]] = []

    def add(mass: float, charge: int, column: int, confidence: float, weight: float) -> None:
        same = next(
            (row for row in readings if row[1] == charge and abs(row[0] - mass) < 1.5 * tolerance * mass),
            None,
        )
        if same is None:
            readings.append(same := [mass, charge, 0.0, 0.0, 1e-30])
        same[column] += confidence
        same[4] += weight
        same[0] += (mass - same[0]) * weight / same[4]

    for at, (_, _, found) in enumerate(surveys):
        last_mz = np.maximum(found.mono_mz, found.base_mz) + (found.peak_count - 1) / found.charge
        for i in np.flatnonzero((found.mono_mz < window[1]) & (last_mz > window[0])).tolist():
            column, share = (2, 1.0) if at == parent else (3, 1 / (len(surveys) - 1))
            for mass, confidence in (
                (found.mono_mass[i], found.confidence[i]),
                (found.runner_up_mass[i], found.runner_up_confidence[i]),
            ):
                if confidence:
                    add(
                        mass,
                        int(found.charge[i]),
                        column,
                        share * confidence,
                        confidence * found.intensity[i],
                    )
    if scan.precursor and (selected_mz := scan.precursor.mz or scan.precursor.isolation_mz):
        recorded = scan.precursor.charge
        for charge in (recorded,) if recorded else scan.precursor.possible_charges or GUESSED_CHARGES:
            mass = (selected_mz - scan.polarity * PROTON_DA) * charge
            for isotope in range(2 + min(int(mass / 1800), 12)):
                add(mass - isotope * ISOTOPE_STEP_DA, charge, 2, 0.0, 0.0)
    return np.array([row for row in readings if row[0] > 0]).reshape(-1, 5)


class Refiner:
    """The method's isolation width stands in where a scan records none."""

    def __init__(self, method: Method) -> None:
        self._patterns = tabulate(method.detector.model, (Variant(),), method.detector.max_charge)
        self._usual_width_mz = method.selection.isolation_width
        self.weights: Floats = np.array([shipped_model("refine")["weights"][name] for name in FEATURES])

    def evidence(
        self, scan: Scan, surveys: Sequence[SurveyScan], parent: int, tolerance_ppm: float
    ) -> tuple[Floats, Floats, Floats]:
        """Return the candidates' rows from `_gather`, their purities, and their FEATURES with a last
        row for none.
        """
        ion, tolerance = scan.precursor, 1e-6 * tolerance_ppm
        assert ion and ion.center_mz
        half_mz = min(ion.isolation_width or self._usual_width_mz, WIDEST_WINDOW_MZ) / 2
        window = (ion.center_mz - half_mz, ion.center_mz + half_mz)
        readings = _gather(scan, surveys, parent, window, tolerance)
        mass, charge = readings[:, :1], readings[:, 1:2]
        rows = np.minimum(mass[:, 0] / ROW_STEP_DA, self._patterns.apex.shape[1] - 1).astype(int)
        # The first column is the place below the monoisotopic peak, where the model expects nothing.
        model, shift = (
            np.c_[np.full(len(rows), first), table[0, rows]]
            for first, table in ((0.0, self._patterns.height), (-1.003, self._patterns.shift_da))
        )
        shift[:, 1:] -= shift[:, 1:2] * (shift[:, 1:2] < 0.5)
        places = (mass + shift) / charge + scan.polarity * PROTON_DA
        seen = [
            _ladders(mz, intensity, places, 1.3 * tolerance) * ((model > 0.02) | (shift < 0))
            for mz, intensity, _ in surveys
        ]

        near = slice(parent, parent + 2)
        inside = (places > window[0]) & (places < window[1]) & (model > 0)
        totals = [intensity[(mz > window[0]) & (mz < window[1])].sum() for mz, intensity, _ in surveys[near]]
        purity = np.minimum((sum(seen[near]) * inside).sum(1) / max(sum(totals), 1e-300), 1.0)
        summed = np.sum(seen, 0)
        cosine = (summed * model).sum(1) / np.maximum(
            np.linalg.norm(summed, axis=1) * np.linalg.norm(model, axis=1), 1e-300
        )
        selected_mz = ion.mz or ion.center_mz
        on_selected = (np.abs(places / selected_mz - 1) < 2 * tolerance) & (model > 0)
        columns = (
            readings[:, 2].clip(0, 1),
            readings[:, 3].clip(0, 1),
            np.log(purity + 0.05),
            on_selected.any(1),
            on_selected[:, 1] & (charge[:, 0] == ion.charge),
            (charge[:, 0] != ion.charge) & bool(ion.charge),
            np.sqrt(np.maximum(1 - cosine, 0)),
            (summed[:, 1] == 0) & (model[:, 1] > 0.3),
            np.log1p(self._pairs(scan, mass[:, 0])),
            charge[:, 0] == 1,
            np.zeros(len(rows)),
        )
        return readings, purity, np.r_[np.column_stack(columns), np.eye(len(FEATURES))[-1:]]

    @staticmethod
    def _pairs(scan: Scan, mass: Floats) -> Floats:
        mz, intensity = centroids(scan, PeakSettings(signal_to_noise=0))
        mz = np.sort(mz[np.argsort(intensity)[-COMPLEMENT_PEAKS:]])
        sums = mass + 2 * scan.polarity * PROTON_DA
        if scan.analyzer != "ion_trap":
            return _complements(mz, sums, 0.02)
        # At unit resolution pairs arise by chance, so those at a meaningless sum are taken off.
        return np.maximum(_complements(mz, sums, 0.4) - _complements(mz, sums + 5, 0.4), 0) / 4

    def refine(
        self, scan: Scan, surveys: Sequence[SurveyScan], parent: int, tolerance_ppm: float
    ) -> Refinement:
        """`surveys[parent]` is the survey scan before `scan`, or the first after it if there was none."""
        if not (scan.precursor and scan.precursor.center_mz and scan.precursor.center_mz > 1):
            return Refinement(note="the precursor's m/z is not recorded")
        if not surveys:
            return Refinement(note="there is no survey scan that resolves isotopes")
        readings, purity, features = self.evidence(scan, surveys, parent, tolerance_ppm)
        odds = np.exp(features @ self.weights)
        candidates = [
            Candidate(
                float(readings[at, 0]), int(readings[at, 1]), float(odds[at] / odds.sum()), float(purity[at])
            )
            for at in range(len(readings))
        ]
        is_species = (readings[:, 2] > 0.5) & (purity >= SPECIES_SHARE)
        if not (readings[:, 2:4].any() or scan.precursor.charge):
            return Refinement(note="no envelope lies in the isolation window, and no charge is recorded")
        order = np.argsort(-odds[:-1], kind="stable").tolist()
        listed = [
            at
            for at in order[1:]
            if candidates[at].probability >= LISTED_PROBABILITY
            or (is_species[at] and purity[at] >= LISTED_SHARE)
        ]
        return Refinement(
            tuple(candidates[at] for at in order[:1] + listed),
            tuple(candidates[at] for at in order if is_species[at]),
        )
