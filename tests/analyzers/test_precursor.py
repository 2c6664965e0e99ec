import numpy as np
import pytest

from scanpilot import Precursor, Scan
from scanpilot.analyzers.neighbours import Neighbours
from scanpilot.analyzers.precursor import Refiner
from scanpilot.analyzers.purity import Isotopes, Peaks, in_window
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.method import Method
from tests.builders import PEPTIDES, noise, peptide_ion, spectrum


@pytest.mark.parametrize("beyond_edge_mz", [-0.2, -0.05, 0.05])
def test_purity_is_the_one_that_selection_uses(beyond_edge_mz):
    mz, height = peptide_ion(PEPTIDES[4], 2)
    center_mz, width_mz = float(mz[0] + 0.3), 2.0
    stray = np.array([center_mz + width_mz / 2 + beyond_edge_mz]), np.array([2e6])
    neighbours = Neighbours(Method())
    neighbours.add_survey(Scan(0, 0.0, 1, *spectrum((mz, height), stray, noise(30))))
    scan = Scan(1, 1.0, 2, *noise(30), precursor=Precursor(mz[0], 2, center_mz, width_mz))
    surrounded = neighbours.around(scan)
    (survey,) = surrounded.surveys
    peaks, isotopes = Peaks(survey.mz, survey.intensity), Isotopes.of(survey.found)
    (purity,) = in_window(peaks, isotopes, Tolerance.of_ppm(10), center_mz, width_mz).purity
    assert 0.3 < purity < 0.9
    assert Refiner(Method()).refine(*surrounded).listed[0].purity == pytest.approx(purity)


def test_an_envelope_far_from_the_centre_of_a_wide_and_crowded_window_has_its_share():
    mz, height = peptide_ion(PEPTIDES[4], 2)
    strays = np.linspace(mz[0] + 5, mz[0] + 19, 400), np.full(400, 1e3)
    neighbours = Neighbours(Method())
    neighbours.add_survey(Scan(0, 0.0, 1, *spectrum((mz, height), strays)))
    scan = Scan(1, 1.0, 2, *noise(30), precursor=Precursor(mz[0], 2, mz[0] + 10, 25.0))
    best = Refiner(Method()).refine(*neighbours.around(scan)).listed[0]
    assert best.purity == pytest.approx(height.sum() / (height.sum() + 400e3), abs=0.01)
