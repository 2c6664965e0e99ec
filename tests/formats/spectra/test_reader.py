import base64
import gzip
import zlib

import numpy as np
import pynumpress
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scanpilot import Precursor, Scan, ScanpilotError, read_run
from scanpilot.formats import source
from scanpilot.formats.mzml.numpress import NUMPRESS
from scanpilot.workflows.files.info import describe
from tests.builders import mzml_text, read_table, refusal, term

PEAKS = "100.5 10\n200.25 20\n"
MGF = f"BEGIN IONS\nTITLE=Müller\nPEPMASS=500.25\nCHARGE=2+\nRTINSECONDS=90\n{PEAKS}END IONS\n"
MS2 = f"H\tExtractor\tx\nS\t7\t7\t500.25\nI\tRTime\t1.5\nZ\t2\t999.49\n{PEAKS}"


def read(tmp_path, content, name="spectra"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(read_run(tmp_path / name))


@pytest.mark.parametrize(
    "content",
    [
        MGF,
        MGF.replace("\n", "\r\n").encode("utf-16"),
        MGF.encode("cp1252"),
        gzip.compress(MGF.lower().encode("utf-8-sig")),
        MGF.replace(".", ","),
        MGF.replace("500.25\nCHARGE=2+", "500.25 1e4 2+\nCHARGE="),
        MGF.replace(" 10\n", "\t10\t1+\ty1\n\n"),
        "CHARGE=2+\n" + MGF.replace("CHARGE=2+\n", ""),
        MS2,
        "a stray line\n" + MS2.replace("Z", "I\tNothing\nZ"),
    ],
)
def test_peak_lists_as_they_are_saved(tmp_path, content):
    (scan,) = read(tmp_path, content, "É 1.MGF")
    assert (scan.rt_s, scan.precursor, scan.mz.tolist()) == (90, Precursor(500.25, 2), [100.5, 200.25])
    assert scan.intensity.tolist() == [10, 20]


def test_several_charges_repeated_numbers_and_dta(tmp_path):
    (scan,) = read(tmp_path, MGF.replace("2+", "2+ and 3+"))
    assert (scan.precursor.charge, scan.precursor.possible_charges) == (None, (2, 3))
    assert [(scan.index, scan.number) for scan in read(tmp_path, 2 * MS2)] == [(0, 7), (1, 7)]
    (scan,) = read(tmp_path, f"999.4927 2\n{PEAKS}")
    assert (scan.precursor.mz, len(scan.mz)) == (pytest.approx(500.25), 2)


@pytest.mark.parametrize(
    ("content", "words"),
    [(MGF[:-9], "cut short"), (MGF.replace("20\n", "x\n"), "line 7"), (MGF[:-9] + MGF, "line 8")],
)
def test_damaged_peak_lists(tmp_path, content, words):
    with pytest.raises(ScanpilotError, match=words):
        read(tmp_path, content)


def test_mzxml(tmp_path):
    peaks = base64.b64encode(zlib.compress(np.array([100.5, 10, 200.25, 20], ">f4").tobytes())).decode()
    (scan,) = read(
        tmp_path,
        '<mzXML><msRun><scan num="4" msLevel="2" retentionTime="PT1M30S" polarity="-">'
        '<precursorMz precursorCharge="2" activationMethod="ETD">500.25</precursorMz>'
        f'<peaks precision="32" compressionType="zlib">{peaks}</peaks></scan></msRun></mzXML>',
    )
    assert (scan.number, scan.rt_s, scan.polarity, scan.mz.tolist()) == (4, 90, -1, [100.5, 200.25])
    assert (scan.precursor.charge, scan.precursor.activation) == (2, "ETD")


@pytest.mark.parametrize(("unit", "rt_s"), [("UO:0000031", 60), ("UO:0000010", 1), ("UO:0000028", 0.001)])
def test_time_units_and_a_selected_ion_far_from_its_window(tmp_path, unit, rt_s):
    written = Scan(0, 60.0, 2, np.empty(0), np.empty(0), precursor=Precursor(500.0, None, 650.0, 2.0))
    (scan,) = read(tmp_path, mzml_text([written]).replace("UO:0000031", unit))
    assert (scan.rt_s, scan.precursor.mz, scan.precursor.isolation_mz) == (pytest.approx(rt_s), 500, 650)


def with_intensities(accession, data):
    text = mzml_text([Scan(0, 0.0, 1, np.array([100.5, 200.25]), np.ones(2))])
    start, end = text.rindex(term(1000574)), text.rindex("</binary>")
    return (
        f"{text[:start]}{term(accession)}{term(1000515)}<binary>{base64.b64encode(data).decode()}{text[end:]}"
    )


@pytest.mark.parametrize(("accession", "pack"), [(1002313, bytes), (1002747, zlib.compress)])
def test_numpress(tmp_path, accession, pack):
    data = pack(pynumpress.encode_pic(np.array([10.0, 20.0])).tobytes())
    (scan,) = read(tmp_path, with_intensities(accession, data))
    assert scan.intensity.tolist() == [10, 20]


@given(st.lists(st.floats(0, 1e6), min_size=3, max_size=40))
def test_all_that_numpress_writes_is_taken(values):
    values = np.array(values)
    linear, integers, logged = NUMPRESS.values()
    assert linear.decoded(pynumpress.encode_linear(values, 500.0)) == pytest.approx(values, abs=0.002)
    assert integers.decoded(pynumpress.encode_pic(values)) == pytest.approx(values, abs=0.5)
    assert logged.decoded(pynumpress.encode_slof(values, 4000.0)) == pytest.approx(values, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize(
    ("accession", "data", "cause"),
    [
        (1002313, b"\x8f", "cut short"),
        (1002312, bytes(16) + b"\x12", "cut short"),
        (1002314, bytes(9), "cut short"),
        (1002747, zlib.compress(b"\x88" * 2**25), "limit"),
    ],
    ids=["integers", "linear", "logged", "huge"],
)
def test_a_numpress_array_that_would_abort_its_library_is_refused(tmp_path, accession, data, cause):
    (path := tmp_path / "run.mzML").write_text(with_intensities(accession, data))
    assert cause in refusal("info", path)


def test_entities_and_unpacking_are_bounded(tmp_path, monkeypatch):
    text = mzml_text([Scan(0, 0.0, 1, np.zeros(10_000), np.zeros(10_000))])
    with pytest.raises(ScanpilotError, match="entit"):
        read(tmp_path, text.replace("\n", '\n<!DOCTYPE mzML [<!ENTITY a "b">]>', 1))
    monkeypatch.setattr(source, "MAX_ARRAY_BYTES", 1000)
    with pytest.raises(ScanpilotError, match="limit"):
        read(tmp_path, text)
    monkeypatch.setattr(source, "FREE_EXPANSION_BYTES", 0)
    with pytest.raises(ScanpilotError, match="limit"):
        read(tmp_path, gzip.compress(MGF.encode() + b"\n" * 10**6))


@pytest.mark.filterwarnings("ignore")
def test_mzmlb(tmp_path):
    pytest.importorskip("h5py")
    from psims.mzmlb import MzMLbWriter

    with MzMLbWriter(str(tmp_path / "run.mzMLb"), close=True) as writer:
        writer.controlled_vocabularies()
        with writer.run(id="run", instrument_configuration="none"), writer.spectrum_list(1, "none"):
            writer.write_spectrum(
                [100.5, 200.25], [10, 20], id="scan=3", params=[{"ms level": 1}], scan_start_time=1.5
            )
    (scan,) = read_run(tmp_path / "run.mzMLb")
    assert (scan.number, scan.rt_s, scan.mz.tolist(), scan.intensity.tolist()) == (
        3,
        90,
        [100.5, 200.25],
        [10, 20],
    )


def test_public_files(real_data):
    for row in read_table(real_data / "formats/EXPECTED.tsv"):
        if (
            not row["file"].lower().endswith(".raw")
            and row["ms1"].isdecimal()
            and int(row["ms1"]) + int(row["ms2"])
        ):
            facts = describe(real_data / "formats" / row["file"])
            assert [str(facts[name]) for name in ("ms1", "ms2")] == [row["ms1"], row["ms2"]], row["file"]


def test_a_raw_file_agrees_with_its_mzml(real_data):
    pytest.importorskip("opentfraw")
    raw, converted = (read_run(real_data / f"vendor/fusion_really_small.{end}") for end in ("raw", "mzML.gz"))
    for ours, theirs in zip(raw, converted, strict=True):
        assert (ours.number, ours.ms_level, ours.rt_s) == (
            theirs.number,
            theirs.ms_level,
            pytest.approx(theirs.rt_s),
        )
        if theirs.precursor:
            assert ours.precursor.center_mz == pytest.approx(theirs.precursor.center_mz, abs=0.01)
        assert ours.mz[ours.intensity.argmax()] == pytest.approx(
            theirs.mz[theirs.intensity.argmax()], abs=0.01
        )
