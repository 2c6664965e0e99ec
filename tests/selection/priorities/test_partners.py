import numpy as np
import pytest

from scanpilot.formats.method_file import load_method
from scanpilot.method.triggers import PartnerSettings
from scanpilot.selection.candidates.verdicts import Verdict
from scanpilot.selection.engine import Engine
from tests.builders import PEPTIDES, echo, eluting, mass_of, survey

A, K8_DA = PEPTIDES[0], 8.014199


def masses_taken(method, shift_da, heavy_apex_s=20.0, heavy_height=3e7):
    """Return the offset from the light form of each precursor that was requested, and the verdicts."""
    engine, offsets, verdicts = Engine(method), set(), set()
    for rt_s in range(0, 60, 2):
        heavy_mz, heights = eluting(A, 2, rt_s, heavy_apex_s, heavy_height)
        analysis = engine.analyze(survey(rt_s, eluting(A, 2, rt_s, 20.0), (heavy_mz + shift_da / 2, heights)))
        verdicts |= set(analysis.candidates["verdict"].tolist())
        for request in analysis.answer.requests:
            engine.observe(echo(request, rt_s + 0.1))
            masses = [request.mono_mass, *(each.mono_mass for each in request.companions)]
            offsets |= {round(mass - mass_of(A)) for mass in masses}
    return offsets & {0, 8}, verdicts


@pytest.mark.parametrize("preset", ["bottom-up", "clean", "topn"])
@pytest.mark.parametrize(("heavy_height", "wanted"), [(3e7, {8}), (3e6, {0})])
def test_only_the_taller_partner_is_taken(preset, heavy_height, wanted):
    method = load_method(preset)
    assert masses_taken(method, K8_DA, heavy_height=heavy_height)[0] == {0, 8}
    offsets, verdicts = masses_taken(method.changed(partners={"shifts_da": K8_DA}), K8_DA, 20.0, heavy_height)
    assert offsets == wanted
    assert Verdict.PARTNER in verdicts


@pytest.mark.parametrize(("shift_da", "heavy_apex_s"), [(K8_DA + 0.03, 20.0), (K8_DA, 42.0)])
def test_another_mass_or_another_time_is_no_partner(shift_da, heavy_apex_s):
    assert masses_taken(load_method("silac"), shift_da, heavy_apex_s)[0] == {0, 8}


def test_the_differences_take_in_missed_cleavages_and_a_medium_label():
    pairs = PartnerSettings(shifts_da=[8.0, 10.0])
    assert pairs.differences_da == [8, 10, 16, 18, 20]
    triplets = PartnerSettings(shifts_da=[[4.0, 6.0], [8.0, 10.0]], max_sites=1)
    assert np.array_equal(triplets.differences_da, [4, 6, 8, 10])
