from dataclasses import replace

import numpy as np
import pytest

from scanpilot import Annotation, Precursor, Scan, ScanpilotError
from scanpilot.formats.method_file import load_method
from scanpilot.method import Method, SearchSettings
from scanpilot.selection.engine import Engine
from scanpilot.selection.handlers.triggers import carries
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.selection.priorities.lists.targets import ScanColumns, Target, TargetLists
from tests.builders import PEPTIDES, accepted, echo, mass_of, noise, peptide_ion, spectrum, survey

A, B = PEPTIDES[:2]
TRIBRID = InstrumentLimits(kinds=("ms2", "ms3"))
HEXNAC_MZ, HEXNAC_HEX_MZ = 204.0867, 366.1396


def peaks(*mz, height=1e6):
    """Falling heights, among 150 peaks of noise from 1e4 to 2e4."""
    return spectrum((np.array(mz, float), height / np.arange(1, len(mz) + 1)), noise())


def engine_with(*triggers, limits=TRIBRID, **sections):
    return Engine(Method().changed(triggers=list(triggers), **sections), limits=limits)


def own_scan(*mz, index=1, charge=2, precursor_mz=800.0, height=1e6, activation="HCD", **fields):
    precursor = Precursor(precursor_mz, charge, precursor_mz, 1.6, activation)
    return Scan(index, 0.1, 2, *peaks(*mz, height=height), centroided=True, precursor=precursor, **fields)


def drawn(engine, scan):
    answer = engine.observe(scan)
    return answer.requests if answer else []


def test_an_ion_draws_a_scan_of_the_same_window_with_settings_of_its_own():
    engine = engine_with({"name": "sugar", "ions": HEXNAC_MZ, "activation": "ETD", "resolution": 30_000})
    (first,) = engine.analyze(survey(0, peptide_ion(A, 2))).answer.requests
    (second,) = drawn(engine, echo(first, peaks=peaks(HEXNAC_MZ)))
    assert (second.isolation_mz, second.isolation_width) == (first.isolation_mz, first.isolation_width)
    assert (second.activation, second.resolution, second.reason) == ("ETD", 30_000, "triggered")
    assert (second.id, second.trigger) == (first.id + 1, "sugar: m/z 204.0867")


@pytest.mark.parametrize(
    ("condition", "scan", "fires"),
    [
        ({}, own_scan(HEXNAC_MZ * (1 + 15e-6)), True),
        ({}, own_scan(HEXNAC_MZ * (1 + 25e-6)), False),
        ({}, own_scan(HEXNAC_MZ + 0.3, analyzer="ion_trap"), True),
        ({"min_matched": 2}, own_scan(HEXNAC_MZ), False),
        ({"min_matched": 2}, own_scan(HEXNAC_MZ, HEXNAC_HEX_MZ), True),
        ({"top_peaks": 2}, own_scan(250, HEXNAC_MZ), True),
        ({"top_peaks": 2}, own_scan(250, 260, HEXNAC_MZ), False),
        ({"min_relative_height": 0.4}, own_scan(250, HEXNAC_MZ), True),
        ({"min_relative_height": 0.4}, own_scan(250, 260, HEXNAC_MZ), False),
        ({"min_charge": 3}, own_scan(HEXNAC_MZ), False),
        ({"losses": 97.9769, "top_peaks": 1}, own_scan(800 - 97.9769 / 2), True),
        ({"losses": 97.9769, "top_peaks": 1}, own_scan(800 - 97.9769 / 3), False),
        ({"losses": 97.9769, "top_peaks": 1}, own_scan(800 - 97.9769 / 3, charge=None), True),
        ({}, replace(own_scan(), mz=np.empty(0), intensity=np.empty(0)), False),
    ],
)
def test_the_conditions(condition, scan, fires):
    assert bool(drawn(engine_with({"ions": [HEXNAC_MZ, HEXNAC_HEX_MZ]} | condition), scan)) == fires


