import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scanpilot.analyzers import vector_math
from scanpilot.analyzers.arrays import (
    count_below,
    keep_greatest,
    median,
    position_of_greatest,
    sort_by_falling,
)

with_ties = st.lists(st.integers(-5, 5), min_size=1, max_size=40).map(lambda values: np.array(values, float))


@given(with_ties, st.integers(-6, 6))
def test_searching_and_sorting_agree_with_numpy(values, wanted):
    assert count_below(np.sort(values), wanted) == np.searchsorted(np.sort(values), wanted)
    assert position_of_greatest(values) == values.argmax()
    assert median(values) == np.median(values)
    positions = np.arange(len(values))[::-2]
    expected = positions[np.argsort(-values[positions], kind="stable")]
    sort_by_falling(values, positions, np.empty_like(positions))
    assert positions.tolist() == expected.tolist()


@given(st.floats(-690, 690))
def test_log_and_exp_are_good_to_12_digits(x):
    assert vector_math.exp(x) == pytest.approx(np.exp(x), rel=1e-12, abs=0)
    assert vector_math.log(np.exp(x)) == pytest.approx(x, rel=1e-12, abs=1e-12)


@given(st.lists(st.integers(0, 9), min_size=1, max_size=30), st.integers(1, 30))
def test_the_greatest_are_kept_in_their_order_with_their_equals(values, count):
    keys, positions = np.array(values, float), np.arange(len(values))
    kept = keep_greatest(keys, positions, count, np.empty(len(keys)))
    least = sorted(values, reverse=True)[:count][-1]
    assert positions[:kept].tolist() == np.flatnonzero(keys >= least).tolist()
