"""The fast kernels against plain references. test_bounds.py runs these again with bounds checking."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scanpilot import Detector, Scan, fourier_charge
from scanpilot.analyzers.classic.charges import quick_charges
from scanpilot.analyzers.classic.windows import split_windows
from scanpilot.analyzers.evidence.context import describe
from scanpilot.analyzers.evidence.links import link
from scanpilot.analyzers.evidence.parameters import SearchSpace, Weights
from scanpilot.analyzers.evidence.scratch import KEEPER
from scanpilot.analyzers.patterns import Variant, tabulate
from scanpilot.analyzers.peaks import clean, strongest
from scanpilot.analyzers.profile import centroid
from scanpilot.method import Method
from scanpilot.scan import ISOTOPE_STEP_DA, PROTON_DA
from scanpilot.selection.engine import Engine
from scanpilot.selection.targets import Target, TargetLists
from tests.builders import spectrum

SEARCH = SearchSpace(1, 6, 1, 1 / (20 * 60_000), 3, 2.0)
any_points = st.lists(
    st.tuples(st.floats() | st.floats(500, 503), st.floats() | st.floats(0, 1e6)), max_size=40
)


@st.composite
def crowded_peaks(draw):
    """Ladders of isotope spacing and strays, thrown together in a few m/z."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    low, span = draw(st.sampled_from([0.5, 400, 3000])), draw(st.sampled_from([0.5, 4, 60]))
    strays = draw(st.integers(2, 200))
    parts = [(random.uniform(low, low + span, strays), random.lognormal(8, 1, strays))]
    for _ in range(draw(st.integers(0, 8))):
        steps = np.arange(random.integers(2, 9))
        mz = random.uniform(low, low + span) + steps * ISOTOPE_STEP_DA / random.integers(1, 7)
        parts.append((mz + random.normal(0, 0.002, len(mz)), random.lognormal(11, 1) * 0.7**steps))
    return spectrum(*parts, merge_ppm=0)


@given(any_points)
def test_clean(points):
    totals = {}
    for mz, height in points:
        if 0 < mz < 1e6 and 1e-30 < height < 1e30:
            totals[mz] = totals.get(mz, 0) + height
    mz, height = clean(*np.reshape(points, (-1, 2)).T)
    assert mz.tolist() == sorted(totals)
    assert height.tolist() == pytest.approx([totals[value] for value in sorted(totals)])


@given(crowded_peaks())
def test_links_are_the_nearest_peaks_in_reach(peaks):
    mz, scratch = peaks[0], KEEPER.room_for(len(peaks[0]), 6)
    described = describe(*peaks, SEARCH, Weights(), scratch)
    links = link(described, SEARCH, 0.0, scratch)
    listed = set(zip(links.charge.tolist(), links.start.tolist(), strict=True))
    for charge, start in itertools.product(range(1, 7), range(len(mz))):
        errors, linked = np.abs(mz - (mz[start] + ISOTOPE_STEP_DA / charge)), links.following[charge, start]
        in_reach = (errors <= described.reach) & (mz > mz[start])
        assert (linked >= 0) == ((charge, start) in listed)
        assert linked == errors.argmin() if in_reach[errors.argmin()] else linked == -1 or in_reach[linked]


@given(crowded_peaks())
def test_windows_and_quick_charge(peaks):
    mz = peaks[0]
    edges = split_windows(mz, 5.0)
    assert (edges[0], edges[-1]) == (0, len(mz))
    expected = []
    for window in np.split(mz, edges[1:-1]):
        assert window[-1] - window[0] <= 5
        assert np.all(np.diff(window) <= 1.05)
        for peak in window:
            reciprocals = ISOTOPE_STEP_DA / np.abs(window[window != peak] - peak)
            expected.append(sum(1 << z for z in range(1, 7) if np.any(np.abs(reciprocals - z) < 0.2)))
    assert quick_charges(mz, edges, 1, 6).tolist() == expected


