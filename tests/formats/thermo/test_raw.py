import json
import os
from collections import Counter

import numpy as np
import pytest

from scanpilot import ScanpilotError, read_run
from scanpilot.formats.spectra.stated import ScanMaker
from scanpilot.formats.thermo import raw
from scanpilot.formats.thermo.raw import impossibility
from scanpilot.formats.thermo.raw_file_reader import FOLDER_VARIABLE
from scanpilot.formats.thermo.scan import RawScan, Reaction, stated
from scanpilot.workflows.files.info import describe
from tests.builders import scanpilot

ASTRAL_SCANS = {(1, "orbitrap", None): 4, (2, "tof", "HCD"): 134}
SOUND = RawScan(
    number=9,
    rt_s=600.0,
    ms_level=3,
    filter_string="FTMS + p NSI sps d Full ms3 614.3303@cid35.00 498.1942@hcd65.00 [100.0000-500.0000]",
    mz=np.array([126.1]),
    intensity=np.array([10.0]),
    centroided=True,
    model="Orbitrap Fusion",
    trailer={"Master Scan Number:": "8", "SPS Masses:": "498.1942,811.4,", "MS3 Isolation Width:": "-1"},
    reactions=[Reaction(614.3303, 0.7), Reaction(498.1942, 2.0)],
    faims_cv=None,
)


def test_an_sps_scan_has_its_notches_and_its_parent():
    scan = ScanMaker().make(0, stated(SOUND))
    found = [(each.isolation_mz, each.isolation_width, each.stage) for each in scan.precursors]
    assert found == [(498.1942, 2, 2), (811.4, 2, 2), (614.3303, None, 1)]
    assert scan.parent_id.endswith(" scan=8")
    assert impossibility(SOUND, 599.0) is None


@pytest.mark.parametrize(
    "fault",
    [
        {"filter_string": "ITMS - c EI Full ms [100.0000-2000.0000]", "ms_level": 1},
        {"filter_string": "ITMS + c NSI Full ms [100.0000-2000.0000]", "model": "Q Exactive"},
        {"filter_string": "FTMS + c NSI Full ms [2000.0000-100.0000]"},
        {"ms_level": 77},
        {"rt_s": float("nan")},
        {"rt_s": 3.0},
        {"reactions": [Reaction(1e-300)]},
        {"mz": np.array([3e20])},
    ],
)
def test_impossible_values(fault):
    assert impossibility(SOUND._replace(**fault), 599.0)


@pytest.mark.parametrize("name", ["fusion_ethcd", "stellar_dda"])
def test_a_file_that_opentfraw_misreads_is_refused(name, real_data, monkeypatch):
    pytest.importorskip("opentfraw")
    monkeypatch.setattr(raw, "started_reader", lambda: None)
    with pytest.raises(ScanpilotError, match=r"scan 2.*RawFileReader.*msconvert"):
        list(read_run(real_data / "vendor" / f"{name}.raw"))


def test_opentfraw_says_that_a_file_without_its_index_may_be_unfinished(real_data, tmp_path, monkeypatch):
    pytest.importorskip("opentfraw")
    monkeypatch.setattr(raw, "started_reader", lambda: None)
    (tmp_path / "run.raw").write_bytes((real_data / "vendor" / "velos_yeast.raw").read_bytes()[:100_000])
    with pytest.raises(ScanpilotError, match="still being acquired"):
        list(read_run(tmp_path / "run.raw"))


def test_a_folder_without_the_assemblies_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path))
    (tmp_path / "run.raw").write_bytes(b"\x01\xa1F\x00i\x00")
    with pytest.raises(ScanpilotError, match=r"lacks ThermoFisher.CommonCore.Data.dll"):
        list(read_run(tmp_path / "run.raw"))


def kinds_of(path):
    scans = read_run(path)
    return Counter(
        (each.ms_level, each.analyzer, each.precursor and each.precursor.activation) for each in scans
    )


def test_opentfraw_reads_an_astral_run(real_data, monkeypatch):
    pytest.importorskip("opentfraw")
    monkeypatch.setattr(raw, "started_reader", lambda: None)
    assert kinds_of(real_data / "vendor" / "astral_gpf_2mz.raw") == ASTRAL_SCANS


@pytest.fixture
def thermos_reader(monkeypatch):
    if not (folder := os.environ.get("THERMOS_READER")):
        pytest.skip("THERMOS_READER names no folder with Thermo's own RawFileReader")
    monkeypatch.setenv(FOLDER_VARIABLE, folder)


@pytest.mark.slow
def test_rawfilereader_reads_the_newer_instruments(real_data, thermos_reader):
    assert kinds_of(real_data / "vendor" / "astral_gpf_2mz.raw") == ASTRAL_SCANS
    stellar = kinds_of(real_data / "vendor" / "stellar_dda.raw")
    assert stellar == {(1, "ion_trap", None): 3, (2, "ion_trap", "HCD"): 60}


@pytest.mark.slow
def test_rawfilereader_agrees_with_the_converted_file(real_data, thermos_reader):
    facts = json.loads(scanpilot("info", real_data / "vendor" / "fusion_ethcd.raw", "--json").stdout)
    converted = describe(real_data / "vendor" / "fusion_ethcd.mzML.gz")
    for name in ("ms1", "ms2", "first_rt_s", "last_rt_s", "analyzers", "polarities", "activations"):
        assert facts[name] == converted[name]
