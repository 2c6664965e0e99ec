"""What an isolation window adds in expected identifications, and the best one around a target."""

import math
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.arrays import fill
from scanpilot.analyzers.precursor.purity import (
    EDGE_MZ,
    Peaks,
    gathered_share,
    is_on,
    own_share,
    peaks_around,
    transmission,
    widened,
)
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.analyzers.tracking import Record, Records
from scanpilot.analyzers.vector_math import exp, log
from scanpilot.jit.kernels import long_step, step
from scanpilot.scan import Floats, Ints
from scanpilot.selection.candidates.isolation import CENTRE_ISOTOPES, center_on_isotope
from scanpilot.selection.candidates.table import MAX_PRECURSORS, comb_of_row

# At most this many isotopes of an envelope count, within this m/z of its tallest.
MAX_ISOTOPES, SPAN_MZ = 8, 3.0
# Windows are evaluated this many at a time by SIMD, so the grid is padded to a multiple of it.
VECTOR_LENGTH = 8
# A finer grid of windows gains nothing on recorded runs.
WIDTH_STEPS, PLACES = 5, 7
# A window that is centred on an isotope has fewer places, and makes up for it by its width.
WIDTH_STEPS_ON_ISOTOPE = 8
MAX_OPTIONS = VECTOR_LENGTH * math.ceil(WIDTH_STEPS * PLACES / VECTOR_LENGTH)
# Keeps the log of an empty window finite.
LEAST_SIGNAL = 1e-300

# A row for each candidate: the terms of its expected gain, and its isotope peaks.
PRECURSOR = np.dtype(
    [
        ("log_odds", "f8"),  # of an identification at unit signal, alone in a window
        ("confidence", "f8"),  # that its mass and charge are right
        ("weight", "f8"),  # of a gain made now: 0 for one that is not wanted
        ("repeat", "f8"),  # the share of the gain that a repeat of an equally good attempt keeps
        ("earlier", "f8"),  # the identification probability of the attempts before this cycle
        ("group", "i8"),
        # What this cycle's windows have done for a feature, in the row of its group.
        ("best_probability", "f8"),
        ("last_window", "i8"),  # the last window to isolate it, counted from 1
        ("is_target", "?"),
        ("next_in_bucket", "i8"),
        ("own_count", "i8"),  # 0 for one that is not wanted
        ("own_total", "f8"),
        *[(name, "f8", MAX_ISOTOPES) for name in ("own_mz", "own_intensity")],  # 0 beyond the count
    ],
    align=True,
)
# The windows of a grid on one target, and what each would gain.
OPTIONS = np.dtype(
    [
        *[(name, "f8", MAX_OPTIONS) for name in ("center_mz", "half_width_mz", "passed", "shared_log_odds")],
        *[(name, "f8", MAX_OPTIONS) for name in ("precursor_gain", "target_gain")],
        ("tallest", "f8", MAX_OPTIONS),  # of the peaks that are being let through
        *[(name, "f8", MAX_OPTIONS) for name in ("tallest_of_all", "target_weight")],
        *[(name, "f8", MAX_OPTIONS) for name in ("others_gain", "best_other_gain")],
        ("odds_against", "f8", (MAX_PRECURSORS, MAX_OPTIONS)),
    ]
)


class Grid(NamedTuple):
    """The windows that are tried around a target. The arrays are parallel, with the widest last."""

    is_on_isotope: bool
    place: Floats  # of the centre: its isotope's number, or else its m/z from the tallest isotope
    width_mz: Floats
    log_gathered: Floats
    lowest_mz: float  # of a centre
    highest_mz: float


class GainModel(NamedTuple):
    """All that a window's gain depends on."""

    peaks: Peaks
    precursors: Records
    signal_slope: float
    share_slope: float
    coisolated_weight: float  # what a peptide counts that is not the strongest of its window
    injection_factors: Floats  # on the odds against an identification, for one slot, two and so on


class Prospect(NamedTuple):
    """The terms of one precursor's expected gain, given the windows chosen so far."""

    log_odds: float
    confidence: float
    weight: float
    repeat: float
    earlier: float


def _grid(is_on_isotope: bool, place: Floats, width_mz: Floats, lowest_mz: float, highest_mz: float) -> Grid:
    place, width_mz = (np.pad(each, (0, -len(each) % VECTOR_LENGTH), "edge") for each in (place, width_mz))
    log_gathered = np.log([gathered_share(width) for width in width_mz])
    return Grid(is_on_isotope, place, width_mz, log_gathered, float(lowest_mz), float(highest_mz))


def grid_on_isotopes(widths_mz: Floats, lowest_mz: float, highest_mz: float) -> Grid:
    """Return windows of rising widths on each of the first isotopes."""
    isotopes = np.tile(np.arange(CENTRE_ISOTOPES, dtype=float), len(widths_mz))
    return _grid(True, isotopes, widths_mz.repeat(CENTRE_ISOTOPES), lowest_mz, highest_mz)


