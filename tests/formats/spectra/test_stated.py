"""What files say in roundabout ways, in every format that can say it."""

import base64
import gzip
import html
import re
from importlib import resources

import numpy as np
import pytest

from scanpilot import Precursor, Scan, ScanpilotError
from scanpilot.analyzers.channels import ByChannel
from scanpilot.formats import records
from scanpilot.formats.mzml.terms import NAMES
from scanpilot.formats.spectra.runs import RecordedRun
from tests.builders import noise, term
from tests.formats.documents import (
    ABOVE,
    BELOW,
    CHARGE,
    FILTER,
    NEGATIVE,
    POSITIVE,
    SELECTED,
    TARGET,
    VOLTAGE,
    as_mgf,
    as_mzml,
    as_mzxml,
    precursor,
    spectrum,
    windows,
)


@pytest.mark.parametrize("decimal_mark", ".,")
@pytest.mark.parametrize(
    "write",
    [
        lambda text: as_mzml(spectrum(level=2, scan=term(FILTER, text))),
        lambda text: as_mzxml((f'num="1" filterLine="{text}"', "")),
        lambda text: f"S\t1\t1\t500.25\nI\tFilter\t{text}\n100.5 10\n",
        lambda text: as_mgf(f"TITLE=a run, {text}"),
    ],
    ids=["mzML", "mzXML", "MS2", "MGF"],
)
def test_what_only_the_filter_string_holds(read, write, decimal_mark):
    text = "ITMS - c NSI cv=-52.50 d sa Full ms2 500.75@etd25.00@hcd20.00 [110.00-1200.00]"
    (scan,) = read(write(text.replace(".", decimal_mark)))
    assert (scan.ms_level, *scan.channel) == (2, -1, -52.5, "ion_trap", (110, 1200), ())
    assert (scan.precursor.isolation_mz, scan.precursor.activation) == (500.75, "EThcD")


def test_boxcar_scans_are_channels_that_hold_only_their_boxes(read):
    in_filter = term(FILTER, "FTMS + p NSI SIM msx ms [500.00-600.00, 700.00-800.00]") + windows((500, 800))
    odd, even, full = read(
        as_mzml(
            spectrum("scan=1", scan=windows((400, 500), (600, 700))),
            spectrum("scan=2", scan=in_filter),
            spectrum("scan=3", scan=windows((400, 800))),
        )
    )
    assert (even.scan_range_mz, even.scan_windows_mz) == ((500, 800), ((500, 600), (700, 800)))
    channels = ByChannel(lambda scan: scan.number)
    assert [channels.of(scan) for scan in (full, odd, even, odd, even)] == [3, 1, 2, 1, 2]
    fragments = [Scan(3, 0.0, 2, *noise(), precursor=Precursor(mz)) for mz in (450, 599, 601, 750)]
    assert [channels.parent_of(scan) for scan in fragments] == [1, 2, 1, 2]


def test_a_fragment_scan_takes_what_it_leaves_unsaid_from_its_parent(read):
    ion = term(SELECTED, 500)
    *_, named, unnamed, explicit = read(
        as_mzml(
            spectrum("scan=1", terms=term(VOLTAGE, -45) + term(NEGATIVE)),
            spectrum("scan=2", terms=term(VOLTAGE, -65) + term(POSITIVE)),
            spectrum("scan=3", 2, rest=precursor("", ion, parent="scan=1")),
            spectrum("scan=4", 2, rest=precursor("", ion)),
            spectrum("scan=5", 2, terms=term(POSITIVE), rest=precursor("", ion, parent="scan=1")),
        )
    )
    assert (named.parent_id, named.polarity, named.faims_cv) == ("scan=1", -1, -45)
    assert (unnamed.polarity, unnamed.faims_cv, explicit.polarity) == (1, -65, 1)


def test_a_live_fragment_scan_without_a_voltage_finds_the_latest_survey():
    channels = ByChannel(lambda scan: scan.faims_cv)
    for volts in (-45.0, -65.0):
        channels.of(Scan(0, 0.0, 1, *noise(), faims_cv=volts))
    parents = [channels.parent_of(Scan(2, 0.0, 2, *noise(), faims_cv=cv)) for cv in (None, -45.0, -55.0)]
    assert parents == [-65, -45, None]


