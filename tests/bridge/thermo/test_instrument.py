"""Requests of every form, as the stand-in applies them."""

import re
from dataclasses import replace

import pytest

from scanpilot.bridge.instrument import RefusalError
from scanpilot.bridge.samples import sample_requests
from scanpilot.formats.method_file import load_method
from scanpilot.method import Method
from scanpilot.request import Stage, Window
from tests.bridge.thermo.stand_in import EXPLORIS, LATER_TRIBRID, STEPPING_EXPLORIS, TRIBRID

(MS2,) = sample_requests({}).values()
MULTIPLEXED = replace(MS2, other_windows=(Window(500.25, 1.0),))
STEPPED = replace(MS2, stepped_energies=(24, 30, 36))
FRAGMENTS = Stage((Window(800.4, 2), Window(450.2, 2), Window(700.3, 2)), "HCD", (55,))
SPS = replace(MS2, kind="ms3", activation="CID", energy=35, later_stages=(FRAGMENTS,), resolution=50_000)


def applied(bench):
    assert list(bench.Dropped) == []
    return {pair.Key: pair.Value for pair in bench.Placed[len(bench.Placed) - 1].Values}


def with_row(table, row):
    return [*(each for each in table if each.split("|")[0] != row.split("|")[0]), row]


def test_the_stand_in_drops_bad_values_silently(connect, bench):
    values = {"ActivationType": "hcd", "AGCTarget": "5000.5", "MassAnalyzer": "Orbitrap", "MaxIT": "20"}
    assert connect(TRIBRID)._connection.send(1, values)
    assert list(bench.Dropped) == ["ActivationType=hcd", "AGCTarget=5000.5", "MassAnalyzer=Orbitrap"]


@pytest.mark.parametrize(
    ("table", "asked", "wanted"),
    [
        (
            TRIBRID,
            MS2,
            "ScanType=MSn PrecursorMass=650.3 ActivationType=HCD ChargeStates=2 Analyzer=Orbitrap",
        ),
        (TRIBRID, replace(MS2, charge=40, polarity=-1), "ChargeStates=25 Polarity=Negative"),
        (
            TRIBRID,
            replace(MS2, analyzer="ion_trap", agc_target=1e4, first_mz=100),
            "Analyzer=IonTrap AGCTarget=10000 FirstMass=100",
        ),
        (
            LATER_TRIBRID,
            replace(MS2, activation="ETD", reaction_time_ms=25),
            "ActivationType=ETD ReactionTime=25",
        ),
        (LATER_TRIBRID, MULTIPLEXED, "PrecursorMass=500.25,650.3 IsolationWidth=1,2 MSXTargets=25000,25000"),
        (EXPLORIS, MS2, "IsolationRangeLow=649.3 IsolationRangeHigh=651.3 NCE=28 MsxInjectRanges=[]"),
        (EXPLORIS, replace(MS2, resolution=30_000, agc_target=2e5), "Resolution=30000 AGC_Target=200000"),
    ],
)
def test_requests_are_spelled_as_each_family_does(connect, bench, table, asked, wanted):
    assert connect(table).place(asked) == []
    assert applied(bench).items() >= dict(pair.split("=") for pair in wanted.split()).items()


def test_sps_ms3_has_a_value_for_each_stage(connect, bench):
    assert connect(TRIBRID).place(SPS) == ["the instrument sets the width of SPS windows itself"]
    wanted = {
        "PrecursorMass": "650.3;450.2,700.3,800.4",
        "IsolationWidth": "2;-1,-1,-1",
        "ActivationType": "CID;HCD",
        "CollisionEnergy": "35;55",
        "ActivationQ": "0.25;0.25",
        "ChargeStates": "2;0",
        "OrbitrapResolution": "50000",
    }
    assert applied(bench).items() >= wanted.items()


@pytest.mark.parametrize(("settings", "factor"), [({}, "0"), ({"SourceCIDScalingFactor": "0.2"}, "0.2")])
def test_source_cid_is_not_scaled_unless_that_is_set(connect, bench, settings, factor):
    connect(LATER_TRIBRID, settings).place(MS2)
    assert applied(bench)["SourceCIDScalingFactor"] == factor