def grid_of(widths_mz: Floats, places: int, lowest_mz: float, highest_mz: float) -> Grid:
    """Return windows of rising widths that hold the tallest isotope whole, in several places each."""
    # From the middle outward, so that of equal windows the most central wins.
    sides = [(place + 1) // 2 * (1 if place % 2 else -1) / max(places // 2, 1) for place in range(places)]
    offset_mz = np.outer(np.maximum(widths_mz / 2 - EDGE_MZ, 0.0), sides).ravel()
    return _grid(False, offset_mz, widths_mz.repeat(places), lowest_mz, highest_mz)


@long_step
def list_own_peaks(peaks: Peaks, row: Record, tolerance: Tolerance, precursor: Record) -> None:
    comb, own_mz, own_intensity = comb_of_row(row, tolerance), precursor["own_mz"], precursor["own_intensity"]
    span_mz = min(max(row["base_mz"] - comb.lowest_mz, comb.highest_mz - row["base_mz"]), SPAN_MZ)
    low, high = peaks_around(peaks.mz, row["base_peak"], row["base_mz"], span_mz)
    fill(own_intensity, 0.0)
    count, on_comb = 0, 0.0
    for peak in range(low, high):
        if is_on(comb, peaks.mz[peak]):
            on_comb += peaks.intensity[peak]
            if count < MAX_ISOTOPES:
                own_mz[count], own_intensity[count] = peaks.mz[peak], peaks.intensity[peak]
                count += 1
    share, total = own_share(row["intensity"], on_comb), 0.0
    for isotope in range(count):
        own_intensity[isotope] *= share
        total += own_intensity[isotope]
    precursor["own_count"] = count if total > 0 else 0
    precursor["own_total"] = total


@step
def prospect_of(precursors: Records, i: int, after_chosen_windows: bool) -> Prospect:
    """Once a window of this cycle has isolated a feature, only a higher probability can add to that."""
    own, feature = precursors[i], precursors[precursors[i]["group"]]
    if after_chosen_windows and feature["last_window"]:
        return Prospect(own["log_odds"], own["confidence"], own["weight"], 0.0, feature["best_probability"])
    return Prospect(own["log_odds"], own["confidence"], own["weight"], own["repeat"], own["earlier"])


@step
def gain_of(prospect: Prospect, probability: float) -> float:
    """Return the expected gain. A feature counts once, so it is mostly the rise over its best attempt."""
    repeat = prospect.repeat * (1 - prospect.earlier) * min(probability, prospect.earlier)
    return prospect.weight * (max(probability - prospect.earlier, 0.0) + repeat)


# The next three are the model of strategies/probability.py, in a form that vectorises over windows.
@step
def shared_log_odds(model: GainModel, total: float, log_gathered: float) -> float:
    """Return the part of the log odds that all precursors in a window share."""
    return model.signal_slope * log_gathered - model.share_slope * log(max(total, LEAST_SIGNAL))


@step
def odds_against(model: GainModel, prospect: Prospect, own: float, shared: float) -> float:
    """Return the odds against an identification from one slot, if mass and charge are right."""
    slope = model.signal_slope + model.share_slope
    odds = exp(-(prospect.log_odds + slope * log(max(own, LEAST_SIGNAL)) + shared))
    return odds if own > 0 else np.inf


@step
def probability_at(prospect: Prospect, odds: float) -> float:
    return prospect.confidence / (1 + odds)


@step
def passed_by(center_mz: float, width_mz: float, mz: Floats, intensity: Floats) -> float:
    """Return the summed intensity of some peaks that one window transmits."""
    passed = 0.0
    for peak in range(len(mz)):
        passed += transmission(width_mz / 2 - abs(mz[peak] - center_mz)) * intensity[peak]
    return passed


@step
def _find_tallest(peaks: Peaks, row: Record, near: tuple[int, int], count: int, options: Record) -> None:
    """Fill in the tallest peak that each option passes. All pass half of the target's tallest, or more."""
    center_mz, half_width_mz, tallest = (
        options["center_mz"],
        options["half_width_mz"],
        options["tallest_of_all"],
    )
    fill(tallest[:count], LEAST_SIGNAL)
    least_height = peaks.intensity[min(row["base_peak"], len(peaks.mz) - 1)] / 2
    for peak in range(*near):
        mz, height = peaks.mz[peak], peaks.intensity[peak]
        if height >= least_height:
            for at in range(count):
                tallest[at] = max(
                    tallest[at], transmission(half_width_mz[at] - abs(mz - center_mz[at])) * height
                )


@step
def lay_grid(model: GainModel, grid: Grid, row: Record, near: tuple[int, int], options: Record) -> None:
    """Put the grid on a target. `near` is the range of the peaks that any of its windows could pass."""
    count, passed, (mz, intensity) = len(grid.width_mz), options["passed"], model.peaks
    first = end = row["base_peak"]
    for at in range(count):
        width_mz = grid.width_mz[at]
        if grid.is_on_isotope:
            center_mz = center_on_isotope(row, grid.place[at], width_mz)
        else:
            center_mz = row["base_mz"] + grid.place[at]
        first, end = widened(mz, first, end, center_mz, width_mz / 2 + EDGE_MZ)
        passed[at] = passed_by(center_mz, width_mz, mz[first:end], intensity[first:end])
        options["center_mz"][at], options["half_width_mz"][at] = center_mz, width_mz / 2
        options["others_gain"][at] = options["best_other_gain"][at] = 0.0
    for at in range(count):
        options["shared_log_odds"][at] = shared_log_odds(model, passed[at], grid.log_gathered[at])
    _find_tallest(model.peaks, row, near, count, options)


@step
def _weigh_precursor(model: GainModel, i: int, prospect: Prospect, options: Record, odds: Floats) -> None:
    """Fill in what one precursor gains from each option, and the `odds` against its identification."""
    count, own = len(odds), model.precursors[i]
    for at in range(count):
        center_mz, half_width_mz = options["center_mz"][at], options["half_width_mz"][at]
        passed = tallest = 0.0
        # A fixed count lets the compiler keep the sums in registers.
        for isotope in range(MAX_ISOTOPES):
            depth_mz = half_width_mz - abs(own["own_mz"][isotope] - center_mz)
            height = transmission(depth_mz) * own["own_intensity"][isotope]
            passed, tallest = passed + height, max(tallest, height)
        options["passed"][at], options["tallest"][at] = passed, tallest
    for at in range(count):
        odds[at] = odds_against(model, prospect, options["passed"][at], options["shared_log_odds"][at])
        options["precursor_gain"][at] = gain_of(prospect, probability_at(prospect, odds[at]))


@step
def _target_weight(model: GainModel, share_of_tallest: float) -> float:
    """A target counts in full as far as it is likely to be the strongest of its window."""
    squared = share_of_tallest * share_of_tallest
    return model.coisolated_weight + (1 - model.coisolated_weight) * squared


@step
def weigh_options(
    model: GainModel, rows: Ints, after_chosen_windows: bool, count: int, options: Record
) -> None:
    """Work out each option's gain for the target and the others. The inner loops run over the options."""
    gain = options["precursor_gain"]
    for position in range(len(rows)):
        prospect = prospect_of(model.precursors, rows[position], after_chosen_windows)
        _weigh_precursor(model, rows[position], prospect, options, options["odds_against"][position, :count])
        if position == 0:
            for at in range(count):
                options["target_gain"][at] = gain[at]
                options["target_weight"][at] = _target_weight(
                    model, options["tallest"][at] / options["tallest_of_all"][at]
                )
        else:
            for at in range(count):
                options["others_gain"][at] += gain[at]
                options["best_other_gain"][at] = max(options["best_other_gain"][at], gain[at])


@step
def _window_gain(
    model: GainModel, target_weight: float, target_gain: float, others_gain: float, best_other_gain: float
) -> float:
    """Return a window's gain, or 0 if a co-isolated precursor gains more and so should be the target."""
    gain = target_weight * target_gain + model.coisolated_weight * others_gain
    return gain if best_other_gain <= target_gain else 0.0


@step
def best_option(model: GainModel, grid: Grid, options: Record) -> int:
    """Return the first window with the greatest gain, of those within the instrument's m/z limits."""
    best, best_gain = 0, 0.0
    for at in range(len(grid.width_mz)):
        gain = _window_gain(
            model,
            options["target_weight"][at],
            options["target_gain"][at],
            options["others_gain"][at],
            options["best_other_gain"][at],
        )
        if gain > best_gain * (1 + 1e-9) and grid.lowest_mz <= options["center_mz"][at] <= grid.highest_mz:
            best, best_gain = at, gain
    return best


@step
def weigh_injection_times(
    model: GainModel, rows: Ints, after_chosen_windows: bool, options: Record, best: int, gains: Floats
) -> None:
    """Fill in one window's gain from one slot, two and so on."""
    odds, target_weight = options["odds_against"][:, best], options["target_weight"][best]
    for extra in range(len(model.injection_factors)):
        target_gain = others_gain = best_other_gain = 0.0
        for position in range(len(rows)):
            prospect = prospect_of(model.precursors, rows[position], after_chosen_windows)
            gain = gain_of(
                prospect, probability_at(prospect, odds[position] * model.injection_factors[extra])
            )
            if position == 0:
                target_gain = gain
            else:
                others_gain += gain
                best_other_gain = max(best_other_gain, gain)
        gains[extra] = _window_gain(model, target_weight, target_gain, others_gain, best_other_gain)
