import numpy as np
import pytest

from scanpilot.analyzers.charge import species
from scanpilot.analyzers.charge.charger import CHARGES
from scanpilot.scan import ISOTOPE_STEP_DA


def test_a_species_that_only_the_higher_charge_has_tells_4_from_2(interpreted):
    # A 4+ precursor at m/z 600 with a resolved isotope, and its reductions to 3+ and 2+.
    mz = np.array([600.0, 600.0 + ISOTOPE_STEP_DA / 4, 800.0, 1200.0])
    rows = species.species_features(mz, np.array([100.0, 81.0, 25.0, 16.0]), 600.0)
    two, four = (dict(zip(species.NAMES, rows[CHARGES.index(z)], strict=True)) for z in (2, 4))
    assert four["first reduction: height"] == pytest.approx(0.5)
    assert four["second reduction: height"] == two["first reduction: height"] == pytest.approx(0.4)
    assert (four["second reduction: in range"], two["second reduction: in range"]) == (1, 0)
    assert four["all its species: height"] == pytest.approx(0.9)
    assert four["resolved isotopes of the precursor"] == pytest.approx(0.9)
    assert two["resolved isotopes of the precursor"] == 0
    assert two["tallest species that only other charges have"] == pytest.approx(0.5)
    assert four["tallest species that only other charges have"] == 0