@pytest.mark.parametrize(
    ("energies", "nce", "factors"),
    [
        ((24, 30, 36), "30", "[0.8, 1, 1.2]"),
        ((20, 25.4), "25", "[0.8, 1.016]"),
        ((0, 0, 30), "30", "[0, 0, 1]"),
    ],
)
def test_energies_are_stepped_as_factors_where_those_are_listed(connect, bench, energies, nce, factors):
    assert connect(STEPPING_EXPLORIS).place(replace(MS2, stepped_energies=energies)) == []
    wanted = {"NCE": nce, "NCE_Factors": factors, "NCE_SteppedEnergy": "0", "NCE_NormCharge": "2"}
    assert applied(bench).items() >= wanted.items()


def test_a_scan_inherits_no_list_from_the_one_before(connect, bench):
    instrument = connect([row.replace("|[]|", "||") for row in STEPPING_EXPLORIS])
    instrument.place(replace(MULTIPLEXED, stepped_energies=(24, 30, 36)))
    lists = [name for name, value in applied(bench).items() if value.startswith("[")]
    instrument.place(MS2)
    assert [applied(bench)[name] for name in lists] == ["[]"] * 5


def test_an_exploris_multiplexes_within_one_outer_window(connect, bench):
    connect(EXPLORIS).place(MULTIPLEXED)
    wanted = {
        "IsolationRangeLow": "499.75",
        "IsolationRangeHigh": "651.3",
        "MsxInjectRanges": "[(499.75,500.75), (649.3,651.3)]",
        "MsxInjectTargets": "[50000, 50000]",
        "MsxInjectMaxITs": "[25, 25]",
        "MsxInjectNCEs": "[28, 28]",
    }
    assert applied(bench).items() >= wanted.items()


@pytest.mark.parametrize(
    ("table", "asked", "name", "value", "difference"),
    [
        (TRIBRID, replace(MS2, stepped_energies=(25, 30, 35)), "CollisionEnergy", "30", "step energies"),
        (TRIBRID, replace(MS2, resolution=45_000), "OrbitrapResolution", "50000", "not 45000"),
        (TRIBRID, replace(MS2, agc_target=5e5), "AGCTarget", "100000", "not 500000"),
        (TRIBRID, replace(MS2, analyzer="ion_trap", resolution=3e4), "Analyzer", "IonTrap", "no resolution"),
        (with_row(TRIBRID, "CollisionEnergy||double"), MS2, "ScanType", "MSn", "sent unchecked"),
        (EXPLORIS, replace(MS2, energy=27.4), "NCE", "27", "not 27.4"),
        (EXPLORIS, STEPPED, "NCE", "30", "lists no NCE_Factors"),
        (with_row(EXPLORIS, "NCE_Factors|1|0.5-2.0"), STEPPED, "NCE_Factors", "1", "30 stands for"),
        (
            STEPPING_EXPLORIS,
            replace(MS2, stepped_energies=(50, 100, 250)),
            "NCE_Factors",
            "[0.5, 1, 2]",
            "200, not 250",
        ),
    ],
)
def test_what_is_changed_on_the_way_is_said(connect, bench, table, asked, name, value, difference):
    (said,) = connect(table).place(asked)
    assert difference in said
    assert bench.Placed[0].Values[name] == value


@pytest.mark.parametrize(
    ("table", "asked", "cause"),
    [
        (TRIBRID, replace(MS2, activation="ETD"), "cannot be ETD"),
        (TRIBRID, replace(MS2, activation="CID", energy=120), "energy of CID"),
        (TRIBRID, replace(MS2, isolation_mz=2100), "PrecursorMass cannot be 2100"),
        (TRIBRID, replace(MS2, analyzer="tof"), "no tof"),
        (TRIBRID, replace(MS2, faims_cv=-45), "FAIMS voltage"),
        (TRIBRID, replace(MS2, first_mz=2500), "not below LastMass"),
        (TRIBRID, replace(MS2, kind="zoom"), "no zoom scan"),
        (TRIBRID, MULTIPLEXED, "Tune 3.5"),
        (
            TRIBRID,
            replace(SPS, later_stages=(FRAGMENTS._replace(windows=FRAGMENTS.windows * 4),)),
            "12 windows",
        ),
        (EXPLORIS, SPS, "no ms3 scan"),
        (EXPLORIS, replace(MS2, activation="CID"), "only HCD"),
        (EXPLORIS, replace(MS2, analyzer="ion_trap"), "no ion_trap"),
        (EXPLORIS, replace(MULTIPLEXED, max_injection_ms=1200), "1000 ms"),
    ],
)
def test_what_cannot_be_acquired_is_refused(connect, bench, table, asked, cause):
    with pytest.raises(RefusalError, match=cause):
        connect(table).place(asked)
    assert len(bench.Placed) == 0


