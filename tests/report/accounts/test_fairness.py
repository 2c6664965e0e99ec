import pytest

from scanpilot.method import Method
from scanpilot.report.accounts.fairness import reasons_for_no_gain

RECORDED = {"activation": "HCD", "energy": 30.0, "max_injection_ms": 60.0}


@pytest.mark.parametrize(
    ("fragmentation", "recorded", "identified", "cause"),
    [
        ({}, RECORDED, 90, None),
        ({}, {}, None, None),
        ({"activation": "CID"}, RECORDED, None, "activation is CID, and the run's HCD"),
        ({"energy": 1}, {}, None, "energy of 1 is unusual"),
        ({"max_injection_ms": 1}, {}, None, "injection time of 1 ms"),
        ({"max_injection_ms": 200}, RECORDED, None, "200 ms, and the run's 60 ms"),
        ({}, RECORDED, 37, "expects 77 peptides of the instrument, which really identified 37"),
        ({}, RECORDED, 0, "Too few"),
        ({"stepped_energies": [1, 2, 3]}, RECORDED, None, "energy is 2"),
        ({"agc_target": 100}, RECORDED, None, "AGC target"),
    ],
)
def test_a_gain_needs_like_fragmentation_and_a_model_that_fits(fragmentation, recorded, identified, cause):
    expected = {"slots": 500, "instrument": 77, "instrument_identified": identified}
    reasons = reasons_for_no_gain(
        Method().changed(fragmentation=fragmentation), {"recorded": recorded}, expected
    )
    assert [cause in each for each in reasons] == ([True] if cause else [])