def plain_cosine(mz, height, base, charge):
    patterns = tabulate("peptide", (Variant(),))
    row = int(max((mz[base] - PROTON_DA) * charge, 0) // 20)
    heights, shifts = patterns.height[0, row], patterns.shift_da[0, row]
    model, absent = np.zeros(len(mz)), 0.0
    for value, place in zip(heights, mz[base] + (shifts - shifts[heights.argmax()]) / charge, strict=True):
        nearest = np.abs(mz - place).argmin()
        if value and abs(mz[nearest] - place) <= mz[base] ** 1.5 / 1.2e6:
            model[nearest] = value
        else:
            absent += value**2
    usable = np.count_nonzero(model) >= 2 and model.sum() > heights.sum() / 2
    return usable * (model @ height) / np.sqrt(model @ model + absent) / np.linalg.norm(height)


@given(st.integers(0, 2**32))
def test_classic_picks_the_model_with_the_highest_cosine(seed):
    random = np.random.default_rng(seed)
    mz = random.uniform(400, 1200) + np.arange(5) * ISOTOPE_STEP_DA / random.integers(1, 7)
    height = random.uniform(0.1, 1, 5)
    best = max(plain_cosine(mz, height, base, charge) for base in range(5) for charge in range(1, 7))
    found = Detector(solver="classic", charge_method="complete", depth=1, min_correlation=0.01).detect(
        mz, height
    )
    assert found.correlation.tolist() == pytest.approx([best])


@given(crowded_peaks(), st.sampled_from(["evidence", "classic"]), st.sampled_from([(), ("Br2", "15N@50%")]))
def test_results_are_well_formed_and_ignore_the_unit_of_height(peaks, solver, variants):
    mz, height = peaks
    detector = Detector(solver=solver, variants=variants)
    found, scaled = detector.detect(mz, height), detector.detect(mz, 1024 * height)
    assert np.isin(found.base_mz, mz).all()
    assert np.all((found.peak_count >= 2) & (found.intensity > 0) & np.isfinite(found.mono_mass))
    assert np.all((found.confidence > 0) & (found.confidence + found.runner_up_confidence <= 1))
    assert np.all((found.correlation > 0) & (found.correlation <= 1))
    assert scaled.mono_mass.tolist() == pytest.approx(found.mono_mass.tolist())


@given(crowded_peaks(), st.integers(1, 100))
def test_strongest_keeps_tall_peaks_within_the_limit(peaks, limit):
    mz, height = peaks
    kept_mz, kept_height = strongest(mz, height, limit)
    assert len(kept_mz) <= limit
    assert np.isin(kept_mz, mz).all()
    region = ((mz - mz[0]) * 32 / (mz[-1] - mz[0] + 1e-6)).astype(int)
    for value, kept in zip(kept_mz, kept_height, strict=True):
        dropped = (region == region[mz == value]) & ~np.isin(mz, kept_mz)
        assert np.all(height[dropped] <= 1.25 * kept)


@given(any_points | crowded_peaks().map(np.transpose), st.sampled_from([None, 0.0]))
def test_no_scan_breaks_the_engine(points, time_left_ms):
    mz, height = np.reshape(points, (-1, 2)).T
    engine = Engine(
        Method().changed(selection={"min_charge": 1}), TargetLists([Target(501.0, None)], [Target(None, 1e3)])
    )
    for index in range(5):
        answer = engine.analyze(
            Scan(index, index / 2, 1, mz, height / 2**index, centroided=False), time_left_ms
        ).answer
        assert all(
            0 <= request.purity <= 1 and np.isfinite(request.isolation_mz) for request in answer.requests
        )
    assert 0 <= fourier_charge(mz, height, 501.0).score <= 1 + 1e-9
    found_mz, _ = centroid(*clean(mz, height, keep_zeros=True), 3.0, 25.0)
    assert np.isfinite(found_mz).all()