def test_an_offset_moves_the_window_and_a_fragment_makes_an_ms3_scan():
    loss_mz = 800 - 97.9769 / 2
    engine = engine_with(
        {"losses": 97.9769, "offset_da": 8.0}, {"losses": 97.9769, "isolate": "fragment", "activation": "CID"}
    )
    shifted, ms3 = drawn(engine, own_scan(loss_mz))
    assert (shifted.kind, shifted.isolation_mz) == ("ms2", 804.0)
    assert (ms3.kind, [stage.activation for stage in ms3.stages]) == ("ms3", ["HCD", "CID"])
    assert [stage.windows[0].mz for stage in ms3.stages] == pytest.approx([800.0, loss_mz])


def test_a_follow_up_draws_no_other_whoever_triggered_it():
    engine = engine_with({"ions": HEXNAC_MZ, "activation": "EThcD"})
    (request,) = drawn(engine, own_scan(HEXNAC_MZ))
    assert not drawn(engine, echo(request, peaks=peaks(HEXNAC_MZ)))
    assert not drawn(engine, own_scan(HEXNAC_MZ, index=2, activation="EThcD"))


@pytest.mark.parametrize("share", [0.1, 0.25, 0.5])
def test_triggered_scans_keep_to_their_share(share):
    engine = engine_with(
        {"ions": HEXNAC_MZ}, {"ions": HEXNAC_MZ, "offset_da": 4}, selection={"max_triggered_share": share}
    )
    count = sum(len(drawn(engine, own_scan(HEXNAC_MZ, index=at, precursor_mz=500 + at))) for at in range(400))
    assert count / (400 + count) == pytest.approx(share, abs=0.015)
    assert engine.end_run()["triggers_over_share"] == 800 - count


@pytest.mark.parametrize(
    ("activations", "wanted"), [(("HCD", "EThcD"), ("EThcD", ())), (("HCD",), ("HCD", (20, 30, 40)))]
)
def test_n_glyco_falls_back_on_stepped_hcd(activations, wanted):
    engine = Engine(load_method("n-glyco"), limits=TRIBRID._replace(activations=activations))
    (request,) = drawn(engine, own_scan(HEXNAC_MZ))
    assert (request.activation, request.stepped_energies) == wanted
    assert not engine.unmet_settings()


@pytest.mark.parametrize("limits", [InstrumentLimits(kinds=None), TRIBRID._replace(activations=("HCD",))])
def test_a_trigger_that_the_instrument_cannot_follow_is_named(limits):
    engine = engine_with({"name": "sugar", "ions": HEXNAC_MZ, "activation": "ETD"}, limits=limits)
    assert any("'sugar' has no effect" in each for each in engine.unmet_settings())
    assert not drawn(engine, own_scan(HEXNAC_MZ))


PHOSPHO = replace(accepted("LVNELTEFAK"), proforma="LVNELT[Phospho]EFAK")


@pytest.mark.parametrize(
    ("condition", "matches", "fires"),
    [
        ({"identified": True}, [accepted(A)], True),
        ({"identified": True}, [], False),
        ({"identified": False}, [], True),
        ({"identified": False}, [accepted(A)], False),
        ({"modification": "STY=Phospho"}, [accepted(A)], False),
        ({"modification": "STY=Phospho"}, [PHOSPHO], True),
        ({"modification": "STY=Phospho", "ions": 216.04}, [PHOSPHO], False),
    ],
)
def test_a_condition_on_the_search_waits_for_it(condition, matches, fires):
    engine = engine_with(condition, search={"fasta": ["unread"], "variable": ["STY=Phospho"]})
    assert not drawn(engine, own_scan(HEXNAC_MZ))
    answer = engine.take_annotation(Annotation(1, None, "search", accepted=bool(matches), matches=matches))
    assert bool(answer and answer.requests) == fires


@pytest.mark.parametrize(
    ("proforma", "modification", "is_carried"),
    [
        ("PEPS[+79.9663]K", "ST=79.966331", True),
        ("PEPY[+79.9663]K", "ST=79.966331", False),
        ("[Acetyl]-PEPK", "n-term=Acetyl", True),
        ("[Acetyl]-PEPK", "K=Acetyl", False),
    ],
)
def test_a_modification_counts_at_its_own_sites(proforma, modification, is_carried):
    assert carries(proforma, modification, SearchSettings(variable=[modification])) == is_carried


