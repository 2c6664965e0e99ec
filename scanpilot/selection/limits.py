"""An instrument's declared limits. Candidates are checked against them before selection, requests after."""

import math
from typing import NamedTuple

from scanpilot.method.windows import Widths
from scanpilot.request import FIRST_KINDS, Request, Stage, Window


class InstrumentLimits(NamedTuple):
    min_mz: float = 0.0
    max_mz: float = math.inf
    min_isolation_width: float = 0.0
    max_isolation_width: float = math.inf
    max_injection_ms: float = math.inf
    max_energy: float = math.inf
    max_requests: int = 2**31
    activations: tuple[str, ...] | None = None
    # None for a client that declares no kinds of request. It is sent only a request's plain fields.
    kinds: tuple[str, ...] | None = FIRST_KINDS
    takes_continuations: bool = False

    def has(self, activation: str) -> bool:
        return self.activations is None or activation in self.activations

    def acquires(self, kind: str) -> bool:
        return kind in (FIRST_KINDS if self.kinds is None else self.kinds)

    @property
    def takes_follow_ups(self) -> bool:
        """A client that declares no kinds knows no answer but that to a survey scan."""
        return self.kinds is not None

    @property
    def allows_zoom(self) -> bool:
        return self.acquires("zoom") and self.max_requests > 1

    def allows(self, request: Request) -> bool:
        """Tell whether a request can be acquired, once `request_within` has adjusted it."""
        return self.acquires(request.kind) and all(
            self.has(stage.activation)
            and all(self.min_mz <= window.mz <= self.max_mz for window in stage.windows)
            for stage in request.stages
        )

    def width_within(self, width_mz: float) -> float:
        return float(min(max(width_mz, self.min_isolation_width), self.max_isolation_width))

    def widths_within(self, widths: Widths) -> Widths:
        return Widths._make(map(self.width_within, widths))

    def stage_within(self, stage: Stage) -> Stage:
        return stage._replace(
            windows=tuple(Window(window.mz, self.width_within(window.width)) for window in stage.windows),
            energies=tuple(min(energy, self.max_energy) for energy in stage.energies),
        )

    def request_within(self, request: Request) -> Request:
        """Return a request with its widths, energies and time brought within the limits."""
        bounded = request.with_stages([self.stage_within(stage) for stage in request.stages])
        bounded.max_injection_ms = min(request.max_injection_ms, self.max_injection_ms)
        return bounded


NO_LIMITS = InstrumentLimits()
