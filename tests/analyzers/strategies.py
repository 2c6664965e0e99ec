"""Peak lists for property tests."""

import numpy as np
from hypothesis import strategies as st

from scanpilot.scan import ISOTOPE_STEP_DA
from tests.builders import spectrum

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