@pytest.mark.parametrize(
    ("table", "kinds", "activations"),
    [
        (TRIBRID, ("ms2", "ms3"), ["HCD", "CID"]),
        (with_row(TRIBRID, "ActivationType|CID|string (cid;ethcd)"), ("ms2", "ms3"), ["CID", "EThcD"]),
        (with_row(TRIBRID, "ActivationType|CID|string"), ("ms2", "ms3"), ["HCD", "CID"]),
        (EXPLORIS, ("ms2",), ["HCD"]),
    ],
)
def test_only_what_is_listed_is_offered(connect, table, kinds, activations):
    abilities = connect(table).abilities()
    assert (abilities.kinds, abilities.limits["activations"]) == (kinds, activations)


def test_a_changed_table_is_read_again(connect, bench):
    instrument = connect(TRIBRID)
    assert "ETD" not in instrument.abilities().limits["activations"]
    bench.SetTable(LATER_TRIBRID)
    assert "ETD" in instrument.abilities().limits["activations"]


def test_settings_outrank_the_survey_scan_but_not_the_request(connect, bench):
    instrument = connect(TRIBRID, {"SourceCIDEnergy": "5", "AGCTarget": "9000", "Analyzer": "iontrap"})
    instrument.listen(lambda _: None)
    bench.Deliver(bench.Make("MSOrder=1;StartTime=1;SourceFragmentationEnergy=15", "a=b", [], []))
    assert instrument.place(replace(MS2, agc_target=4000)) == [
        "the survey scans do not state their SrcRFLens: give the method's with --set SrcRFLens=",
        "--set AGCTarget gives way to the requests' own value",
    ]
    assert (
        applied(bench).items() >= {"SourceCIDEnergy": "5", "AGCTarget": "4000", "Analyzer": "IonTrap"}.items()
    )


def test_each_part_of_a_method_is_reviewed(connect):
    instrument = connect(TRIBRID)
    instrument.abilities()
    assert instrument.review(Method().model_dump()).warnings == ()
    method = Method(rules=[{"energy": 30}, {"activation": "ETD"}], identify={"retry_activation": "UVPD"})
    warnings = instrument.review(method.model_dump()).warnings
    assert [warning.split(":")[0] for warning in warnings] == ["rule 2", "identify.retry_activation"]


@pytest.mark.parametrize("is_licensed", [False, True])
def test_live_search_needs_the_users_word(connect, is_licensed):
    instrument = connect(TRIBRID, search_is_licensed=is_licensed)
    searching = instrument.review({"search": {"fasta": ["human.fasta"]}})
    identifying = instrument.review({"search": {"fasta": []}, "identify": {"fasta": ["human.fasta"]}})
    assert ("--search-is-licensed" in searching.objection) != is_licensed
    assert (identifying.objection, len(identifying.warnings)) == ("", 0 if is_licensed else 1)


def test_a_container_that_never_finds_tune_again_is_replaced(connect, bench, monkeypatch):
    monkeypatch.setattr("scanpilot.bridge.thermo.connection.RENEW_S", -1)
    instrument = connect(TRIBRID)
    bench.StrandContainers()
    assert instrument.reconnect()
    assert (bench.ContainerCount, bench.IsHeard) == (1, True)


@pytest.mark.parametrize(
    "table", [with_row(LATER_TRIBRID, "ActivationType|CID|string (CID;HCD;EThcD)"), EXPLORIS]
)
@pytest.mark.parametrize("preset", ["n-glyco", "phospho", "heavy-standards", "hla", "tmtpro"])
def test_each_scan_of_a_preset_is_placed_or_refused_with_its_cause(connect, bench, table, preset):
    instrument, refused = connect(table), []
    for request in sample_requests(load_method(preset).model_dump()).values():
        try:
            instrument.place(request)
            assert applied(bench)
        except RefusalError as error:
            refused.append(str(error))
    assert all(re.search("only HCD|no ms3 scan", each) for each in refused), refused
    assert bool(refused) == (table is EXPLORIS and preset in ("n-glyco", "phospho", "tmtpro"))
