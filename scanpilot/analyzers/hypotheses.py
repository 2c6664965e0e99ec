"""The masses and charges that an MS2 scan's precursor may have."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel
from scanpilot.analyzers.envelopes import (
    BASE_MZ,
    CHARGE,
    CONFIDENCE,
    INTENSITY,
    MONO_MASS,
    PEAK_COUNT,
    RUNNER_UP_CONFIDENCE,
    RUNNER_UP_MASS,
    Envelopes,
    table_of,
)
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
        if self.weight:
            self.mono_mass += (mono_mass - self.mono_mass) * weight / self.weight


@kernel
def _detections(found: Floats, polarity: int, low_mz: float, high_mz: float) -> Floats:
    """List the envelopes that reach into a window, each followed by its runner-up if it has one.

    A row holds the monoisotopic mass, the charge, the confidence and the intensity.
    """
    listed, count = np.empty((2 * found.shape[1], 4)), 0
    for at in range(found.shape[1]):
        charge = found[CHARGE, at]
        mono_mz = found[MONO_MASS, at] / charge + polarity * PROTON_DA
        last_mz = max(mono_mz, found[BASE_MZ, at]) + (found[PEAK_COUNT, at] - 1) / charge
        if mono_mz >= high_mz or last_mz <= low_mz:
            continue
        for mass_row, confidence_row in ((MONO_MASS, CONFIDENCE), (RUNNER_UP_MASS, RUNNER_UP_CONFIDENCE)):
            if found[confidence_row, at]:
                listed[count, 0] = found[mass_row, at]
                listed[count, 1] = charge
                listed[count, 2] = found[confidence_row, at]
                listed[count, 3] = found[INTENSITY, at]
                count += 1
    return listed[:count]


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
        found = survey.found
        detections = _detections(table_of(found), found.polarity, float(window.low_mz), float(window.high_mz))
        for mass, charge, confidence, intensity in detections.tolist():
            hypothesis = find_or_add(mass, int(charge))
            hypothesis.measure(mass, confidence * intensity)
            if at == parent:
                hypothesis.parent_confidence += confidence
            else:
                hypothesis.other_confidence += confidence / (len(surveys) - 1)
    for mass, charge in _recorded(scan):
        find_or_add(mass, charge)
    return [hypothesis for hypothesis in hypotheses if hypothesis.mono_mass > 0]
