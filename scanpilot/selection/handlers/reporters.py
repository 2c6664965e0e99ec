"""The reporter ions of isobaric labels, whose ratios a shared window spoils."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from scanpilot.analyzers.precursor.purity import Peaks
from scanpilot.method.windows import shares_windows
from scanpilot.request import Request
from scanpilot.scan import Flags, Floats
from scanpilot.selection.extension import Setup
from scanpilot.selection.handlers import FragmentScan, Handler

# The reporters of iTRAQ 4-plex and TMT 6-plex. The N and C forms of larger sets lie 0.006 from these.
REPORTERS_MZ = np.array(
    [114.1112, 115.1082, 116.1116, 117.1150, 126.1277, 127.1279, 128.1313, 129.1346, 130.1380, 131.1413]
)
# With the further ones of iTRAQ 8-plex and TMTpro.
ALL_REPORTERS_MZ = np.r_[
    REPORTERS_MZ, 113.1078, 118.1120, 119.1153, 121.1220, 132.145, 133.148, 134.151, 135.155
]
REACH_MZ, ION_TRAP_REACH_MZ = 0.008, 0.4
# An immonium ion may pass for one reporter, but not for this many.
LEAST_REPORTERS = 3
LABELLED_SCANS = 10
WARNING = (
    "the MS2 scans hold reporter ions, and windows are shared, which mixes their ratios: "
    'use the preset "clean" or "tmt"'
)


def reporter_signal(peaks: Peaks, is_ion_trap: bool = False) -> float:
    """Return the reporters' summed height over the noise.

    Scans carry no noise level. Instruments report only peaks above it, so the weakest peak stands for it.
    """
    if not len(peaks.mz):
        return 0.0
    apart_mz = np.abs(peaks.mz[:, None] - ALL_REPORTERS_MZ).min(1)
    is_reporter = apart_mz < (ION_TRAP_REACH_MZ if is_ion_trap else REACH_MZ)
    return float(peaks.intensity[is_reporter].sum() / peaks.intensity.min())


def shown_reporters(mz: Floats, reporters_mz: Floats = REPORTERS_MZ) -> Flags:
    low_mz = mz[mz < reporters_mz.max() + 1]
    return np.asarray((np.abs(low_mz[:, None] - reporters_mz) < REACH_MZ).any(0))


@dataclass(slots=True)
class Labelled:
    scans: int = 0


class ReporterWarning(Handler):
    """Warns once in a run."""

    state: Labelled

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.state = Labelled()

    @classmethod
    def is_wanted(cls, setup: Setup) -> bool:
        return shares_windows(setup.method)

    def on_ms2(self, event: FragmentScan) -> Iterable[Request]:
        if self.state.scans >= LABELLED_SCANS:
            return ()
        if np.count_nonzero(shown_reporters(event.scan.mz[event.scan.intensity > 0])) >= LEAST_REPORTERS:
            self.state.scans += 1
            if self.state.scans == LABELLED_SCANS:
                self.setup.warn(WARNING)
        return ()

    on_ms3 = on_ms2
