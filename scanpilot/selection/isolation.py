"""What an isolation window lets through, and where best to put it."""

from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.envelopes import Envelopes
from scanpilot.analyzers.fourier import HEAVY_ATOMS_PER_DA
from scanpilot.scan import ISOTOPE_STEP_DA, Flags, Floats, Ints

# A quadrupole's edges are not sharp: transmission fades over this much m/z on each side of an edge.
EDGE_MZ = 0.15
# A narrow window loses ions even at its centre: half of them at this width.
HALF_TRANSMISSION_WIDTH = 0.3
# A window this pure is left where it is.
PURE_ENOUGH = 0.95
PLACES, WIDTHS = 7, 3
MAX_NEIGHBOURS = 256
# The purity at which a spectrum is half as likely to be identified as a clean one.
HALF_PURITY = 0.6


class Windows(NamedTuple):
    center_mz: Floats
    width_mz: Floats
    purity: Floats  # the envelope's share of all that passes
    signal: Floats  # how much of the envelope passes


class Isotopes(NamedTuple):
    """Where the envelopes' own peaks lie."""

    mono_mz: Floats
    base_mz: Floats
    charge: Ints
    peak_count: Ints
    intensity: Floats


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
def _transmission(depth_mz: float) -> float:
    """Return the share that passes at this distance inside a window's edge."""
    return min(max(0.5 + depth_mz * (0.5 / EDGE_MZ), 0.0), 1.0)


@step
def _passing(
    mz: Floats,
    intensity: Floats,
    own: Floats,
    low: int,
    high: int,
    center: float,
    width: float,
    caution_mz: float,
) -> tuple[float, float]:
    """Return the envelope's own signal through a window, and its purity there.

    With caution, the window is taken to be that much wider on each side for all other ions.
    """
    mine = foreign = 0.0
    for i in range(high - low):
        depth_mz = width / 2 - abs(mz[low + i] - center)
        mine += _transmission(depth_mz) * own[i]
        foreign += _transmission(depth_mz + caution_mz) * (intensity[low + i] - own[i])
    return mine * width / (width + HALF_TRANSMISSION_WIDTH), mine / max(mine + foreign, 1e-300)


@step
def _mark_own(
    mz: Floats, intensity: Floats, low: int, high: int, of: Isotopes, at: int, tolerance: float, own: Floats
) -> None:
    """Set `own` to the part of each nearby peak that is the envelope's."""
    base, spacing, total = of.base_mz[at], ISOTOPE_STEP_DA / of.charge[at], 0.0
    first, last = of.mono_mz[at] - spacing / 2, base + (of.peak_count[at] - 0.5) * spacing
    for i in range(high - low):
        position = mz[low + i]
        off = position - base - np.floor((position - base) * (1 / spacing) + 0.5) * spacing
        own[i] = intensity[low + i] * ((abs(off) < tolerance * base) & (position > first) & (position < last))
        total += own[i]
    # Peaks that it shares with another envelope are not all its own.
    share = min(of.intensity[at] / max(total, 1e-300), 1.0)
    for i in range(high - low):
        own[i] *= share


@kernel
def isolate(
    mz: Floats,
    intensity: Floats,
    of: Isotopes,
    tolerance_ppm: float,
    widths: Floats,
    least_width: float,
    movable: Flags,
) -> Windows:
    """Give each envelope a window on its tallest isotope, then move and narrow the `movable` ones.

    A window always holds that isotope whole. Of those tried, the one kept has the highest worth of
    its purity times the square root of its signal.
    """
    count = len(of.charge)
    windows = Windows(of.base_mz.copy(), widths.copy(), np.empty(count), np.empty(count))
    own, lows = np.empty(MAX_NEIGHBOURS), np.searchsorted(mz, of.base_mz - widths)
    for at in range(count):
        base, width, low, high = of.base_mz[at], widths[at], lows[at], lows[at]
        while high < len(mz) and mz[high] < base + width:
            high += 1
        while high - low > MAX_NEIGHBOURS:
            low, high = (low + 1, high) if base - mz[low] > mz[high - 1] - base else (low, high - 1)
        _mark_own(mz, intensity, low, high, of, at, 1.5e-6 * tolerance_ppm, own)
        windows.signal[at], windows.purity[at] = _passing(mz, intensity, own, low, high, base, width, 0.0)
        if not movable[at] or windows.purity[at] >= PURE_ENOUGH:
            continue
        best = 0.0
        for size in range(WIDTHS if least_width < width else 1):
            tried_width = width + (least_width - width) * size / (WIDTHS - 1)
            reach = max(tried_width / 2 - EDGE_MZ, 0.0)
            for place in range(PLACES):
                center = base + reach * (2 * place / (PLACES - 1) - 1)
                signal, purity = _passing(mz, intensity, own, low, high, center, tried_width, EDGE_MZ)
                worth = purity_worth(purity) ** 2 * signal
                if worth > best:
                    best, windows.center_mz[at], windows.width_mz[at] = worth, center, tried_width
        windows.signal[at], windows.purity[at] = _passing(
            mz, intensity, own, low, high, windows.center_mz[at], windows.width_mz[at], 0.0
        )
    return windows
