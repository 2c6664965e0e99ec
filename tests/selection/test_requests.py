from dataclasses import replace

import numpy as np
import pytest

from scanpilot.method import Method
from scanpilot.request import Stage, Window
from scanpilot.selection.engine import Engine
from scanpilot.selection.limits import InstrumentLimits
from tests.builders import PEPTIDES, echo, peptide_ion, survey

SCAN = survey(0, peptide_ion(PEPTIDES[0], 2, 2e6), peptide_ion(PEPTIDES[1], 3))
METHOD = Method.model_validate(
    {
        "selection": {"strategy": "topn"},
        "fragmentation": {
            "stepped_energies": [25, 30, 35],
            "agc_target": 5e4,
            "resolution": 30_000,
            "first_mz": 110,
        },
        "rules": [
            {
                "min_charge": 3,
                "activation": "EThcD",
                "energy": 20,
                "reaction_time_ms": 40,
                "analyzer": "ion_trap",
            }
        ],
        "ms3": {"trigger": "every", "notches": 3},
    }
)


def test_the_settings_of_an_instrument_method_reach_the_requests():
    hcd, etd = Engine(METHOD, limits=InstrumentLimits(max_energy=32)).analyze(SCAN).answer.requests
    assert hcd.stages == (Stage((Window(hcd.isolation_mz, 2.0),), "HCD", (25, 30, 32)),)
    assert (hcd.energy, hcd.agc_target, hcd.analyzer, hcd.resolution, hcd.first_mz) == (
        30,
        5e4,
        None,
        30_000,
        110,
    )
    assert etd.stages[0][1:] == ("EThcD", (20,), 40)
    assert (etd.agc_target, etd.analyzer, etd.resolution) == (5e4, "ion_trap", None)


def test_a_client_that_declares_no_kinds_gets_plain_requests_and_the_user_is_told():
    engine = Engine(METHOD, limits=InstrumentLimits(kinds=None))
    hcd, etd = engine.analyze(SCAN).answer.requests
    assert (hcd.energy, hcd.stepped_energies, hcd.agc_target, etd.reaction_time_ms) == (30, (), None, None)
    assert engine.observe(echo(hcd)) is None
    assert ["stepped_energies" in engine.unmet_settings()[0], "[ms3]" in engine.unmet_settings()[1]] == [
        True,
        True,
    ]


def test_an_ms2_scan_draws_an_ms3_request_on_its_tallest_usable_fragments():
    engine = Engine(METHOD, limits=InstrumentLimits(max_mz=1200, max_energy=50, kinds=("ms2", "ms3")))
    parent, other = engine.analyze(SCAN).answer.requests
    heights = {300: 9, parent.isolation_mz - 9: 9, 1300: 9, 700: 8, 701: 7, 900: 6, 450: 5, 800: 4}
    scan = echo(parent, peaks=(np.array(list(heights), float), np.array(list(heights.values()), float)))
    answer = engine.observe(scan)
    (request,) = answer.requests
    assert (answer.ms_level, request.id, request.kind, request.resolution) == (2, other.id + 1, "ms3", 50_000)
    notches = tuple(Window(pytest.approx(mz), 2.0) for mz in (700, 900, 450))
    assert request.stages == (parent.stages[0], Stage(notches, "HCD", (50,)))
    (of_own_scan,) = engine.observe(replace(scan, request_id=None)).requests
    assert of_own_scan.stages[1] == request.stages[1]
    engine.observe(replace(scan, ms_level=3, request_id=request.id))
    assert engine.memory.ledger.drain() == [(parent.id, "acquired"), (request.id, "acquired")]
