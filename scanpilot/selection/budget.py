"""Fitting the work to the time left. A kernel cannot be interrupted, so the cuts are made beforehand.

Costs are in microseconds, as `scanpilot bench` finds them on a 2.6 GHz server core with cold caches. The
service measures how its own computer compares, and scales the time left by that.
"""

from typing import NamedTuple

from scanpilot.method import DetectorSettings

FIXED_US = 450.0
POINT_US = 0.025
# For each peak, charge and model.
SOLVER_US = {"evidence": 0.06, "classic": 0.35, "tact": 0.03}
SLOW_CHARGE_METHOD_US = 4.0
# For each peak: tracking and rating what is found.
PEAK_US = 0.12
# The rest of the time left is a margin for the operating system.
USABLE_SHARE = 0.8
# Optional stages are dropped before a scan is cut below the first count of peaks. The second is the minimum.
FAIR_PEAKS, LEAST_PEAKS = 1500, 300
NO_LIMIT = 2**62


class Cost(NamedTuple):
    fixed_us: float
    peak_us: float


# For each slot. The more crowded a scan, the more peaks lie around each precursor.
PLACEMENT, FOURIER = Cost(4.0, 0.0028), Cost(4.0, 0.0004)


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


class Work(NamedTuple):
    """What must be done before a survey scan's answer can leave."""

    peak_us: float  # see `peak_cost_us`
    points: int
    slots: int

    def _cost(self, plan: Plan) -> Cost:
        stages = [
            cost for cost, is_done in ((PLACEMENT, plan.place_windows), (FOURIER, plan.fourier)) if is_done
        ]
        return Cost(
            FIXED_US + POINT_US * self.points + self.slots * sum(cost.fixed_us for cost in stages),
            self.peak_us + self.slots * sum(cost.peak_us for cost in stages),
        )

    def expected_ms(self, plan: Plan, peaks: int) -> float:
        fixed_us, peak_us = self._cost(plan)
        return (fixed_us + peaks * peak_us) / 1e3

    def plan(self, time_left_ms: float | None) -> Plan:
        """Cap the peaks first, then drop window placement, then the Fourier check."""
        if time_left_ms is None:
            return Plan()
        for plan in (Plan(), Plan(place_windows=False), Plan(place_windows=False, fourier=False)):
            fixed_us, peak_us = self._cost(plan)
            peaks = (1e3 * time_left_ms * USABLE_SHARE - fixed_us) / peak_us
            if peaks >= min(self.points, FAIR_PEAKS):
                break
        return plan._replace(max_peaks=max(int(peaks), LEAST_PEAKS))
