"""What is assumed of each kind of mass analyzer."""

from typing import NamedTuple

from scanpilot.analyzers.compiled import kernel
from scanpilot.method import DetectorSettings, Method
from scanpilot.scan import ISOTOPE_STEP_DA, Analyzer, Floats

REFERENCE_MZ = 400.0


class Optics(NamedTuple):
    resolution: float  # at m/z 400
    width_half_powers: int  # peak width grows as m/z to half this power
    tolerance_ppm: float  # between two measurements of one mass


OPTICS: dict[Analyzer, Optics] = {
    "orbitrap": Optics(60_000, 3, 10),
    "fticr": Optics(60_000, 4, 10),
    "tof": Optics(20_000, 2, 30),
    # A zoom scan. Ordinary ion-trap scans do not resolve the isotopes of charge 2 and up.
    "ion_trap": Optics(2_500, 0, 200),
}


def analyzer_in_force(settings: DetectorSettings, reported: Analyzer | None) -> Analyzer:
    return (reported or "orbitrap") if settings.analyzer == "auto" else settings.analyzer


def width_factor(analyzer: Analyzer, resolution: float | None) -> float:
    """Return the factor that, times the analyzer's power of m/z, gives a peak's width at half height."""
    optics = OPTICS[analyzer]
    return float(REFERENCE_MZ ** (1 - optics.width_half_powers / 2) / (resolution or optics.resolution))


def tolerance_ppm(method: Method, reported: Analyzer | None) -> float:
    return float(
        method.tracking.tolerance_ppm or OPTICS[analyzer_in_force(method.detector, reported)].tolerance_ppm
    )


def resolves_isotopes(settings: DetectorSettings, reported: Analyzer | None, mz: Floats) -> bool:
    """Tell whether a survey scan's centroids can show the isotopes of a multiply charged ion.

    Where nothing names the analyzer, the peaks tell: at unit resolution none lie close together,
    and their gaps are not exactly those of isotopes.
    """
    if reported or settings.analyzer != "auto":
        return analyzer_in_force(settings, reported) != "ion_trap" or settings.resolution is not None
    return not _is_unit_resolution(mz)


@kernel
def _is_unit_resolution(mz: Floats) -> bool:
    neighbours = close = exact = 0
    for i in range(1, len(mz)):
        gap = mz[i] - mz[i - 1]
        neighbours += gap < 1.5
        close += gap < 0.2
        exact += (
            min(abs(gap - ISOTOPE_STEP_DA), abs(gap - ISOTOPE_STEP_DA / 2), abs(gap - ISOTOPE_STEP_DA / 3))
            < 0.005
        )
    return neighbours >= 50 and close < 0.02 * neighbours and exact < 0.15 * neighbours
