"""Whether a computer keeps up with a load, and the greatest load that it keeps up with."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from scanpilot.simulator.bench.loads import Load

Figures = dict[str, Any]

MOST_CUT, MOST_LATE, LEAST_SEARCHED = 0.05, 0.01, 0.99
# With fewer survey scans, one alone is over 5% of them, so a verdict says little.
TELLING_SURVEYS = 20
# A sweep goes by factors of two, at most this far from where it starts, and then halves the last step twice.
MOST_DOUBLINGS, REFINEMENTS = 7, 2
FEWEST_PEAKS, MOST_PEAKS = 250, 100_000
# With fewer survey scans a second, a short step would have too few to judge by.
LEAST_SWEPT_RATE = 10.0


def shortfalls(figures: Figures) -> list[str]:
    """Say each way in which the service did not keep up."""
    surveys, found = max(figures["survey_scans"], 1), []
    late_share = (figures["late"] + figures["superseded"]) / surveys
    if figures["lost"] or figures["journal_dropped"]:
        found.append("scans were lost")
    if figures["faults"]:
        found.append("the service had faults")
    if late_share > MOST_LATE:
        found.append(f"{late_share:.0%} of the answers were late or skipped")
    # A run's first scan may be cut for want of an earlier one to plan by.
    if figures["cut"] > max(MOST_CUT * surveys, 1):
        found.append(f"{figures['cut'] / surveys:.0%} of the survey scans were cut")
    if (searched := figures["searched_share"]) is not None and searched < LEAST_SEARCHED:
        found.append(f"only {math.floor(100 * searched)}% of the MS2 scans were searched in time")
    return found


def verdict(figures: Figures, load_name: str | None) -> str:
    load = (
        f"{figures['surveys_per_s']:g} survey scans a second of {figures['survey_peaks']:,} peaks, "
        f"and {figures['ms2_per_s']:g} MS2 scans"
    )
    load = f"the load '{load_name}' ({load})" if load_name else load
    if found := shortfalls(figures):
        return f"This computer is not fit for {load}: {', and '.join(found)}."
    sentence = f"This computer is fit for {load}: it keeps the budget of {figures['budget_ms']:g} ms."
    if figures["survey_scans"] < TELLING_SURVEYS:
        sentence += f" That rests on only {figures['survey_scans']} survey scans: measure for longer."
    return sentence


class Step(NamedTuple):
    """One load that a sweep tried."""

    varied: str  # "peaks" or "rate"
    surveys_per_s: float
    ms2_per_s: float
    survey_peaks: int
    p50_ms: float | None
    shortfalls: list[str]


class Sweep:
    """`measure` gives the figures of a short run under a load."""

    def __init__(self, measure: Callable[[Load], Figures]) -> None:
        self._measure = measure
        self.steps: list[Step] = []

    def run(self, load: Load, survey_peaks: int) -> Figures:
        by_peaks = load._replace(surveys_per_s=max(load.surveys_per_s, LEAST_SWEPT_RATE))
        self._close_in("peaks", lambda factor: by_peaks._replace(survey_peaks=round(factor * survey_peaks)))
        self._close_in(
            "rate",
            lambda factor: load._replace(
                surveys_per_s=round(factor * load.surveys_per_s, 1),
                ms2_per_s=round(factor * load.ms2_per_s, 1),
            ),
        )
        return self._figures()

    def _is_kept(self, varied: str, load: Load) -> bool:
        figures = self._measure(load)
        if shortfalls(figures):
            figures = self._measure(load)  # in a short run, a single stall is over the limit
        found = shortfalls(figures)
        rates = figures["surveys_per_s"], figures["ms2_per_s"]
        self.steps.append(Step(varied, *rates, figures["survey_peaks"], figures["latency_ms"]["p50"], found))
        return not found

    def _close_in(self, varied: str, scaled: Callable[[float], Load]) -> None:
        kept, missed, factor = 0.0, math.inf, 1.0
        for _ in range(MOST_DOUBLINGS + 1):
            load = scaled(factor)
            if factor != 1 and not (
                load.surveys_per_s >= 1 and FEWEST_PEAKS <= (load.survey_peaks or FEWEST_PEAKS) <= MOST_PEAKS
            ):
                return
            kept, missed = (factor, missed) if self._is_kept(varied, load) else (kept, factor)
            if kept and missed < math.inf:
                break
            factor = 2 * kept if kept else missed / 2
        else:
            return
        for _ in range(REFINEMENTS):
            factor = math.sqrt(kept * missed)
            kept, missed = (factor, missed) if self._is_kept(varied, scaled(factor)) else (kept, factor)

    def _greatest(self, varied: str) -> Step | None:
        kept = [step for step in self.steps if step.varied == varied and not step.shortfalls]
        return max(kept, key=lambda step: (step.survey_peaks, step.surveys_per_s), default=None)

    def _figures(self) -> Figures:
        by_peaks, by_rate = self._greatest("peaks"), self._greatest("rate")
        return {
            "most_survey_peaks": by_peaks and by_peaks.survey_peaks,
            "most_surveys_per_s": by_rate and by_rate.surveys_per_s,
            "most_ms2_per_s": by_rate and by_rate.ms2_per_s,
            "steps": [step._asdict() for step in self.steps],
        }


def limits_in_words(sweep: Figures) -> str:
    def bound(varied: str) -> str:
        has_failed = any(step["shortfalls"] for step in sweep["steps"] if step["varied"] == varied)
        return "up to" if has_failed else "at least"

    peaks, rate = sweep["most_survey_peaks"], sweep["most_surveys_per_s"]
    swept_rate = sweep["steps"][0]["surveys_per_s"]
    by_peaks = f"{bound('peaks')} {peaks:,} peaks" if peaks else "no number of peaks that was tried"
    by_rate = (
        f"{bound('rate')} {rate:g} survey and {sweep['most_ms2_per_s']:,.0f} MS2 scans a second"
        if rate
        else "no rate that was tried"
    )
    return (
        f"At {swept_rate:g} survey scans a second, it keeps the budget with {by_peaks}. "
        f"With the load's own peaks, it keeps it at {by_rate}."
    )
