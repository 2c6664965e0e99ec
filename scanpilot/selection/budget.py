"""Fitting the work to the time left. A kernel cannot be interrupted, so the cuts are made beforehand.

Costs are in microseconds, rounded up from a 2.6 GHz server core. The caller allows for a slower one.
"""

from collections.abc import Collection
from typing import NamedTuple

from scanpilot.method import DetectorSettings

FIXED_US = 400.0
POINT_US = 0.02
# For each peak, charge and model.
SOLVER_US = {"evidence": 0.05, "classic": 0.35, "tact": 0.03}
SLOW_CHARGE_METHOD_US = 4.0
# For each peak: sorting, tracking and rating what is found; and trying other windows for it.
PEAK_US, PLACEMENT_US = 0.15, 0.1
FOURIER_US = 400.0
# The rest of the time left is a margin for the operating system.
USABLE_SHARE = 0.6
# Optional stages are dropped before a scan is cut below the first count of peaks. The second is the minimum.
FAIR_PEAKS, LEAST_PEAKS = 1500, 300
NO_LIMIT = 2**62


class Plan(NamedTuple):
    max_peaks: int = NO_LIMIT
    place_windows: bool = True
    fourier: bool = True

    def cuts(self, was_capped: bool) -> list[str]:
        """Name the work that was left out."""
        cuts = ["peaks"] if was_capped else []
        if not self.place_windows:
            cuts.append("window_placement")
        if not self.fourier:
            cuts.append("fourier")
        return cuts


def peak_cost_us(settings: DetectorSettings) -> float:
    models = len(settings.variants) + (1 if settings.plain_model else 0)
    charges = settings.max_charge - settings.min_charge + 1
    cost_us = PEAK_US + SOLVER_US[settings.solver] * charges * (2 * models - 1)
    if settings.solver == "classic" and settings.charge_method != "quick":
        cost_us += SLOW_CHARGE_METHOD_US
    return cost_us


def cost_ms(settings: DetectorSettings, points: int, peaks: int, cuts: Collection[str] = ()) -> float:
    peak_us = peak_cost_us(settings) + (0.0 if "window_placement" in cuts else PLACEMENT_US)
    fourier_us = 0.0 if "fourier" in cuts else FOURIER_US
    return (FIXED_US + fourier_us + POINT_US * points + peaks * peak_us) / 1e3


def plan(peak_us: float, points: int, time_left_ms: float | None) -> Plan:
    """Cap the peaks first, then drop window placement, then the Fourier check. See `peak_cost_us`."""
    if time_left_ms is None:
        return Plan()
    spare_us = 1e3 * time_left_ms * USABLE_SHARE - FIXED_US - POINT_US * points
    for place_windows, fourier in ((True, True), (False, True), (False, False)):
        for_peaks_us = spare_us - (FOURIER_US if fourier else 0.0)
        peaks = for_peaks_us / (peak_us + (PLACEMENT_US if place_windows else 0.0))
        if peaks >= min(points, FAIR_PEAKS):
            break
    return Plan(max(int(peaks), LEAST_PEAKS), place_windows, fourier)
