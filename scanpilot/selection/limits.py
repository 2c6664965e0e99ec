"""What an instrument says it can do. No request leaves without being held against it."""

import math
from typing import NamedTuple

from scanpilot.request import Request


class InstrumentLimits(NamedTuple):
    min_mz: float = 0.0
    max_mz: float = math.inf
    min_isolation_width: float = 0.0
    max_isolation_width: float = math.inf
    max_injection_ms: float = math.inf
    max_energy: float = math.inf
    max_requests: int = 2**31
    activations: tuple[str, ...] | None = None

    def apply(self, request: Request) -> str:
        """Bring a request's width, time and energy within the limits.

        Return what cannot be mended, if anything.
        """
        request.isolation_width = min(
            max(request.isolation_width, self.min_isolation_width), self.max_isolation_width
        )
        request.max_injection_ms = min(request.max_injection_ms, self.max_injection_ms)
        request.energy = min(request.energy, self.max_energy)
        if not self.min_mz <= request.isolation_mz <= self.max_mz:
            return f"the instrument isolates only from m/z {self.min_mz:g} to {self.max_mz:g}"
        if self.activations is not None and request.activation not in self.activations:
            return f"the instrument has no {request.activation}"
        return ""


NO_LIMITS = InstrumentLimits()
