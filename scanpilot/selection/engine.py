"""The engine: detect, track, choose, answer."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.channels import ByChannel
from scanpilot.analyzers.detector import Detector
from scanpilot.analyzers.instruments import resolves_isotopes, tolerance_ppm
from scanpilot.analyzers.peaks import capped_centroids
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.method import Method
from scanpilot.request import Answer, Request
from scanpilot.scan import Ints, Scan
from scanpilot.selection import budget
from scanpilot.selection.crosscheck import CrossCheck, SecondOpinion
from scanpilot.selection.elution import FWHM_PER_SD, Elution
from scanpilot.selection.feedback import Feedback
from scanpilot.selection.ledger import Ledger
from scanpilot.selection.limits import NO_LIMITS, InstrumentLimits
from scanpilot.selection.plugin import Plugin, load_scorer
from scanpilot.selection.ranking import Filters, fill_slots, shortlist, write_records
from scanpilot.selection.requests import Choice, RequestWriter
from scanpilot.selection.smart import Smart
from scanpilot.selection.strategy import Rating, Strategy, Survey
from scanpilot.selection.targets import Matcher, Matches, TargetLists
from scanpilot.selection.topn import TopN
from scanpilot.selection.unresolved import UNIT_RESOLUTION_PPM, as_envelopes
from scanpilot.selection.verdicts import CANDIDATE, CandidateRecords

# The Fourier check covers this many candidates beyond the slots, to replace those that it marks down.
RESERVES = 4
MAX_SLOTS = 1000
# Peptide numbers of different channels differ by multiples of this.
CHANNEL_STRIDE = 10**9


class Analysis(NamedTuple):
    """An answer, with what only the journal needs."""

    answer: Answer
    candidates: CandidateRecords
    faults: list[str]


@dataclass(slots=True)
class ChannelState:
    number: int
    elution: Elution
    strategy: Strategy
    tolerance_ppm: float
    instrument_slots: int | None = None  # the MS2 scans that followed its last survey scan


class Engine:
    """Chooses precursors for one run. The same scans and times left always give the same answers."""

    def __init__(
        self, method: Method, lists: TargetLists | None = None, limits: InstrumentLimits = NO_LIMITS
    ) -> None:
        self.method, self.ledger, self._limits = method, Ledger(), limits
        self._detector, self._cross_check = Detector(method.detector), CrossCheck(method.detector)
        self._filters = Filters(method, self._detector.variant_names, (limits.min_mz, limits.max_mz))
        self.writer = RequestWriter(method, lists.labels if lists else [])
        self.feedback = Feedback(method.smart.max_tries)
        self.matcher = Matcher(lists, method.lists) if lists else None
        strategy = method.selection.strategy
        self._new_scorer = load_scorer(strategy) if ":" in strategy else None
        # Scans that do not resolve isotopes have a memory of their own, even where their channel looks alike.
        self._channels = {
            resolved: ByChannel(partial(self._new_channel, resolved)) for resolved in (True, False)
        }
        self._channel_count = 0
        self._last_channel: ChannelState | None = None
        self._faults: list[str] = []

    def _new_channel(self, resolved: bool, scan: Scan) -> ChannelState:
        tolerance = tolerance_ppm(self.method, scan.analyzer) if resolved else UNIT_RESOLUTION_PPM
        elution = Elution(
            Tolerance.of_ppm(tolerance), self.method.smart.peak_width_s, self.method.tracking.isotope_slack
        )
        strategy: Strategy
        if not resolved or self.method.selection.strategy == "topn":
            strategy = TopN(self.method)
        elif self._new_scorer:
            strategy = Plugin(self.method, elution, self._new_scorer(), self._faults.append)
        else:
            strategy = Smart(self.method, elution)
        self._channel_count += 1
        return ChannelState(self._channel_count - 1, elution, strategy, tolerance)

    def observe(self, scan: Scan) -> None:
        """Take note of a scan that needs no answer."""
        if scan.request_id is not None:
            self.ledger.close(scan.request_id, "acquired")
        if scan.ms_level == 2 and self._last_channel:
            self._last_channel.instrument_slots = (self._last_channel.instrument_slots or 0) + 1

    def learned(self) -> dict[str, float]:
        """Return what the run has shown so far: its peak width, and its drift from the lists."""
        widths_s = [
            FWHM_PER_SD * channel.elution.sd_s
            for group in self._channels.values()
            for channel in group.states.values()
        ]
        values = {"peak_width_s": float(np.median(widths_s))} if widths_s else {}
        if self.matcher:
            values |= {"drift_ppm": self.matcher.drift_ppm, "drift_s": self.matcher.drift_s}
        return {name: round(value, 2) for name, value in values.items()}

    def _slots(self, channel: ChannelState, offered: int | None) -> int:
        settings = self.method.selection
        if offered is None and self.method.service.shadow:
            offered = channel.instrument_slots
        if offered is None and settings.cycle_time_s:
            offered = int(
                (1e3 * settings.cycle_time_s - settings.survey_time_ms) / settings.ms2_time_ms + 1e-9
            )
        return min(settings.top_n if offered is None else offered, MAX_SLOTS, self._limits.max_requests)

    def analyze(
        self,
        scan: Scan,
        time_left_ms: float | None = None,
        slots: int | None = None,
        done: Callable[[str], object] = len,
    ) -> Analysis:
        """Answer a survey scan.

        Without `time_left_ms` nothing is cut; `slots` replaces the method's count.
        `done` is called with the name of each stage as it ends.
        """
        plan = budget.plan(self.method.detector, len(scan.mz), time_left_ms)
        mz, intensity, was_capped = capped_centroids(scan, self.method.peaks, plan.max_peaks)
        done("peaks")
        resolved = resolves_isotopes(self.method.detector, scan.analyzer, mz)
        found = (
            self._detector.detect(mz, intensity, scan.polarity, scan.analyzer)
            if resolved
            else as_envelopes(mz, intensity, scan.polarity)
        )
        done("detect")
        channel = self._last_channel = self._channels[resolved].of(scan)
        may_join = slots is None and not self.method.service.shadow
        slots, channel.instrument_slots = self._slots(channel, slots), 0
        traces = channel.elution.update(found, scan.index, scan.rt_s)
        done("track")

        if self.matcher:
            matches = self.matcher.match(found, traces, scan.rt_s, channel.tolerance_ppm)
        else:
            matches = Matches(np.zeros(len(found)), np.full(len(found), -1))
        verdicts = self._filters.apply(found, matches.priority, resolved)
        survey = Survey(
            scan.rt_s,
            mz,
            intensity,
            found,
            traces,
            verdicts == 0,
            channel.tolerance_ppm,
            plan.place_windows,
            slots,
            may_join,
        )
        rating = channel.strategy.rate(survey)
        peptide = traces.tracks["id"][traces.slot] + CHANNEL_STRIDE * channel.number
        self.feedback.apply(found, peptide, rating.score, verdicts, channel.tolerance_ppm)
        done("rate")
        chosen, opinion = self._choose(
            survey, channel.strategy, rating, matches, verdicts, plan.fourier and resolved
        )
        done("choose")
        forget = channel.strategy.take(survey, rating, chosen, opinion.confidence)

        records = np.empty(len(found), CANDIDATE)
        write_records(
            records,
            found.mono_mass,
            found.charge,
            found.intensity,
            found.confidence,
            peptide,
            rating,
            verdicts,
            matches.priority,
            chosen,
        )
        if not resolved:
            records["charge"] = 0
        requests = self.writer.write(
            scan, Choice(found, rating, chosen, opinion, records, matches.row), self.feedback.failed
        )
        requests = self._account_for(requests, forget)
        cuts = {"peaks": was_capped, "window_placement": not plan.place_windows, "fourier": not plan.fourier}
        answer = Answer(
            scan.index,
            scan.rt_s,
            peaks=len(mz),
            envelopes=len(found),
            cuts=[name for name, cut in cuts.items() if cut],
        )
        (answer.shadow_requests if self.method.service.shadow else answer.requests).extend(requests)
        faults, self._faults[:] = list(dict.fromkeys(self._faults)), []
        answer.note = "; ".join(faults) or found.empty_reason
        done("request")
        return Analysis(answer, records, faults)

    def _account_for(self, requests: list[Request], forget: Callable[[int], None]) -> list[Request]:
        """Enter the requests in the ledger, and return those that the instrument's limits let leave."""
        position, allowed = 0, []
        for request in requests:
            undo = partial(forget, position) if request.kind == "ms2" else None
            position += undo is not None
            if self._limits is not NO_LIMITS and (fault := self._limits.apply(request)):
                self._faults.append(f"a request was withheld: {fault}")
                continue
            allowed.append(request)
            self.ledger.open(request, undo)
            if self.method.service.shadow:
                self.ledger.close(request.id, "shadow")
            elif undo and self.method.identify.fasta:
                self.feedback.expect(request, undo)
        return allowed

    def _choose(
        self,
        survey: Survey,
        strategy: Strategy,
        rating: Rating,
        matches: Matches,
        verdicts: Ints,
        fourier: bool,
    ) -> tuple[Ints, SecondOpinion]:
        found, rerank = survey.found, fourier and strategy.weighs_confidence and survey.slots > 0
        group = survey.traces.slot if strategy.one_charge_per_mass else np.arange(len(found))
        best = shortlist(rating.score, matches.priority, group, verdicts, survey.slots + RESERVES * rerank)
        confidence = found.confidence[best]
        if fourier:
            opinion = self._cross_check.of(
                survey.mz, survey.intensity, found.base_mz[best], found.charge[best], confidence
            )
        else:
            opinion = SecondOpinion(np.zeros(len(best), np.int64), np.zeros(len(best)), confidence)
        if rerank:
            rating.score[best] *= opinion.confidence / confidence
        order = fill_slots(best, rating, matches.priority, survey.slots)
        return best[order], SecondOpinion(
            opinion.charge[order], opinion.score[order], opinion.confidence[order]
        )