@pytest.mark.parametrize(
    ("trigger", "cause"),
    [
        ({"activation": "ETD"}, "needs ions, losses"),
        ({"ions": 204.0, "min_matched": 2}, "more than its ions"),
        ({"identified": True, "isolate": "fragment"}, "needs ions"),
        ({"ions": 204.0, "fallback": True}, "none before it"),
        ({"identified": True}, "needs a search"),
    ],
)
def test_a_trigger_that_could_never_fire_is_refused(trigger, cause):
    with pytest.raises(ScanpilotError, match=cause):
        Method().changed(triggers=[trigger]).check_live()


def test_a_confirmed_standard_has_its_unseen_light_form_acquired_while_it_elutes():
    fragments_mz = (401.2, 502.3, 603.4, 704.5)
    standard = Target(
        None, mass_of(A), 2, label=A, columns=ScanColumns((33,), fragments_mz=fragments_mz, sequence=A)
    )
    engine = Engine(load_method("heavy-standards"), TargetLists([standard]), TRIBRID)

    def cycle(index, *peptides):
        scan = survey(index, *(peptide_ion(each, 2) for each in peptides))
        return engine.analyze(scan, slots=5).answer.requests

    for index in range(10):
        quick = cycle(index, A, B)[0]
        assert (quick.target, quick.max_injection_ms, quick.resolution) == (A, 10, 7500)
        assert not drawn(engine, echo(quick, peaks=peaks(*fragments_mz[:2])))
    quick = cycle(10, A, B)[0]
    (light,) = drawn(engine, echo(quick, peaks=peaks(*fragments_mz[:3])))
    assert (light.mono_mass, light.resolution) == (pytest.approx(mass_of(A) - 8.0142, abs=0.003), 60_000)
    assert light.energy == quick.energy == 33
    for index in range(11, 16):
        again = cycle(index, A, B)[0]
        assert (again.isolation_mz, again.trigger) == (light.isolation_mz, light.trigger)
    assert [any(each.trigger for each in cycle(index, B)) for index in range(16, 20)] == [
        True,
        True,
        False,
        False,
    ]


def test_a_window_of_its_own_is_centred_on_the_precursor():
    scan = replace(own_scan(HEXNAC_MZ), precursor=Precursor(800.0, 2, 801.5, 4.0, "HCD"))
    (request,) = drawn(engine_with({"ions": HEXNAC_MZ, "isolation_width": 0.7}), scan)
    assert request.isolation_mz == pytest.approx(800.0)


@pytest.mark.parametrize(("offset_da", "fires"), [(8.0, False), (-500.0, False), (10.0, True)])
def test_exclusion_lists_and_the_mz_range_hold(offset_da, fires):
    method = Method().changed(
        triggers=[{"ions": HEXNAC_MZ, "offset_da": offset_da}], selection={"min_mz": 600}
    )
    engine = Engine(method, TargetLists([], [Target(804.0, None)]), TRIBRID)
    assert bool(drawn(engine, own_scan(HEXNAC_MZ))) == fires


def test_the_scan_of_a_forgotten_request_triggers_nothing():
    assert not drawn(engine_with({"ions": HEXNAC_MZ}), own_scan(HEXNAC_MZ, request_id=77))


def test_a_listed_light_form_is_no_standard_and_one_without_a_sequence_is_named():
    columns = ScanColumns(fragments_mz=(401.2, 502.3, 603.4), sequence=A)
    heavy, light = (Target(mz, None, 2, columns=columns) for mz in (804.0071, 800.0))
    named = Target(900.0, None, 2, label="APOER", columns=columns._replace(sequence=""))
    engine = Engine(load_method("heavy-standards"), TargetLists([heavy, light, named]), TRIBRID)
    assert "no offset for 'APOER'" in engine.unmet_settings()[0]
    counts = [
        len(drawn(engine, own_scan(*columns.fragments_mz, precursor_mz=mz))) for mz in (800, 900, 804.0071)
    ]
    assert counts == [0, 0, 1]
