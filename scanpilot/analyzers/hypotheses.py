"""The masses and charges that an MS2 scan's precursor may have."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.envelopes import Envelopes
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.scan import ISOTOPE_STEP_DA, PROTON_DA, Floats, Scan

GUESSED_CHARGES = (2, 3)
# Masses from different scans are one hypothesis within this many tolerances.
SAME_MASS_TOLERANCES = 1.5
# A recorded m/z may be that of the next isotope, or of one more for each of this many Da, up to a limit.
DA_PER_ISOTOPE, MAX_FURTHER_ISOTOPES = 1800, 12


class DetectedSurvey(NamedTuple):
    """A survey scan's centroids, and the envelopes among them."""

    mz: Floats
    intensity: Floats
    found: Envelopes
    spectrum_index: int | None = None
    scan_number: int | None = None


class IsolationWindow(NamedTuple):
    low_mz: float
    high_mz: float

    @property
    def width_mz(self) -> float:
        """Rounded, so that windows of one stated width fall on one side of a limit."""
        return round(self.high_mz - self.low_mz, 3)


@dataclass(slots=True)
class Hypothesis:
    mono_mass: float
    charge: int
    parent_confidence: float = 0.0  # the detector's, in the parent scan
    other_confidence: float = 0.0  # its mean over the other survey scans
    weight: float = 0.0  # of the detections whose mean `mono_mass` is

    @property
    def is_detected(self) -> bool:
        return bool(self.parent_confidence or self.other_confidence)

    def measure(self, mono_mass: float, weight: float) -> None:
        self.weight += weight
        self.mono_mass += (mono_mass - self.mono_mass) * weight / self.weight


class Detection(NamedTuple):
    mono_mass: float
    charge: int
    confidence: float
    intensity: float


def _detections(found: Envelopes, window: IsolationWindow) -> Iterator[Detection]:
    """Yield the envelopes that reach into a window, each followed by its runner-up if it has one."""
    last_mz = np.maximum(found.mono_mz, found.base_mz) + (found.peak_count - 1) / found.charge
    for at in np.flatnonzero((found.mono_mz < window.high_mz) & (last_mz > window.low_mz)).tolist():
        charge, intensity = int(found.charge[at]), found.intensity[at]
        if found.confidence[at]:
            yield Detection(found.mono_mass[at], charge, found.confidence[at], intensity)
        if found.runner_up_confidence[at]:
            yield Detection(found.runner_up_mass[at], charge, found.runner_up_confidence[at], intensity)


def _recorded(scan: Scan) -> Iterator[tuple[float, int]]:
    """Yield each mass and charge of which the recorded ion may be an isotope."""
    ion = scan.precursor
    if not ion or not (selected_mz := ion.mz or ion.isolation_mz):
        return
    charges = (ion.charge,) if ion.charge else ion.possible_charges or GUESSED_CHARGES
    for charge in charges:
        mass = (selected_mz - scan.polarity * PROTON_DA) * charge
        for isotope in range(2 + min(int(mass / DA_PER_ISOTOPE), MAX_FURTHER_ISOTOPES)):
            yield mass - isotope * ISOTOPE_STEP_DA, charge


def gather(
    scan: Scan, surveys: Sequence[DetectedSurvey], parent: int, window: IsolationWindow, tolerance: Tolerance
) -> list[Hypothesis]:
    """Return the distinct hypotheses: first what the detector found, then what the file recorded."""
    hypotheses: list[Hypothesis] = []
    same_mass = tolerance.widened(SAME_MASS_TOLERANCES)

    def find_or_add(mass: float, charge: int) -> Hypothesis:
        reach_da = same_mass.at(mass)
        for known in hypotheses:
            if known.charge == charge and abs(known.mono_mass - mass) < reach_da:
                return known
        hypotheses.append(Hypothesis(mass, charge))
        return hypotheses[-1]

    for at, survey in enumerate(surveys):
        for seen in _detections(survey.found, window):
            hypothesis = find_or_add(seen.mono_mass, seen.charge)
            hypothesis.measure(seen.mono_mass, seen.confidence * seen.intensity)
            if at == parent:
                hypothesis.parent_confidence += seen.confidence
            else:
                hypothesis.other_confidence += seen.confidence / (len(surveys) - 1)
    for mass, charge in _recorded(scan):
        find_or_add(mass, charge)
    return [hypothesis for hypothesis in hypotheses if hypothesis.mono_mass > 0]
