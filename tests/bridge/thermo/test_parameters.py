import pytest

from scanpilot.bridge.thermo.parameters import Parameter


@pytest.mark.parametrize(
    ("selection", "given", "spelled", "bad"),
    [
        ("1-10", "10.0", "10", "1.5"),
        ("0.5-2.0", "0.5", "0.5", "2.1"),
        ("-250-250", "-45", "-45", "-251"),
        ("string (0;25)", "2;0,3.5", "2;0,3.5", "2;26"),
        ("string (0; 3.402823E+38)", "1e5", "100000", "many"),
        ("string (CID;HCD)", "cid;hcd", "CID;HCD", "ETD"),
        ("string (HCD)", "HCD", "HCD", "CID"),
        ("On, Off", "off", "Off", "On,Off"),
        ("7500,15000", "15000.0", "15000", "10000"),
    ],
)
def test_values_are_held_against_what_the_instrument_lists(selection, given, spelled, bad):
    parameter = Parameter.parse(selection)
    assert (parameter.spelled(given), parameter.spelled(bad)) == (spelled, None)


@pytest.mark.parametrize(
    ("selection", "is_understood"),
    [("", True), ("string", True), ("string (0:200)", False), ("double", False)],
)
def test_any_value_passes_a_free_or_unknown_syntax(selection, is_understood):
    parameter = Parameter.parse(selection)
    assert (parameter.spelled("28"), parameter.is_understood) == ("28", is_understood)
