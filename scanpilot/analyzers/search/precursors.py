"""The precursors to try for a scan: every envelope of its window, and what the scan itself records."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.precursor.correction import WIDEST_WINDOW_MZ
from scanpilot.analyzers.precursor.neighbours import Surrounded
from scanpilot.analyzers.precursor.purity import (
    EDGE_MZ,
    MAX_NEIGHBOURS,
    Isotopes,
    Peaks,
    mark_own,
    passing,
    surroundings,
)
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.jit.kernels import kernel
from scanpilot.scan import ISOTOPE_STEP_DA, PROTON_DA, Floats, Precursor

MAX_PRECURSORS = 8
# A window lets some through beyond its stated edges, and MS2 scans see what is faint in a survey.
WINDOW_MARGIN_MZ = 0.4
# An envelope whose monoisotopic peak lies further below a window has no isotope left to put in it.
ENVELOPE_SPAN_MZ = 2.5
# Added to each share, since a share of nothing still identifies now and then.
SHARE_FLOOR = 0.03
MIN_PRIOR = 0.002
# The survey is trusted over a recorded precursor's other isotopes once it is this sure of it.
CONFIRMED = 0.9
# The probability that an unconfirmed precursor was recorded this many isotopes too high.
ISOTOPE_ERRORS = {0: 0.5, 1: 0.1, 2: 0.02}
# Any other error is rarer, but must still pass MIN_PRIOR at either of the usual charges.
RARE_ISOTOPE_ERROR = 0.012

ChargeOdds = Callable[[], dict[int, float]]


@dataclass(slots=True)
class PrecursorIon:
    """One reading of what was isolated."""

    mono_mass: float
    charge: int
    confidence: float = 0.0  # the detector's, at its best; 0 if no survey scan shows it
    purity: float = 0.0  # its share of the window
    surveys: float = 0.0  # the share of the survey scans that show it
    recorded: float = 0.0  # how likely the scan's own precursor makes it
    weight: float = 0.0  # of the measurements in `mono_mass`

    @property
    def prior(self) -> float:
        return self.confidence * (self.purity + SHARE_FLOOR) + self.recorded / 2


class _Readings:
    """Precursors, of which those that agree in mass and charge are one."""

    def __init__(self, tolerance: Tolerance) -> None:
        self.ions: list[PrecursorIon] = []
        self._tolerance = tolerance
        self._by_whole_mass: dict[tuple[int, int], list[PrecursorIon]] = {}  # and by charge

    def _known(self, mono_mass: float, charge: int) -> PrecursorIon | None:
        within_da = self._tolerance.at(mono_mass)
        for whole_mass in range(int(mono_mass - within_da), int(mono_mass + within_da) + 1):
            for ion in self._by_whole_mass.get((whole_mass, charge), ()):
                if abs(ion.mono_mass - mono_mass) <= within_da:
                    return ion
        return None

    def of(self, mono_mass: float, charge: int, weight: float = 0.0) -> PrecursorIon:
        if ion := self._known(mono_mass, charge):
            if weight:
                ion.weight += weight
                ion.mono_mass += (mono_mass - ion.mono_mass) * weight / ion.weight
            return ion
        self.ions.append(PrecursorIon(mono_mass, charge, weight=weight))
        self._by_whole_mass.setdefault((int(mono_mass), charge), []).append(self.ions[-1])
        return self.ions[-1]


class _Doubts(NamedTuple):
    """What the detector made of each envelope."""

    mono_mass: Floats
    confidence: Floats
    runner_up_mass: Floats
    runner_up_confidence: Floats


@kernel
def _envelopes_in(
    peaks: Peaks, isotopes: Isotopes, doubts: _Doubts, tolerance: Tolerance, center_mz: float, width_mz: float
) -> Floats:
    """Return the mass, charge, confidence, purity and intensity of each reading in a window."""
    rows, count = np.empty((2 * len(isotopes.charge), 5)), 0
    span_mz = width_mz / 2 + EDGE_MZ
    near = surroundings(peaks, center_mz, span_mz, np.empty(MAX_NEIGHBOURS))
    for at, mono_mz in enumerate(isotopes.mono_mz):
        if not -ENVELOPE_SPAN_MZ < mono_mz - (center_mz - width_mz / 2) < width_mz:
            continue
        mark_own(near, isotopes, at, tolerance)
        _, purity = passing(near, center_mz, width_mz, 0.0)
        for mass, confidence in (
            (doubts.mono_mass[at], doubts.confidence[at]),
            (doubts.runner_up_mass[at], doubts.runner_up_confidence[at]),
        ):
            if purity > 0 and confidence > 0:
                values = (mass, float(isotopes.charge[at]), confidence, purity, isotopes.intensity[at])
                for column, value in enumerate(values):
                    rows[count, column] = value
                count += 1
    return rows[:count]


def _add_envelopes(readings: _Readings, around: Surrounded, center_mz: float, width_mz: float) -> None:
    tolerance = Tolerance.of_ppm(around.tolerance_ppm)
    nearest = around.surveys[max(around.parent - 1, 0) : around.parent + 2]
    for survey in nearest:
        found, peaks = survey.found, Peaks(survey.mz, survey.intensity)
        doubts = _Doubts(found.mono_mass, found.confidence, found.runner_up_mass, found.runner_up_confidence)
        rows = _envelopes_in(peaks, Isotopes.of(found), doubts, tolerance, center_mz, width_mz)
        for mass, charge, confidence, purity, intensity in rows.tolist():
            ion = readings.of(mass, int(charge), confidence * intensity)
            ion.confidence = max(ion.confidence, confidence)
            ion.purity += purity / len(nearest)
            ion.surveys += 1 / len(nearest)


def _holds(ion: PrecursorIon, mz: float, proton_da: float) -> bool:
    isotope = ((mz - proton_da) * ion.charge - ion.mono_mass) / ISOTOPE_STEP_DA
    return -0.5 < isotope < 4.5 and abs(isotope - round(isotope)) < 0.03


def _add_recorded(
    readings: _Readings, recorded: Precursor, proton_da: float, charge_odds: ChargeOdds, errors: Sequence[int]
) -> None:
    mz = recorded.mz or recorded.isolation_mz or 0.0
    if stated := (recorded.charge,) if recorded.charge else recorded.possible_charges:
        charges = {abs(charge): 1 / len(stated) for charge in stated}
    elif holders := [
        ion for ion in readings.ions if ion.confidence > CONFIRMED and _holds(ion, mz, proton_da)
    ]:
        for ion in holders:
            ion.recorded = ISOTOPE_ERRORS[0]
        return
    else:
        charges = charge_odds()
    for charge, probability in charges.items():
        for isotopes in errors:
            share = ISOTOPE_ERRORS.get(isotopes, RARE_ISOTOPE_ERROR)
            ion = readings.of((mz - proton_da) * charge - isotopes * ISOTOPE_STEP_DA, charge)
            ion.recorded = max(ion.recorded, probability * share)
            if ion.confidence > CONFIRMED:
                break


def precursor_ions(
    around: Surrounded, usual_width_mz: float, charge_odds: ChargeOdds, isotope_errors: tuple[int, ...]
) -> list[PrecursorIon]:
    """Return the likeliest precursors, best first.

    `charge_odds` is asked only where neither the scan nor the survey gives a charge.
    """
    scan = around.scan
    readings = _Readings(Tolerance.of_ppm(1.5 * around.tolerance_ppm))
    errors = sorted(
        range(isotope_errors[0], isotope_errors[1] + 1), key=lambda error: (error < 0, abs(error))
    )
    windows = set()
    for recorded in scan.precursors:
        if recorded.center_mz and recorded.center_mz > 1:
            width_mz = min(recorded.isolation_width or usual_width_mz, WIDEST_WINDOW_MZ) + WINDOW_MARGIN_MZ
            # Several ions of one window must not multiply its envelopes' shares.
            if (window := (float(recorded.center_mz), width_mz)) not in windows:
                windows.add(window)
                _add_envelopes(readings, around, *window)
            _add_recorded(readings, recorded, scan.polarity * PROTON_DA, charge_odds, errors)
    likely = [ion for ion in readings.ions if ion.prior >= MIN_PRIOR and ion.mono_mass > 0]
    return sorted(likely, key=lambda ion: -ion.prior)[: max(MAX_PRECURSORS, 2 * len(errors))]
