import pytest

from scanpilot.formats.method_file import PRESETS, load_method
from scanpilot.method import Method
from scanpilot.method.advice import idle_settings


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"selection": {"max_charge": 8}}, "max_charge = 8"),
        ({"selection": {"min_charge": 1}, "detector": {"min_charge": 2}}, "min_charge = 1"),
        ({"selection": {"min_mz": 700, "mz_ranges": [[400, 600], [600, 900]]}}, "400 to 600"),
        ({"selection": {"ms2_time_ms": 30}}, "ms2_time_ms"),
        ({"selection": {"cycle_time_s": 2, "top_n": 7}}, "top_n"),
        ({"selection": {"strategy": "topn"}, "smart": {"max_tries": 2}}, "max_tries"),
        ({"topn": {"exclusion_s": 45}}, "exclusion_s"),
        ({"smart": {"min_isolation_width": 5}}, "min_isolation_width"),
        ({"selection": {"max_charge": 6}, "detector": {"max_charge": 3}}, "max_charge = 6"),
        ({"detector": {"depth": 2}}, "depth"),
        ({"lists": {"window_s": 30}}, "window_s"),
        ({"annotation": {"cid_model": "mine.json"}}, "cid_model"),
        ({"ms3": {"notches": 5}}, "notches"),
        ({"fragmentation": {"reaction_time_ms": 50}}, "reaction_time_ms"),
        ({"fragmentation": {"energy": 31, "stepped_energies": [25, 35]}}, "energy"),
        ({"fragmentation": {"analyzer": "ion_trap", "resolution": 15_000}}, "resolution"),
        ({"rules": [{"min_charge": 7, "energy": 20}]}, "rule 1"),
        ({"rules": [{"min_charge": 3, "energy": 20}, {"min_charge": 4, "energy": 22}]}, "rule 2"),
        ({"rules": [{"activation": "ETD", "stepped_energies": [20, 30]}]}, "stepped_energies"),
    ],
)
def test_a_setting_that_can_have_no_effect_is_named(settings, named):
    (warning,) = idle_settings(Method.model_validate(settings), PRESETS)
    assert named in warning


def test_presets_and_sensible_methods_draw_no_warning():
    sensible = [
        {"detector": {"max_charge": 4}},
        {"fragmentation": {"reaction_time_ms": 50}, "rules": [{"min_charge": 3, "activation": "ETD"}]},
        {"rules": [{"min_charge": 4, "energy": 22}, {"min_charge": 3, "energy": 20}]},
    ]
    methods = [*map(load_method, PRESETS), *map(Method.model_validate, sensible)]
    assert [warning for method in methods for warning in idle_settings(method, PRESETS)] == []
