import numpy as np
import pytest

from scanpilot.analyzers.residues import RESIDUE_DA, RESIDUE_PERCENT
from scanpilot.analyzers.topdown.background import cleavages_below, cleavages_near


@pytest.mark.parametrize("mass_da", [114.043, 128.095, 500.27, 1500.8, 4002.1])
def test_the_table_agrees_with_random_proteins(mass_da):
    shares = np.array(list(RESIDUE_PERCENT.values()))
    masses = [RESIDUE_DA[residue] for residue in RESIDUE_PERCENT]
    sums = np.random.default_rng(0).choice(masses, (40_000, 50), p=shares / shares.sum()).cumsum(1)
    counted = np.count_nonzero(np.abs(sums - mass_da) < 0.06) / len(sums)
    assert cleavages_near.py_func(cleavages_below(0.0), mass_da, 0.06) == pytest.approx(counted, rel=0.25)
