"""Intact proteins: an identified one is excluded while it elutes, and a failure is retried another way."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from scanpilot.analyzers.tracking import Record
from scanpilot.method.triggers import OwnScan
from scanpilot.request import Request
from scanpilot.selection.candidates.verdicts import Verdict
from scanpilot.selection.context import Context
from scanpilot.selection.extension import Setup
from scanpilot.selection.handlers import Handler, Identification
from scanpilot.selection.priorities import Priority
from scanpilot.selection.state.attempts import AttemptEvent

REMEMBERED = 4096
# A charge state that has failed keeps this share of its gain, so that another goes first.
FAILED_CHARGE_SHARE = 0.2
# A feature shows a new peak once it has fallen below this share of its apex, and then grown by this factor.
VALLEY_SHARE, NEW_PEAK_GROWTH = 0.5, 2.0


@dataclass(slots=True)
class ElutionPeak:
    """The present peak of a feature that has been identified.

    An isomer or a deamidated form that follows closely is tracked as the same feature. Only the valley
    between their peaks tells them apart.
    """

    is_identified: bool = True
    apex: float | None = None
    valley: float = np.inf

    def is_over(self, track: Record) -> bool:
        """Take the feature's newest height, and tell whether another peak has begun."""
        # Charge states drop out of single scans, so a fall or a rise must show in two.
        lower, higher = sorted((float(track["intensity"]), float(track["previous_intensity"])))
        self.apex = float(track["apex_intensity"]) if self.apex is None else max(self.apex, lower)
        if higher < VALLEY_SHARE * self.apex:
            self.valley = min(self.valley, higher)
        return lower > NEW_PEAK_GROWTH * self.valley


@dataclass(slots=True)
class Searched:
    """Keyed by feature number, which belongs to one channel and ends with the feature's elution."""

    peaks: dict[int, ElutionPeak] = field(default_factory=dict)
    failed_charges: dict[int, list[int]] = field(default_factory=dict)


class ProteinRetries(Priority, Handler):
    state: Searched

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.state = Searched()
        activation = setup.method.identify.retry_activation
        self._retry = OwnScan(activation=activation) if activation and setup.limits.has(activation) else None

    @classmethod
    def is_wanted(cls, setup: Setup) -> bool:
        return bool(setup.method.identify.fasta)

    def unmet_settings(self) -> Iterable[str]:
        if (retry := self.setup.method.identify.retry_activation) and not self.setup.limits.has(retry):
            yield f"the instrument has no {retry}, so retry_activation has no effect"

    def on_identification(self, event: Identification) -> Iterable[Request]:
        request, state, channels = event.of.request, self.state, self.setup.memory.channels
        if event.annotation.source != "identify" or not request:
            return ()
        if event.annotation.accepted:
            channels.tell(event.of.attempts, AttemptEvent.IDENTIFIED)
            state.peaks.setdefault(request.peptide, ElutionPeak()).is_identified = True
        else:
            failed_charges = state.failed_charges.setdefault(request.peptide, [])
            failed_charges.append(request.charge or 0)
            if len(failed_charges) < self.setup.method.smart.max_tries:
                channels.tell(event.of.attempts, AttemptEvent.TO_RETRY)
        for by_feature in (state.peaks, state.failed_charges):
            if len(by_feature) > REMEMBERED:
                del by_feature[next(iter(by_feature))]
        return ()

    def apply(self, context: Context) -> None:
        table, traces = context.table, context.traces
        features = table["feature"].tolist()
        for feature, row in dict(zip(features, traces.row[: len(table)].tolist(), strict=True)).items():
            if feature in self.state.peaks:
                self._follow_peak(feature, traces.tracks[row], traces.states[row])
        shares = np.ones(len(table))
        for at, feature in enumerate(features):
            if failed_charges := self.state.failed_charges.get(feature):
                shares[at] = FAILED_CHARGE_SHARE ** failed_charges.count(table["known_charge"][at])
                table["taken_as"][at] = Verdict.RETRY
                if self._retry:
                    context.fragment_by(at, self._retry)
        context.weigh(shares, Verdict.DONE)

    def _follow_peak(self, feature: int, track: Record, state: Record) -> None:
        if self.state.peaks[feature].is_over(track):
            # The attempts so far were at another molecule.
            self.state.peaks[feature] = ElutionPeak(is_identified=False, apex=0.0)
            self.state.failed_charges.pop(feature, None)
            state["attempts_this_peak"] = 0
            state["best_probability"] = state["best_intensity"] = 0.0
            state["identified"] = False
        elif self.state.peaks[feature].is_identified:
            state["identified"] = True
