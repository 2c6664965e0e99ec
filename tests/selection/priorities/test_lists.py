import numpy as np
import pytest

from scanpilot.formats.method_file import load_method
from scanpilot.method import Method
from scanpilot.scan import Precursor, Scan, to_mz
from scanpilot.selection.engine import Engine
from scanpilot.selection.priorities.lists.targets import Target, TargetLists, centred_windows
from tests.builders import PEPTIDES, echo, eluting, mass_of, noise, peptide_ion, survey

A, B, C = PEPTIDES[:3]


def taken(included=(), excluded=(), rt_s=0.0, **lists):
    method = Method().changed(selection={"strategy": "topn"}, lists=lists)
    scan = survey(
        0,
        peptide_ion(A, 2, 3e6),
        peptide_ion(B, 2, 2e6),
        peptide_ion(C, 2, 1e6),
        peptide_ion(PEPTIDES[3], 1),
        rt_s=rt_s,
    )
    requests = Engine(method, TargetLists(included, excluded)).analyze(scan).answer.requests
    names = {round(mass_of(peptide)): name for peptide, name in zip(PEPTIDES, "ABCD", strict=False)}
    return "".join(names[round(request.mono_mass)] + request.target for request in requests)


def by_mz(peptide, charge=2, **fields):
    return Target(float(to_mz(mass_of(peptide), charge)), None, **fields)


def test_listed_entries_go_first_by_priority():
    assert taken([by_mz(B), Target(None, mass_of(C), priority=2, label="!")]) == "C!BA"
    assert taken([by_mz(B)], include="list.csv", only_included=True) == "B"


def test_a_listed_ion_passes_the_charge_filter():
    assert taken([by_mz(PEPTIDES[3], 1)]) == "DABC"


def test_time_windows_charge_and_polarity_must_fit():
    assert [taken([by_mz(C, start_s=10, end_s=20)], rt_s=rt_s) for rt_s in (5.0, 15.0, 25.0)] == [
        "ABC",
        "CAB",
        "ABC",
    ]
    assert taken([by_mz(C)._replace(charge=3), by_mz(B, polarity=-1)]) == "ABC"


def test_exclusion_wins():
    assert taken([by_mz(A)], [Target(None, mass_of(A))]) == "BC"


@pytest.mark.parametrize(
    "entry", [by_mz(C, 2)._replace(charge=2), Target(None, mass_of(C), 2), Target(None, mass_of(C))]
)
def test_an_ion_trap_peak_fits_an_entry_of_any_charge(entry):
    peaks = np.array([500.0, to_mz(mass_of(C), 2) + 0.4, 900.0]), np.array([3e6, 1e6, 2e6])
    engine = Engine(load_method("ion-trap"), TargetLists([entry._replace(label="sought")]))
    requests = engine.analyze(Scan(0, 0.0, 1, *peaks)).answer.requests
    assert [request.target for request in requests if request.kind == "ms2"] == ["sought", "", ""]


def requests_of_a_listed_peak(entry, *neighbours, **smart):
    engine = Engine(
        Method().changed(lists={"include": "list.csv"}, smart=smart),
        TargetLists([entry._replace(label="sought")]),
    )
    return {
        rt_s: request
        for rt_s in range(60)
        for request in engine.analyze(survey(rt_s, eluting(A, 2, rt_s, 30, 1e8), *neighbours)).answer.requests
        if request.target
    }


@pytest.mark.parametrize("max_tries", [1, 2, 5])
def test_a_listed_peptide_waits_for_its_apex_and_keeps_to_its_attempts(max_tries):
    times_s = list(requests_of_a_listed_peak(by_mz(A), max_tries=max_tries))
    assert 1 <= len(times_s) <= max_tries
    # Two thirds of the apex, for every attempt but one that makes sure of an ion too weak to be seen again.
    assert all(abs(rt_s - 30) <= 5.4 for rt_s in times_s[max_tries > 1 :])
    assert abs(times_s[-1] - 30) <= 5.4


def test_a_listed_peptide_is_taken_before_its_window_closes():
    assert list(requests_of_a_listed_peak(by_mz(A, start_s=0, end_s=20), max_tries=1)) in ([19], [20])


def test_a_listed_peptide_is_requested_however_crowded_its_window():
    crowd = peptide_ion(A, 2)[0][:1] + 0.1, np.array([5e9])
    (request,) = requests_of_a_listed_peak(by_mz(A), crowd, max_tries=1).values()
    assert request.purity < 0.04


@pytest.mark.parametrize(
    ("windows", "pins"),
    [
        ([(0, 600)], False),
        ([(0, 120)] * 3 + [(120, 240)] * 3, False),
        ([(0, 120)] * 3 + [(60, 180)] * 3, True),
        ([(0, 120), (500, 540)], True),
    ],
)
def test_only_a_short_window_of_its_own_pins_a_time(windows, pins):
    found = centred_windows([Target(500.0, None, 0, 0, *window) for window in windows])
    assert found == (set(windows) if pins else set())


@pytest.mark.parametrize("max_tries", [1, 5])
def test_another_charge_state_does_not_use_up_a_listed_ions_attempts(max_tries):
    method = Method().changed(lists={"include": "list.csv"}, smart={"max_tries": max_tries})
    engine = Engine(method, TargetLists([by_mz(A, 3, label="3+")]))
    scans = [
        survey(0, eluting(A, 2, at, 30, 1e8), eluting(A, 3, at, 30, 1e6), rt_s=float(at)) for at in range(60)
    ]
    times_s = [scan.rt_s for scan in scans for each in engine.analyze(scan).answer.requests if each.target]
    assert 1 <= len(times_s) <= max_tries
    assert min(abs(rt_s - 30) for rt_s in times_s) <= 5.4


def test_the_instruments_early_scan_does_not_cancel_a_listed_ions_own():
    method = Method().changed(lists={"include": "list.csv"}, smart={"max_tries": 1})
    engine, times_s = Engine(method, TargetLists([by_mz(A, label="sought")])), []
    for rt_s in range(60):
        for request in engine.analyze(
            survey(0, eluting(A, 2, rt_s, 30, 1e8), peptide_ion(B, 2), rt_s=float(rt_s))
        ).answer.requests:
            engine.observe(echo(request))
            times_s += [rt_s] if request.target else []
        if rt_s == 12:
            engine.observe(Scan(0, 12.5, 2, *noise(), precursor=Precursor(by_mz(A).mz, 2)))
    assert times_s == [pytest.approx(30, abs=5.4)]


def test_a_wild_time_uncovers_no_exclusion():
    lists = TargetLists([], [by_mz(A, start_s=900, end_s=1100)])
    engine = Engine(Method().changed(selection={"strategy": "topn"}), lists)
    scans = [survey(0, peptide_ion(A, 2), rt_s=rt_s) for rt_s in (1000.0, 1001.0, 0.0, 1003.0)]
    assert not any(engine.analyze(scan).answer.requests for scan in scans)
