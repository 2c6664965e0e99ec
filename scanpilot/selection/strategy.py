"""What the engine gives a strategy, and what it needs back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from scanpilot.analyzers.envelopes import Envelopes
from scanpilot.analyzers.purity import Isotopes, Peaks, Windows
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.scan import Flags, Floats, Ints
from scanpilot.selection.elution import Traces
from scanpilot.selection.isolation import Leeway, isolate


@dataclass(frozen=True, slots=True)
class Survey:
    """One analysed survey scan. `allowed` marks the envelopes that pass the method's filters."""

    rt_s: float
    mz: Floats
    intensity: Floats
    found: Envelopes
    traces: Traces
    allowed: Flags
    tolerance_ppm: float
    may_place_windows: bool
    slots: int
    may_join_slots: bool  # not where the instrument has said how many scans it wants

    def windows(self, widths_mz: Floats, least_width_mz: float, movable: Flags) -> Windows:
        return isolate(
            Peaks(self.mz, self.intensity),
            Isotopes.of(self.found),
            Tolerance.of_ppm(self.tolerance_ppm),
            Leeway(widths_mz, least_width_mz, movable),
        )


class Rating(NamedTuple):
    """A strategy's view of each envelope. One with a score of 0 is not taken, even if slots are spare."""

    score: Floats
    if_taken: Ints  # verdicts
    if_left: Ints
    windows: Windows
    slots: Ints  # how many each would take: a weak ion may gather for the time of several


class Strategy(Protocol):
    """Each channel has an instance of its own."""

    one_charge_per_mass: bool
    weighs_confidence: bool

    def rate(self, survey: Survey) -> Rating: ...

    def take(self, survey: Survey, rating: Rating, chosen: Ints, confidence: Floats) -> Callable[[int], None]:
        """Remember the chosen envelopes. Return a function that forgets the n-th, if its scan never ran."""
        ...
