"""Where best to put an isolation window."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.envelopes import Envelopes
from scanpilot.analyzers.fourier import HEAVY_ATOMS_PER_DA
from scanpilot.analyzers.purity import (
    EDGE_MZ,
    MAX_NEIGHBOURS,
    Isotopes,
    Peaks,
    Surroundings,
    Windows,
    mark_own,
    passing,
    surroundings,
)
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.scan import Flags, Floats

# A window this pure is left where it is.
PURE_ENOUGH = 0.95
PLACES, WIDTHS = 7, 3
# The purity at which a spectrum is half as likely to be identified as a clean one.
HALF_PURITY = 0.6


class Leeway(NamedTuple):
    """Each envelope's widest window, and which of them may move and narrow."""

    width_mz: Floats
    least_width_mz: float
    movable: Flags


def packet_widths(found: Envelopes) -> Floats:
    """Return windows that pass two sd of each isotope packet on both sides, whole."""
    sd_mz: Floats = np.sqrt(np.abs(found.mono_mass) * HEAVY_ATOMS_PER_DA) / found.charge
    return 4 * sd_mz + 2 * EDGE_MZ


@step
def purity_worth(purity: float) -> float:
    """Return the chance of an identification at this purity, relative to a clean window."""
    power = purity**4
    return power * (1 + HALF_PURITY**4) / (power + HALF_PURITY**4)


@step
def _best_window(
    near: Surroundings, base_mz: float, widest_mz: float, least_width_mz: float
) -> tuple[float, float]:
    """Return the centre and width with the highest worth of purity times the square root of the signal."""
    best_worth, best = 0.0, (base_mz, widest_mz)
    for size in range(WIDTHS if least_width_mz < widest_mz else 1):
        width_mz = widest_mz + (least_width_mz - widest_mz) * size / (WIDTHS - 1)
        farthest_mz = max(width_mz / 2 - EDGE_MZ, 0.0)
        for place in range(PLACES):
            center_mz = base_mz + farthest_mz * (2 * place / (PLACES - 1) - 1)
            signal, purity = passing(near, center_mz, width_mz, EDGE_MZ)
            worth = purity_worth(purity) ** 2 * signal
            if worth > best_worth:
                best_worth, best = worth, (center_mz, width_mz)
    return best


@kernel
def isolate(peaks: Peaks, isotopes: Isotopes, tolerance: Tolerance, leeway: Leeway) -> Windows:
    """Give each envelope a window that holds its tallest isotope whole, and place the movable ones."""
    count = len(isotopes.charge)
    windows = Windows(isotopes.base_mz.copy(), leeway.width_mz.copy(), np.empty(count), np.empty(count))
    scratch = np.empty(MAX_NEIGHBOURS)
    for at in range(count):
        center_mz, width_mz = isotopes.base_mz[at], leeway.width_mz[at]
        near = surroundings(peaks, center_mz, width_mz, scratch)
        mark_own(near, isotopes, at, tolerance)
        signal, purity = passing(near, center_mz, width_mz, 0.0)
        if leeway.movable[at] and purity < PURE_ENOUGH:
            center_mz, width_mz = _best_window(near, center_mz, width_mz, leeway.least_width_mz)
            signal, purity = passing(near, center_mz, width_mz, 0.0)
        windows.center_mz[at], windows.width_mz[at] = center_mz, width_mz
        windows.signal[at], windows.purity[at] = signal, purity
    return windows
