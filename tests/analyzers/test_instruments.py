import pytest

from scanpilot.analyzers.instruments import mass_tolerance
from scanpilot.method import Method


@pytest.mark.parametrize(("analyzer", "reach_da"), [(None, 0.01), ("orbitrap", 0.01), ("tof", 0.03)])
def test_the_mass_tolerance_follows_the_analyzer_unless_the_method_sets_it(analyzer, reach_da):
    assert mass_tolerance(Method(), analyzer).at(1000.0) == pytest.approx(reach_da)
    method = Method().changed(tracking={"tolerance_ppm": 4})
    assert mass_tolerance(method, analyzer).at(1000.0) == pytest.approx(0.004)
