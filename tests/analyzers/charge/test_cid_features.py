import numpy as np
import pytest

from scanpilot.analyzers.charge import cid_features
from scanpilot.analyzers.charge.pairs import pick
from scanpilot.scan import PROTON_DA

PRECURSOR_MZ = 600.3
LIGHT_MZ = np.array([175.1, 262.2, 333.2, 446.3, 517.3])
# Complementary 1+ fragments of a 2+ precursor.
MZ = np.sort(np.r_[LIGHT_MZ, 2 * PRECURSOR_MZ - LIGHT_MZ])

pytestmark = pytest.mark.usefixtures("interpreted")


def test_each_group_gives_a_value_for_each_of_its_names():
    peaks = pick(MZ, np.ones(len(MZ)), 100)
    spectrum = cid_features.CidSpectrum(PRECURSOR_MZ, len(MZ), peaks, peaks, peaks)
    for names, measure in cid_features.GROUPS:
        assert len(measure(spectrum)) == len(names)


def test_features_mean_what_they_are_named():
    values = cid_features.cid_features(MZ, np.ones(len(MZ)), PRECURSOR_MZ)
    features = dict(zip(cid_features.NAMES, values, strict=True))
    assert features["log peaks"] == pytest.approx(np.log(10))
    assert features["highest m/z"] == pytest.approx(MZ[-1] / PRECURSOR_MZ)
    assert features["height past the last fragment of 1+"] == pytest.approx(np.sqrt(0.5))
    assert features["height past the last fragment of 2+"] == 0
    assert features["complements 1+ and 1+ of 2+"] > 5 > features["complements 1+ and 2+ of 3+"]
    defect = 2 * (PRECURSOR_MZ - PROTON_DA) / 1.0005 - 1198
    assert features["mass defect as 2+"] == pytest.approx(np.exp(-((defect / 0.12) ** 2)))
