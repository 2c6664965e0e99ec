"""Where best to put an isolation window."""

import math

from scanpilot.analyzers.precursor.purity import (
    EDGE_MZ,
    Peaks,
    Surroundings,
    gathered_share,
    is_on,
    mark_on_comb,
    own_share,
    passing,
    peaks_around,
    transmission,
)
from scanpilot.analyzers.signal.fourier import HEAVY_ATOMS_PER_DA
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.analyzers.tracking import Record
from scanpilot.jit.kernels import long_step, step
from scanpilot.scan import ISOTOPE_STEP_DA, Floats
from scanpilot.selection.candidates.table import comb_of_row

# A window this pure is left where it is.
PURE_ENOUGH = 0.95
PLACES, WIDTHS = 7, 3
# A search engine's usual isotope errors reach this many isotopes, from the monoisotopic one.
CENTRE_ISOTOPES = 4
# The purity at which a spectrum has half the value of a clean one.
HALF_PURITY = 0.6


@step
def packet_width(row: Record) -> float:
    """Return the width that passes two sd on each side of a candidate's isotope envelope."""
    sd_mz = math.sqrt(abs(row["mono_mass"]) * HEAVY_ATOMS_PER_DA) / row["charge"]
    return float(4 * sd_mz + 2 * EDGE_MZ)


@step
def purity_factor(purity: float) -> float:
    """Return the value of a single-target window of this purity, over that of a clean one."""
    power = purity**4
    return power * (1 + HALF_PURITY**4) / (power + HALF_PURITY**4)


@step
def center_on_isotope(row: Record, isotope: float, width_mz: float) -> float:
    """Return an isotope's m/z, or that of the tallest if a window there would not hold it."""
    mz = row["mono_mz"] + isotope * ISOTOPE_STEP_DA / row["charge"]
    return float(mz if abs(mz - row["base_mz"]) <= width_mz / 2 else row["base_mz"])


@step
def _best_window(
    near: Surroundings, row: Record, least_width_mz: float, is_on_isotope: bool
) -> tuple[float, float]:
    """Return the centre and width with the greatest purity factor times the square root of the signal."""
    base_mz, widest_mz = row["base_mz"], row["width_mz"]
    best_value, best = 0.0, (base_mz, widest_mz)
    for size in range(WIDTHS if least_width_mz < widest_mz else 1):
        width_mz = widest_mz + (least_width_mz - widest_mz) * size / (WIDTHS - 1)
        farthest_mz = max(width_mz / 2 - EDGE_MZ, 0.0)
        for place in range(CENTRE_ISOTOPES if is_on_isotope else PLACES):
            if is_on_isotope:
                center_mz = center_on_isotope(row, place, width_mz)
            else:
                center_mz = base_mz + farthest_mz * (2 * place / (PLACES - 1) - 1)
            signal, purity = passing(near, center_mz, width_mz, EDGE_MZ)
            value = purity_factor(purity) ** 2 * signal
            if value > best_value:
                best_value, best = value, (center_mz, width_mz)
    return best


@long_step
def center_window(peaks: Peaks, row: Record, tolerance: Tolerance, width_mz: float) -> None:
    """Give a candidate a window on its tallest isotope, and measure what that passes."""
    comb, center_mz = comb_of_row(row, tolerance), row["base_mz"]
    low, high = peaks_around(peaks.mz, row["base_peak"], center_mz, width_mz)
    on_comb = comb_passed = all_passed = 0.0
    near_mz, heights = peaks.mz[low:high], peaks.intensity[low:high]
    for peak in range(len(near_mz)):
        share_passed = transmission(width_mz / 2 - abs(near_mz[peak] - center_mz))
        own_height = heights[peak] if is_on(comb, near_mz[peak]) else 0.0
        all_passed += share_passed * heights[peak]
        on_comb += own_height
        comb_passed += share_passed * own_height
    own = own_share(row["intensity"], on_comb) * comb_passed
    row["center_mz"] = center_mz
    row["width_mz"] = width_mz
    row["signal"] = own * gathered_share(width_mz)
    row["purity"] = min(own / max(all_passed, 1e-300), 1.0)


@step
def move_window(
    peaks: Peaks, row: Record, tolerance: Tolerance, least_width_mz: float, is_on_isotope: bool, own: Floats
) -> None:
    """Move and narrow a centred window, if it is impure. `own` takes a value for each neighbouring peak."""
    if row["purity"] >= PURE_ENOUGH:
        return
    low, high = peaks_around(peaks.mz, row["base_peak"], row["base_mz"], row["width_mz"])
    near = Surroundings(peaks.mz[low:high], peaks.intensity[low:high], own[: high - low])
    mark_on_comb(near, comb_of_row(row, tolerance), row["intensity"])
    row["center_mz"], row["width_mz"] = _best_window(near, row, least_width_mz, is_on_isotope)
    row["signal"], row["purity"] = passing(near, row["center_mz"], row["width_mz"], 0.0)