@pytest.mark.parametrize(
    ("window", "expected"),
    [
        (term(TARGET, 500) + term(BELOW, 499.5) + term(ABOVE, 501.5), (500.5, 2)),
        (term(BELOW, 499.5) + term(ABOVE, 501.5), (500.5, 2)),
        (term(TARGET, 500) + term(BELOW, 501.5) + term(ABOVE, 499.5), (500.5, 2)),
        (term(BELOW, 500.25) + term(ABOVE, 500.75), (500.5, 0.5)),
        (term(1000794, 499.5) + term(1000793, 501.5), (500.5, 2)),
        (term(TARGET, 500) + term(BELOW, -1) + term(ABOVE, 1), (500, 2)),
        (term(TARGET, 500) + term(BELOW, 0.5) + term(ABOVE, 1.5), (500.5, 2)),
        (term(TARGET, 500) + term(ABOVE, 1), (500, 2)),
        (term(TARGET, 500) + term(1000023, 3), (500, 3)),
        (term(TARGET, 500) + term(BELOW, 500) + term(ABOVE, 500), (500, 1000)),
        (term(1003159), (600, 1000)),
    ],
)
def test_isolation_windows(read, window, expected):
    listed = precursor(window, term(SELECTED, 500))
    (scan,) = read(as_mzml(spectrum(level=2, scan=windows((100, 1100)), rest=listed)))
    assert (scan.precursor.isolation_mz, scan.precursor.isolation_width) == expected


def test_a_selected_ion_far_from_the_window_has_its_own(read):
    listed = precursor(term(TARGET, 500) + term(ABOVE, 1), term(SELECTED, 500), term(SELECTED, 700))
    (scan,) = read(as_mzml(spectrum(level=2, rest=listed)))
    assert scan.precursors == (Precursor(500, None, 500, 2), Precursor(700, None, 700, 2))


def test_a_window_that_is_listed_for_each_activation_has_both(read):
    ion = term(SELECTED, 500) + term(CHARGE, "3+")
    listed = "".join(precursor("", ion, activation=term(kind)) for kind in (1000598, 1000422))
    (scan,) = read(as_mzml(spectrum(level=2, rest=listed)))
    assert scan.precursor == Precursor(500, 3, activation="EThcD")


def test_several_selected_ions_in_one_window(read):
    ions = [term(SELECTED, mz) + term(CHARGE, charge) for mz, charge in ((500, -2), (500, -3), (501, -4))]
    (scan,) = read(as_mzml(spectrum(level=2, rest=precursor(term(TARGET, 500.5), *ions))))
    assert scan.precursors == (Precursor(500, None, 500.5, None, None, (2, 3)), Precursor(501, 4, 500.5))
    assert scan.polarity == -1


@pytest.mark.parametrize(
    "ion", [term(1000040, 500.25), term(1002234, "500,25"), term(SELECTED, "500.25 1200")]
)
@pytest.mark.parametrize(
    ("accession", "activation"), [(1002631, "EThcD"), (1003182, "ETciD"), (1000262, "IRMPD")]
)
def test_rarer_terms(read, ion, accession, activation):
    (scan,) = read(as_mzml(spectrum(level=2, rest=precursor("", ion, activation=term(accession)))))
    assert scan.precursor == Precursor(500.25, activation=activation)


def test_term_names_are_those_of_the_vocabulary():
    packed = resources.files("psims").joinpath("controlled_vocabulary", "vendor", "psi-ms.obo.gz")
    names = dict(re.findall(r"\nid: (\S+)\nname: (.+)", gzip.decompress(packed.read_bytes()).decode()))
    assert {accession: names[accession] for accession in NAMES} == NAMES


def test_each_stage_of_an_mzxml_scan_has_its_own_window(read):
    line = "FTMS + p NSI d Full ms3 614.33@cid35.00 498.19@hcd65.00 [100.00-500.00]"
    listed = '<precursorMz precursorScanNum="8">498.194</precursorMz>'
    (scan,) = read(as_mzxml((f'num="9" msLevel="3" filterLine="{line}"', listed)))
    found = [(each.isolation_mz, each.activation, each.stage) for each in scan.precursors]
    assert (found, scan.parent_id) == ([(498.19, "HCD", 2), (614.33, "CID", 1)], "scan=8")


