"""Judging an injection, step by step, against the earlier sound ones. Live and afterwards it is the same."""

import math
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from scanpilot.method import Method
from scanpilot.method.quality import QualitySettings
from scanpilot.report.quality.comparing import Comparison, Reference
from scanpilot.report.quality.trace import STEP_S, Trace

# A limit must be broken in this many steps in a row.
STEPS_IN_A_ROW = 2
# A run that lasts under this share of the usual time was aborted.
LEAST_LENGTH_SHARE = 0.8


class Finding(NamedTuple):
    check: str
    rt_s: float
    detail: str

    def in_words(self) -> str:
        return f"{self.detail} at {self.rt_s / 60:.1f} min"


def _broken_limits(found: Comparison, limits: QualitySettings) -> Iterator[tuple[str, str]]:
    if found.spray_out_s > limits.max_spray_out_s:
        yield "spray", f"the spray had been out for {found.spray_out_s:.0f} s"
    if found.signal_share < limits.min_signal_share:
        yield "signal", f"the signal was {found.signal_share:.0%} of the usual"
    elif found.envelope_share < limits.min_signal_share:
        yield "signal", f"the envelopes were {found.envelope_share:.0%} of the usual number"
    if found.matched_share < limits.min_matched_share:
        yield "sample", f"only {found.matched_share:.0%} of the tall features were the usual ones"
    if abs(found.mass_ppm) > limits.max_mass_shift_ppm:
        yield "mass", f"the masses were off by {found.mass_ppm:+.1f} ppm"
    if abs(found.retention_s) > limits.max_retention_shift_s:
        yield "retention", f"the retention times were off by {found.retention_s:+.0f} s"
    if found.width_ratio > limits.max_width_ratio:
        yield "width", f"the peaks were {found.width_ratio:.1f} times as wide as usual"
    if found.identified_share < limits.min_identified_share:
        yield "identified", f"the identified scans were {found.identified_share:.0%} of the usual number"
    if found.more_polymer_percent > limits.max_polymer_percent:
        yield (
            "polymer",
            f"a polymer's share of the signal was {found.more_polymer_percent:.0f} points above usual",
        )


def _median(values: Sequence[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return median(known) if known else math.nan


def avoids_earlier_peptides(method: Method) -> bool:
    """If so, each injection is meant to identify other peptides, and fewer."""
    library = method.library
    is_for_depth = (library.goal_in_force or library.mass_list) and library.mass_list_goal == "depth"
    return bool(is_for_depth or method.lists.exclude_runs or method.selection.one_range_per_run)


class Judge:
    """A finding stands for the rest of the run, even if the run recovers."""

    def __init__(self, method: Method, earlier: Sequence[Trace]) -> None:
        self._limits = method.quality
        if avoids_earlier_peptides(method) or not (method.search.fasta or method.library.fasta):
            self._limits = self._limits.model_copy(update={"min_identified_share": 0.0})
        self._references = [
            Reference(trace, method.library.max_drift_s, method.quality.max_retention_shift_s)
            for trace in earlier
        ]
        self._lengths_s = [float(np.ptp(trace.steps["end_s"])) for trace in earlier]
        self._judged_steps = 0
        self._in_a_row: dict[str, int] = {}
        self._comparisons: list[Comparison] = []
        self.findings: list[Finding] = []

    @property
    def overall(self) -> Comparison | None:
        """The median over the run."""
        return Comparison(*map(_median, zip(*self._comparisons, strict=True))) if self._comparisons else None

    @property
    def has_compared(self) -> bool:
        """A run that shares no time with the references' peptides has passed no check."""
        return any(
            math.isfinite(each.matched_share) or math.isfinite(each.signal_share)
            for each in self._comparisons
        )

    def catch_up(self, trace: Trace) -> None:
        for at_s in trace.steps["end_s"][self._judged_steps :].tolist():
            if each := [found for one in self._references if (found := one.compare(trace, at_s))]:
                self._comparisons.append(Comparison(*map(_median, zip(*each, strict=True))))
                self._note(dict(_broken_limits(self._comparisons[-1], self._limits)), at_s)
        self._judged_steps = len(trace.steps)

    def _note(self, broken: dict[str, str], at_s: float) -> None:
        self._in_a_row = {check: self._in_a_row.get(check, 0) + 1 for check in broken}
        known = {finding.check for finding in self.findings}
        self.findings += [
            Finding(check, at_s, detail)
            for check, detail in broken.items()
            if self._in_a_row[check] >= STEPS_IN_A_ROW and check not in known
        ]

    def check_length(self, trace: Trace) -> None:
        """Call this once the instrument has ended the run."""
        ends_s = trace.steps["end_s"] if len(trace.steps) else np.zeros(1)
        if self._lengths_s and np.ptp(ends_s) + STEP_S < LEAST_LENGTH_SHARE * median(self._lengths_s):
            self.findings.append(Finding("length", float(ends_s[-1]), "the run ended early"))
