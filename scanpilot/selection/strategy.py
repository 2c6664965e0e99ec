"""What the engine gives a strategy, and what it needs back."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from scanpilot.analyzers.envelopes import Envelopes
from scanpilot.analyzers.identifiability import Surveyed
from scanpilot.analyzers.purity import Isotopes, Peaks, Windows
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.analyzers.tracking import Records
from scanpilot.scan import Flags, Floats, Ints
from scanpilot.selection.elution import Traces
from scanpilot.selection.isolation import Leeway, isolate

# The lead of a row of a catch that is not in use.
NO_LEAD = -1


@dataclass(frozen=True, slots=True, kw_only=True)
class Survey:
    """One analysed survey scan."""

    rt_s: float  # on the steady clock, by which all is remembered
    stated_rt_s: float
    believed_rt_s: float  # the stated time, unless that is in doubt
    peaks: Peaks
    found: Envelopes
    resolved: bool  # whether it shows isotopes; if not, `found` holds its peaks, of unknown charge
    traces: Traces
    tolerance: Tolerance

    @property
    def surveyed(self) -> Surveyed:
        return Surveyed(self.peaks, self.found, self.tolerance, self.traces.run_intensity)

    def windows(self, leeway: Leeway) -> Windows:
        return isolate(self.peaks, Isotopes.of(self.found), self.tolerance, leeway)


class Offer(NamedTuple):
    """What may be chosen in one cycle, and how."""

    allowed: Flags  # the envelopes that pass the method's filters and the instrument's limits
    wanted: Floats  # the share of each one's gain that counts: less if it may be of a closed protein
    listed_as: Ints  # UNLISTED, or which of its feature's counts of listed tries an envelope draws on
    last_chance: Flags  # those whose entry's time window closes before the next survey scan
    slots: int
    max_slots_per_scan: int
    may_place_windows: bool


class Catch(NamedTuple):
    """The envelopes that windows are meant to catch, each window's lead first. Parallel arrays."""

    lead: Ints
    envelope: Ints
    purity: Floats
    signal: Floats
    chance: Floats

    @classmethod
    def singly(cls, windows: Windows) -> "Catch":
        """Return the catch of windows that are each meant for one envelope."""
        each = np.arange(len(windows.purity))
        return cls(each, each, windows.purity, windows.signal, np.zeros(len(each)))


class Rating(NamedTuple):
    """A strategy's view of each envelope. One with a score of 0 is not taken, even if slots are spare."""

    score: Floats
    if_taken: Ints  # verdicts
    if_left: Ints
    windows: Windows
    slots: Ints  # how many each would take: a weak ion may gather for the time of several
    catch: Catch | None = None  # where windows are shared


class Attempts(NamedTuple):
    """The envelopes that are about to be tried, and how. The arrays are parallel."""

    envelope: Ints
    purity: Floats
    signal: Floats
    confidence: Floats
    slots: Ints
    listed_as: Ints


class Strategy(Protocol):
    """Rates a channel's envelopes. Its memory is the channel's tries, and the states of its tracks."""

    one_charge_per_mass: bool
    weighs_confidence: bool

    def rate(self, survey: Survey, offer: Offer, tries: Records) -> Rating: ...

    def count_tries(self, survey: Survey, attempts: Attempts, tries: Records) -> None:
        """Take note of new tries, one for each attempt."""

    def recount(self, states: Records, tries: Records, changed: int) -> None:
        """Take note that one try has stopped counting, or counts again."""