def test_the_default_configuration_need_not_be_the_first(read):
    settings = '<cvParam accession="MS:1000022" name="TOF Total Path Length" value="0"/>'
    head = "".join(
        f'<instrumentConfiguration id="{name}"><componentList><analyzer>{settings}{term(accession)}'
        "</analyzer></componentList></instrumentConfiguration>"
        for name, accession in (("trap", 1000083), ("ft", 1000484))
    )
    spectra = spectrum("scan=1"), spectrum("scan=2", attributes='instrumentConfigurationRef="trap"')
    scans = read(as_mzml(*spectra, head=head, default="ft"))
    assert [scan.analyzer for scan in scans] == ["orbitrap", "ion_trap"]


@pytest.mark.parametrize(
    ("maker", "model", "analyzer"),
    [
        ("SCIEX", "TripleTOF 5600", "tof"),
        ("SCIEX", "instrument model", "tof"),
        ("SCIEX", "QTRAP 6500", None),
        ("Thermo Scientific", "Q Exactive HF", "orbitrap"),
    ],
)
def test_mzxml_instruments_by_id_and_by_model(read, maker, model, analyzer):
    head = (
        '<msInstrument msInstrumentID="1"><msMassAnalyzer value="ion trap"/></msInstrument>'
        f'<msInstrument msInstrumentID="2"><msManufacturer value="{maker}"/><msModel value="{model}"/>'
        '<msMassAnalyzer value="quadrupole"/></msInstrument>'
    )
    scans = read(as_mzxml(('msInstrumentID="2"', ""), ('msInstrumentID="1"', ""), head=head))
    assert [scan.analyzer for scan in scans] == [analyzer, "ion_trap"]


@pytest.mark.parametrize(
    ("functions", "surveys"),
    [
        ({3: [0, 4], 1: [1, 2, 3, 5]}, 4),  # the lock mass comes first, with a range of its own
        ({1: [0, 2, 4, 6], 2: [1, 3, 5, 7]}, 4),  # the fragments of all ions, labelled MS1
        ({1: [0, 1, 2, 3], 2: [4, 5]}, 6),  # one after the other
    ],
)
def test_waters_functions(tmp_path, functions, surveys):
    spectra = [
        spectrum(
            f"function={function} process=0 scan={number}",
            rt_s=rt_s,
            scan=windows((550, 560) if function == 3 else (50, 2000)),
        )
        for function, times in functions.items()
        for number, rt_s in enumerate(times, 1)
    ]
    (tmp_path / "run").write_text(as_mzml(*spectra))
    with RecordedRun(tmp_path / "run") as run:
        assert run.survey_scans == sum(scan.is_survey for scan in run) == surveys
        assert sorted(scan.number for scan in run) == list(range(1, len(spectra) + 1))


def test_another_spectrum_with_the_same_number_gets_a_new_one(read, caplog):
    entries = [as_mgf(f"SCANS={number}", f"RTINSECONDS={rt_s}") for number, rt_s in ((7, 1), (9, 2), (7, 3))]
    assert [scan.number for scan in read("".join([entries[0], *entries]))] == [7, 7, 9, 10]
    assert "numbered from 10" in caplog.text


