"""What the engine remembers of each channel: what elutes there, and what has been tried."""

import numpy as np

from scanpilot.analyzers.channels import ChannelMap
from scanpilot.analyzers.compiled import kernel
from scanpilot.analyzers.instruments import tolerance_ppm
from scanpilot.analyzers.purity import Isotopes, in_window
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.analyzers.tracking import Records
from scanpilot.method import Method
from scanpilot.scan import Floats, Ints, Precursor, Scan
from scanpilot.selection.aim import aimed_at
from scanpilot.selection.elution import Elution, Traces
from scanpilot.selection.smart import Smart
from scanpilot.selection.strategy import Attempts, Strategy, Survey
from scanpilot.selection.topn import TopN
from scanpilot.selection.tries import Tries, TryEvent
from scanpilot.selection.unresolved import UNIT_RESOLUTION

# Feature numbers of different channels differ by multiples of this.
CHANNEL_STRIDE = 10**9


@kernel
def _describe(
    tries: Records, traces: Traces, mass: Floats, charge: Ints, envelopes: Ints, rt_s: float
) -> None:
    for attempt, i in zip(tries, envelopes):  # noqa: B905 (numba has no `strict`)
        attempt["slot"] = traces.slot[i]
        attempt["state_id"] = traces.states[traces.slot[i]]["id"]
        attempt["intensity"] = traces.tracks[traces.slot[i]]["intensity"]
        attempt["mono_mass"] = mass[i]
        attempt["charge"] = charge[i]
        attempt["rt_s"] = rt_s
        attempt["event"] = TryEvent.REQUESTED.value


class ChannelMemory:
    def __init__(self, number: int, method: Method, first: Scan, resolved: bool) -> None:
        self._number = number
        self._usual_width_mz = method.selection.isolation_width
        self.tolerance = (
            Tolerance.of_ppm(tolerance_ppm(method, first.analyzer)) if resolved else UNIT_RESOLUTION
        )
        self.elution = Elution(self.tolerance, method.smart.peak_width_s, method.tracking.isotope_slack)
        self.tries = Tries(method.topn.exclusion_s)
        self.strategy: Strategy = (
            Smart(method) if resolved and method.selection.strategy != "topn" else TopN(method)
        )
        self.latest: Survey | None = None
        self.ms2_since_survey: int | None = None

    def feature_numbers(self, traces: Traces) -> Ints:
        """Return a number for each envelope, which all charge states of a mass share while it elutes."""
        numbers: Ints = traces.tracks["id"][traces.slot] + CHANNEL_STRIDE * self._number
        return numbers

    def add_tries(self, survey: Survey, attempts: Attempts) -> int:
        """Record attempts as requested, and return the number of the first. The others follow it."""
        first_number, rows = self.tries.extend(len(attempts.envelope), survey.rt_s)
        found = survey.found
        _describe(rows, survey.traces, found.mono_mass, found.charge, attempts.envelope, survey.rt_s)
        self.strategy.count_tries(survey, attempts, rows)
        return first_number

    def tell(self, try_number: int, event: TryEvent) -> None:
        position = self.tries.position_of(try_number)
        if position is None:
            return
        events = self.tries.rows["event"]
        did_count = events[position] < TryEvent.FAILED
        events[position] = event
        if did_count != (event < TryEvent.FAILED):
            self.strategy.recount(self.elution.states, self.tries.rows, position)

    def add_instrument_try(self, precursor: Precursor) -> None:
        """Count an MS2 scan of the instrument's own method as a try at the envelope that it aimed at."""
        survey = self.latest
        if not (survey and precursor.center_mz):
            return
        found = survey.found
        charge = found.charge if survey.resolved else np.zeros_like(found.charge)
        aim = aimed_at(precursor, found.mono_mz, charge, found.intensity)
        if aim is None:
            return
        envelope = np.array([aim])
        width_mz = float(precursor.isolation_width or self._usual_width_mz)
        isotopes = Isotopes.of(found).only(envelope)
        window = in_window(survey.peaks, isotopes, self.tolerance, float(precursor.center_mz), width_mz)
        attempt = Attempts(
            envelope, window.purity, window.signal, found.confidence[envelope], slots=np.ones(1, np.int64)
        )
        self.tell(self.add_tries(survey, attempt), TryEvent.ACQUIRED)


class Channels:
    def __init__(self, method: Method) -> None:
        self._method = method
        # Scans that do not resolve isotopes have a memory of their own, even where their channel looks alike.
        self._resolved: ChannelMap[ChannelMemory] = ChannelMap()
        self._unresolved: ChannelMap[ChannelMemory] = ChannelMap()
        self._count = 0
        self.latest: ChannelMemory | None = None

    def all(self) -> list[ChannelMemory]:
        return [*self._resolved.states.values(), *self._unresolved.states.values()]

    def of_survey(self, scan: Scan, resolved: bool) -> ChannelMemory:
        def make(first: Scan) -> ChannelMemory:
            self._count += 1
            return ChannelMemory(self._count - 1, self._method, first, resolved)

        self.latest = (self._resolved if resolved else self._unresolved).find_or_make(scan, make)
        return self.latest

    def of_fragments(self, scan: Scan) -> ChannelMemory | None:
        return self._resolved.parent_of(scan) or self._unresolved.parent_of(scan)
