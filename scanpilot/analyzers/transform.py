"""Windows of a spectrum on an even grid, and their power spectra through FFTW."""

from typing import NamedTuple

from scanpilot.analyzers.arrays import fill
from scanpilot.analyzers.compiled import kernel
from scanpilot.scan import Floats, Ints


class Spans(NamedTuple):
    """Windows of one width. Each holds the points from its start to before its end."""

    starts: Ints
    ends: Ints
    low_mz: Floats
    width_mz: float


@kernel
def deposit(mz: Floats, intensity: Floats, spans: Spans, taper: float, bins: Floats) -> None:
    """Fill a row of `bins` from the points of each window.

    A point is shared between its two nearest bins, so that rounding does not move it. `taper`, from
    0 to 1, is how much the window fades toward its edges.
    """
    size = bins.shape[1]
    for row in range(len(spans.starts)):
        fill(bins[row], 0.0)
        for i in range(spans.starts[row], spans.ends[row]):
            across = (mz[i] - spans.low_mz[row]) / spans.width_mz
            if 0 <= across < 1:
                height = intensity[i] * (1 - taper * (2 * across - 1) ** 2) ** 2
                below = min(int(across * size), size - 1)
                beyond = across * size - below
                bins[row, below] += height * (1 - beyond)
                bins[row, (below + 1) % size] += height * beyond


class PowerSpectra:
    """A transform of up to `rows` windows at once, planned when it is made. Not for two threads."""

    def __init__(self, rows: int, bins: int) -> None:
        import pyfftw  # here, because it imports Dask if that is installed, which slows every start

        self.input: Floats = pyfftw.zeros_aligned((rows, bins), "float64")
        self.output = pyfftw.zeros_aligned((rows, bins // 2 + 1), "complex128")
        # A measured plan depends on the machine's load, and its rounding with it: runs would differ.
        self.execute = pyfftw.FFTW(self.input, self.output, flags=["FFTW_ESTIMATE"]).execute

    def of(self, bins: Floats) -> Floats:
        self.input[: len(bins)] = bins
        self.execute()
        transform = self.output[: len(bins)]
        power: Floats = transform.real**2 + transform.imag**2
        return power