@pytest.mark.parametrize(
    ("title", "number"),
    [
        ("my run.v2.4411.4413.2", 4411),
        ("run.4411.4411.2.dta", 4411),
        ('run.4411.4411. File:"a.raw", NativeID:"controllerType=0 controllerNumber=1 scan=4411"', 4411),
        ('run.8.8.2 File:"a.raw", NativeID:"function=2 process=0 scan=8"', 1),
        ('File: "a.raw"; SpectrumID: "3"; scans: "4411"', 4411),
        ("Scan 4411 (rt=10.2)", 4411),
        ("3: Sum of 2 scans in range 4411 (rt=10.2) to 4415 (rt=10.3)", 4411),
        ("Cmpd 12, +MS2(500.25), 27.7eV, 10.2min, 1/K0=0.781, #4411-4415", 4411),
        ("RawFile: a Index: 4411 Precursor: 0", 4411),
        ("precIntensity: 2 FinneganScanNumber: 4411", 4411),
        ("500.25_612.3_scan=4411_run", 4411),
        ("scan%3d4411", 4411),
        ("Scan_4411", 4411),
        ("test_scan_2.4411.4411.2", 4411),
        ("test_scan_2_of_3", 1),
        ("Locus:1.1.1.1234.2 File:a.wiff", 1),
        ("Cmpd 12, +MSn(500.25), 10.2 min", 1),
    ],
)
def test_scan_numbers_in_titles(read, title, number):
    assert read(as_mgf(f"TITLE={title}"))[0].number == number
    assert read(as_mgf("SCANS=5", f"TITLE={title}"))[0].number == 5
    titled = term(1000796, html.escape(title))
    converted, native = read(as_mzml(spectrum("index=0", terms=titled), spectrum("scan=5", terms=titled)))
    assert (converted.number, native.number) == (number, 5)


@pytest.mark.parametrize(
    "text",
    [
        as_mgf("SCANS=F2:4411"),
        as_mgf("SCANS=MS: 4409 MSMS: 4411"),
        as_mgf("RAWSCANS=sn4411"),
        "###MS: 4409\n###MSMS: 4411/4412\n" + as_mgf("RAWSCANS=4409,4411"),
        as_mzml(spectrum("4411")),
        as_mzml(spectrum("index=0", terms=term(1000797, "4411-4412"))),
        as_mzml(spectrum("index=0", scan=term(1003057, 4411))),
    ],
)
def test_scan_numbers_in_rarer_places(read, text):
    assert read(text)[0].number == 4411


@pytest.mark.parametrize(
    ("lines", "rt_s", "polarity", "charges"),
    [
        (["TITLE=Cmpd 5, -MSn(500.25), 2.5 min"], 150, -1, ()),
        (["TITLE=HeLa_60min.7.7.2", "RTINSECONDS=-1"], 0, 1, ()),
        (["RETENTION_TIME=2.5 min", "CHARGE=2,3"], 150, 1, (2, 3)),
        (["RTINSECONDS=PT2.5M", "CHARGE=2-4"], 150, 1, (2, 3, 4)),
        (["CHARGE=2-,3-", "IONMODE=N/A"], 0, -1, (2, 3)),
        (["ADDUCT=[M-H]-", "FAIMS_CV=off"], 0, -1, ()),
    ],
)
def test_times_signs_and_charges_of_other_mgf_dialects(read, lines, rt_s, polarity, charges):
    (scan,) = read(as_mgf(*lines))
    assert (scan.rt_s, scan.polarity, scan.precursor.possible_charges) == (rt_s, polarity, charges)


def test_each_pepmass_line_is_a_precursor(read):
    (scan,) = read(as_mgf("PEPMASS=500.75 1000 3+", "CHARGE=2+"))
    assert scan.precursors == (Precursor(500.25, 2), Precursor(500.75, 3))


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("Z 2 999.49", [(500.25, 2, None)]),
        ("Z 2 999.5\nZ 3 1498.75", [(500.25, None, None)]),
        ("Z 2 0\nZ 3", [(500.25, None, None)]),
        ("Z 2 999.5007", [(500.254, 2, 500.25)]),
        ("Z 2 998.4927\nZ 3 1498.1354", [(499.75, 2, 500.25), (500.05, 3, 500.25)]),
        ("Z -2 999.4927", [(500.25, 2, None)]),
        ("I Polarity negative\nZ 2 1003.5218", [(500.25, 2, None)]),
    ],
)
def test_a_z_line_with_a_mass_of_its_own_is_the_precursor(read, lines, expected):
    (scan,) = read(f"S 7 7 500.25\n{lines}\n100.5 10\n")
    assert [(round(ion.mz, 3), ion.charge, ion.isolation_mz) for ion in scan.precursors] == expected


