import numpy as np
import pytest

from scanpilot.analyzers.charge.cid_tall_peaks import NAMES, SLIGHT_SHARE, tall_peak_features

PRECURSOR_MZ = 600.3

pytestmark = pytest.mark.usefixtures("interpreted")


def features(mz, intensity):
    order = np.argsort(mz)
    values = tall_peak_features(np.array(mz)[order], np.array(intensity, float)[order], PRECURSOR_MZ)
    return dict(zip(NAMES, values, strict=True))


def test_complements_name_the_charges_of_their_fragments():
    singly = np.array([262.2, 333.2, 446.3])
    found = features(np.r_[singly, (4 * PRECURSOR_MZ - singly) / 3], np.ones(6))
    complements = {name: value for name, value in found.items() if name.endswith("by height")}
    assert max(complements, key=complements.get) == "tall complements 1+ and 3+ by height"


def test_a_range_shows_its_grid_and_its_isotopes():
    found = features([750.375, 750.875, 1000.5, 1001.5], [3, 1, 3, 1])
    doubly, singly = "current from 1.2 to 1.34: ", "current from 1.5 to 9: "
    full = 0.5 / (0.5 + SLIGHT_SHARE)
    assert found[singly + "on the 1+ grid"] == pytest.approx(full, abs=0.01)
    assert found[doubly + "on the 1+ grid"] == pytest.approx(full / 2, abs=0.01)
    assert found[singly + "1+ isotopes"] == found[doubly + "2+ isotopes"] == pytest.approx(0.75 * full)
    assert found[singly + "2+ isotopes"] == found[doubly + "1+ isotopes"] == 0


def test_a_precursors_loss_of_water_shows_its_charge():
    found = features([PRECURSOR_MZ - 18.01 / 3], [1])
    assert [found[f"tallest loss of one as {z}+"] for z in (2, 3, 4)] == [0, 1, 0]
