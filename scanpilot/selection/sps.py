"""SPS-MS3: the request that follows up an MS2 scan, on several of its fragments at once."""

from dataclasses import replace

import numpy as np

from scanpilot.analyzers.purity import Peaks
from scanpilot.method.fragmentation import Ms3Settings
from scanpilot.request import Request, Stage, Window
from scanpilot.selection.limits import InstrumentLimits

# What is left of the precursors, and their losses of water and ammonia, lie this far below and above
# the window's centre. They are as mixed as the window was.
BELOW_PRECURSOR_MZ, ABOVE_PRECURSOR_MZ = 18.0, 5.0


class SpsWriter:
    def __init__(self, settings: Ms3Settings, limits: InstrumentLimits) -> None:
        self._settings = settings
        self._limits = limits
        self._width_mz = limits.width_within(settings.isolation_width)

    def notches(self, parent: Request, fragments: Peaks) -> list[float]:
        """Return the tallest fragments that can be isolated, and whose windows do not overlap."""
        offset_mz = fragments.mz - parent.isolation_mz
        usable = (offset_mz < -BELOW_PRECURSOR_MZ) | (offset_mz > ABOVE_PRECURSOR_MZ)
        usable &= fragments.mz >= max(self._settings.min_mz, self._limits.min_mz)
        usable &= fragments.mz <= self._limits.max_mz
        chosen: list[float] = []
        for mz in fragments.mz[usable][np.argsort(-fragments.intensity[usable], kind="stable")].tolist():
            if all(abs(mz - other) >= self._width_mz for other in chosen):
                chosen.append(mz)
                if len(chosen) == self._settings.notches:
                    break
        return chosen

    def request(
        self, parent: Request, notches_mz: list[float], request_id: int, expires_rt_s: float
    ) -> Request:
        settings = self._settings
        windows = tuple(Window(mz, self._width_mz) for mz in notches_mz)
        request = replace(
            parent,
            id=request_id,
            expires_rt_s=expires_rt_s,
            kind="ms3",
            later_stages=(Stage(windows, settings.activation, (settings.energy,)),),
            max_injection_ms=settings.max_injection_ms,
            agc_target=settings.agc_target,
            analyzer=settings.analyzer,
            resolution=settings.resolution,
            first_mz=settings.first_mz,
        )
        return self._limits.request_within(request)