def test_mzxml_with_an_element_for_each_array(read):
    def run(*contents):
        data = (base64.b64encode(np.array([at, at + 0.5], ">f4").tobytes()).decode() for at in (100, 7, 3))
        peaks = "".join(
            f'<peaks precision="32" contentType="{content}">{text}</peaks>'
            for content, text in zip(contents, data, strict=False)
        )
        return f'<mzXML><msRun><scan num="1" msLevel="1">{peaks}</scan></msRun></mzXML>'

    (scan,) = read(run("m/z", "intensity", "S/N"))
    assert (scan.mz.tolist(), scan.intensity.tolist()) == ([100, 100.5], [7, 7.5])
    with pytest.raises(ScanpilotError, match="scan 1 lacks"):
        read(run("m/z"))
    with pytest.raises(ScanpilotError, match="stored as 'm/z ruler'"):
        read(run("m/z ruler"))


def test_odd_mgf_entries(read):
    indexed, unknown, bare = read(
        as_mgf("SCANS[0]=40", "RTINSECONDS[0]=60.5", "SCANS[1]=41", "RTINSECONDS[1]=61", "CHARGE=0-")
        + as_mgf("RTINSECONDS=nan", "CHARGE=None")
        + as_mgf("TITLE=Elution: 2.5 min", peaks="100.5\n200.25\n")
    )
    assert (indexed.number, indexed.rt_s, indexed.polarity, indexed.precursor.charge) == (40, 60.5, -1, None)
    assert (unknown.rt_s, unknown.polarity) == (60.5, 1)
    assert (bare.rt_s, bare.mz.tolist(), bare.intensity.tolist()) == (150, [100.5, 200.25], [1, 1])
    for peaks in ("100.5 10\n200.25\n", "100.5\n200.25 10\n"):
        with pytest.raises(ScanpilotError, match="line 4"):
            read(as_mgf(peaks=peaks))


def test_the_mobility_scans_of_a_frame_are_joined(read):
    spectra = [
        spectrum(f"frame={frame} scan={at}", rt_s=frame, scan=term(1002815, 1 - at / 100), mz=[500 + at])
        for frame in (1, 2)
        for at in (1, 2, 3)
    ]
    frames = [(scan.index, scan.mobility_frame, scan.mz.tolist()) for scan in read(as_mzml(*spectra))]
    assert frames == [(0, True, [501, 502, 503]), (3, True, [501, 502, 503])]


def test_mobility_scans_with_times_of_their_own_are_joined_by_their_frame(read):
    ids = [f"frame={frame} scan={at}" for frame in (1, 2) for at in (1, 2, 3)]
    frames = read(as_mzml(*(spectrum(each, rt_s=at / 1000) for at, each in enumerate(ids))))
    assert [(frame.index, len(frame.mz)) for frame in frames] == [(0, 3), (3, 3)]


@pytest.mark.parametrize("lock_rt_s", [0, 9])
def test_a_lone_lock_scan_at_either_end_is_no_survey(read, lock_rt_s):
    surveys = (spectrum(f"function=1 process=0 scan={at}", rt_s=at) for at in (1, 2, 3))
    scans = read(as_mzml(*surveys, spectrum("function=2 process=0 scan=1", rt_s=lock_rt_s)))
    assert [scan.rt_s for scan in scans if scan.is_survey] == [1, 2, 3]


def test_a_filter_string_that_was_typed_otherwise(read):
    (scan,) = read(as_mzml(spectrum(scan=term(FILTER, "FTMS -p NSI CV=-45.00 Full ms [300.00-2000.00]"))))
    assert (scan.polarity, scan.faims_cv) == (-1, -45)


def test_the_wire_carries_a_scans_marks_and_mends_its_precursor():
    marks = {
        "native_id": "scan=3",
        "parent_id": "scan=1",
        "scan_windows_mz": ((400.0, 500.0), (600.0, 700.0)),
        "calibration": True,
        "mobility_frame": True,
    }
    sent = Scan(2, 1.0, 2, *noise(), precursor=Precursor(500.0, -2, 500.0, -1.0), **marks)
    body = records.parse(records.ScanRecord, records.scan_fields(sent))
    scan = records.to_scan(body, records.scan_frames(sent))
    assert {name: getattr(scan, name) for name in marks} == marks
    assert scan.precursor == Precursor(500.0, 2, 500.0)
