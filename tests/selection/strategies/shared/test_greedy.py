"""Filling a cycle, against a plain version that weighs every window of every envelope each time."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scanpilot.analyzers.precursor.purity import Peaks
from scanpilot.selection.candidates.table import MAX_PRECURSORS, workspace_for
from scanpilot.selection.state.capacity import Slots
from scanpilot.selection.strategies.shared import greedy
from scanpilot.selection.strategies.shared.gain import GainModel, grid_of
from scanpilot.selection.strategies.shared.greedy import Cycle, fill_cycle
from scanpilot.selection.strategies.shared.windows import (
    BUCKET_MZ,
    BUCKETS,
    arrays_for,
    find_precursors,
    list_windows,
    sort_into_buckets,
)

GRID = grid_of(np.array([1.2, 2.2, 4.0]), 7, 0.0, 2000.0)
SIGNAL_SLOPE, SHARE_SLOPE, ISOTOPES = 0.8, 0.6, 3
COISOLATED_WEIGHT = 0.6


def random_cycle(seed, count=5, span_mz=8, slots=1, max_slots_per_scan=1, features=None):
    random, workspace = np.random.default_rng(seed), workspace_for(count, max_slots_per_scan)
    arrays = arrays_for(count, max_slots_per_scan)
    mz = 500 + random.uniform(0, span_mz, (count, 1)) + 0.5 * np.arange(ISOTOPES)
    intensity = random.lognormal(0, 1.5, (count, 1)) * 0.6 ** np.arange(ISOTOPES)
    order = np.argsort(mz.ravel())
    peaks = Peaks(mz.ravel()[order], intensity.ravel()[order])
    table, precursors = workspace.table, arrays.precursors
    table["group"] = precursors["group"] = np.arange(count) % (features or count)
    table["base_mz"], table["least_slots"] = mz[:, 0], 1
    table["base_peak"] = np.searchsorted(peaks.mz, mz[:, 0])
    table["width_mz"], table["purity"] = 2.0, random.uniform(0.2, 1, count)
    precursors["own_mz"][:, :ISOTOPES], precursors["own_intensity"][:, :ISOTOPES] = mz, intensity
    precursors["own_count"], precursors["own_total"] = ISOTOPES, intensity.sum(1)
    precursors["log_odds"] = random.normal(-1, 1, count)
    precursors["confidence"] = random.uniform(0.5, 1, count)
    precursors["weight"] = random.uniform(0.5, 1, count)
    precursors["repeat"] = 0.1
    precursors["earlier"] = random.uniform(0, 0.3, count)[table["group"]]
    injection_factors = np.arange(1, max_slots_per_scan + 1) ** -SIGNAL_SLOPE
    model = GainModel(peaks, precursors, SIGNAL_SLOPE, SHARE_SLOPE, COISOLATED_WEIGHT, injection_factors)
    return Cycle(
        model,
        GRID,
        Slots(slots, max_slots_per_scan),
        1e-4,
        table,
        workspace.companions,
        arrays,
        workspace.scratch,
    )


def passed(center_mz, width_mz, mz, intensity):
    return np.clip(0.5 + (width_mz / 2 - abs(mz - center_mz)) / 0.3, 0, 1) * intensity


def share_of_tallest(model, target, *window):
    own = model.precursors[target]
    return passed(*window, own["own_mz"], own["own_intensity"]).max() / passed(*window, *model.peaks).max()


def plain_gains(model, center_mz, width_mz, slots=1):
    def through(mz, intensity):
        return passed(center_mz, width_mz, mz, intensity).sum(axis=-1)

    precursors = model.precursors
    own = through(precursors["own_mz"], precursors["own_intensity"])
    signal, share = slots * own * width_mz / (width_mz + 0.3), own / through(*model.peaks)
    odds = np.exp(precursors["log_odds"]) * signal**SIGNAL_SLOPE * share**SHARE_SLOPE
    probability, earlier = precursors["confidence"] * odds / (1 + odds), precursors["earlier"]
    repeat = precursors["repeat"] * (1 - earlier) * np.minimum(probability, earlier)
    return precursors["weight"] * (np.maximum(probability - earlier, 0) + repeat)


def plain_window_gains(cycle, slots=1):
    """Return the gain of each window by its target, centre and width."""
    by_window = {}
    for target, base_mz in enumerate(cycle.table["base_mz"]):
        for offset_mz, width_mz in zip(GRID.place, GRID.width_mz, strict=True):
            gains = plain_gains(cycle.model, base_mz + offset_mz, width_mz, slots)
            if gains.argmax() == target:
                counted = COISOLATED_WEIGHT * gains.sum() + (1 - COISOLATED_WEIGHT) * (
                    gains[target] * share_of_tallest(cycle.model, target, base_mz + offset_mz, width_mz) ** 2
                )
                by_window[target, base_mz + offset_mz, width_mz] = counted
    return by_window


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_the_first_window_is_the_best_of_a_plain_weighing_of_them_all(seed):
    cycle = random_cycle(seed)
    by_window = plain_window_gains(cycle)
    fill_cycle(cycle)
    target = cycle.table["score"].argmax()
    row = cycle.table[target]
    assert row["score"] == pytest.approx(max(by_window.values()))
    assert by_window[target, row["center_mz"], row["width_mz"]] == pytest.approx(row["score"])


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_no_window_scores_over_its_upper_bound(seed):
    cycle = random_cycle(seed, max_slots_per_scan=3)
    count = list_windows(cycle.model, GRID, cycle.table, 1, cycle.arrays, cycle.scratch)
    bounds = dict(zip(cycle.arrays.windows["target"][:count], cycle.arrays.scores, strict=False))
    for slots in (1, 2, 3):
        for (target, *_), gain in plain_window_gains(cycle, slots).items():
            assert gain / slots <= bounds.get(target, 0.0)


@pytest.mark.parametrize(("seed", "max_slots_per_scan"), [(0, 1), (1, 3), (2, 3), (3, 6)])
def test_the_choice_is_the_same_as_when_every_window_is_optimised(seed, max_slots_per_scan, monkeypatch):
    def filled():
        cycle = random_cycle(
            seed, 30, span_mz=150, slots=5, max_slots_per_scan=max_slots_per_scan, features=24
        )
        fill_cycle(cycle)
        chosen = cycle.table[cycle.table["slots"] > 0][["base_mz", "center_mz", "width_mz", "slots", "score"]]
        return chosen.tolist(), np.count_nonzero(cycle.arrays.windows["width_mz"])

    sparing, few = filled()
    monkeypatch.setattr(greedy, "FIRST_WINDOWS_PER_SLOT", np.inf)
    thorough, all_windows = filled()
    assert sparing == thorough != []
    assert few < all_windows


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([5, 40, 3 * BUCKETS * BUCKET_MZ]), st.sampled_from([4, 1e4]))
def test_the_precursors_are_the_first_that_reach_into_a_range(seed, span_mz, reach_mz):
    cycle, rows = random_cycle(seed, 30, span_mz), np.empty(MAX_PRECURSORS, int)
    precursors, base_mz = cycle.model.precursors, cycle.table["base_mz"]
    sort_into_buckets(precursors, cycle.arrays.buckets)
    for target in range(0, 30, 7):
        low_mz, high_mz = base_mz[target] - reach_mz, base_mz[target] + reach_mz
        count = find_precursors(precursors, cycle.arrays.buckets, target, low_mz, high_mz, rows)
        others = [i for i in np.flatnonzero((base_mz <= high_mz) & (base_mz + 1 >= low_mz)) if i != target]
        assert rows[:count].tolist() == [target, *others][:MAX_PRECURSORS]
