import base64
import hashlib
import re
import zlib
from importlib.resources import files

import numpy as np
import pytest
from lxml import etree

from scanpilot import Precursor, Scan, read_run
from scanpilot.formats.mzml.zstd import zstd
from tests.builders import PEPTIDES, invoke, mzml_text, noise, peptide_ion, survey, term, write_mgf

MZ, HEIGHTS = peptide_ion(PEPTIDES[4], 2)
OTHER_MZ, OTHER_HEIGHTS = peptide_ion(PEPTIDES[0], 2)
INJECTION_TIME, TOTAL_ION_CHROMATOGRAM = 1000927, 1000235


@pytest.fixture(scope="module")
def schema():
    return etree.XMLSchema(etree.parse(str(files("psims") / "validation/xsd/mzML1.1.2_idx.xsd")))


def run_text():
    """The builder's mzML breaks the schema: it has no header, no counts and no names of terms."""
    surveys = [survey(at, (MZ, HEIGHTS), (OTHER_MZ, OTHER_HEIGHTS)) for at in range(4)]
    fragments = Scan(0, 1.5, 2, *noise(), precursor=Precursor(MZ[1], 2, MZ[1], 2.0))
    return mzml_text([*surveys[:2], fragments, *surveys[2:]])


def refine(source, schema):
    """Return the spectra and the root of a refined file, once it is found valid and rightly indexed."""
    out = source.with_name(f"refined {source.stem}.mzML")
    invoke("refine", source, "-o", out)
    data = out.read_bytes()
    root = etree.fromstring(data)
    schema.assertValid(root)
    spectra = root.findall(".//{*}spectrum")
    assert root.find(".//{*}spectrumList").get("count") == str(len(spectra))
    assert [each.get("index") for each in spectra] == list(map(str, range(len(spectra))))
    offsets = root.findall(".//{*}offset")
    assert len(offsets) == len(spectra) + len(root.findall(".//{*}chromatogram"))
    for offset in offsets:
        assert re.match(rb'<\w+ [^>]*id="([^"]*)"', data[int(offset.text) :])[1].decode() == offset.get(
            "idRef"
        )
    assert data[int(root.findtext("{*}indexListOffset")) :].startswith(b"<indexList ")
    checked = data[: data.index(b"<fileChecksum>") + len(b"<fileChecksum>")]
    assert root.findtext("{*}fileChecksum") == hashlib.sha1(checked).hexdigest()
    return list(read_run(out)), root


def written(tmp_path, text):
    (tmp_path / "1 run.mzML").write_text(text)
    return tmp_path / "1 run.mzML"


def test_all_but_the_precursors_is_kept(tmp_path, schema):
    arrays = re.search("<binaryDataArrayList>.*?</binaryDataArrayList>", run_text())[0]
    chromatogram = f'<chromatogram id="TIC" defaultArrayLength="9">{term(TOTAL_ION_CHROMATOGRAM)}{arrays}'
    text = run_text().replace("<scan>", f"<scan>{term(INJECTION_TIME, 35)}")
    text = text.replace("</run>", f"<chromatogramList>{chromatogram}</chromatogram></chromatogramList></run>")
    scans, root = refine(written(tmp_path, text), schema)
    assert [each.text for each in root.iterfind(".//{*}binary")] == re.findall("<binary>(.*?)</binary>", text)
    assert [each.get("value") for each in root.iterfind(".//*[@name='ion injection time']")] == ["35"] * 5
    ion = scans[2].precursor
    assert (ion.mz, ion.charge, ion.isolation_mz) == (pytest.approx(MZ[0], abs=0.001), 2, MZ[1])
    (for_comet,) = root.iterfind(".//*[@name='[Thermo Trailer Extra]Monoisotopic M/Z:']")
    assert float(for_comet.get("value")) == ion.mz


def test_a_refined_file_can_be_refined_again(tmp_path, schema):
    once, _ = refine(written(tmp_path, run_text()), schema)
    twice, _ = refine(tmp_path / "refined 1 run.mzML", schema)
    assert twice[2].precursor == once[2].precursor


def test_a_multiplexed_scan_keeps_its_windows_and_its_copy_has_its_own(tmp_path, schema):
    first = re.search("<precursor>.*</precursor>", run_text())[0]
    text = run_text().replace(first, first + first.replace(str(MZ[1]), str(OTHER_MZ[1])))
    original, copy = (scan for scan in refine(written(tmp_path, text), schema)[0] if scan.precursor)
    assert [ion.isolation_mz for ion in original.precursors] == [MZ[1], OTHER_MZ[1]]
    assert [ion.mz for ion in copy.precursors] == pytest.approx([OTHER_MZ[0]], abs=0.001)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ('id="scan=2"', 'id="scan=1"'),
        ('id="scan=', 'id="'),
        ('id="scan=', 'id="it\'s scan='),
        ("<precursor>", '<precursor spectrumRef="scan=99">'),
        ("<scan>", '<scan instrumentConfigurationRef="missing">'),
        (' xmlns="http://psi.hupo.org/ms/mzml"', ""),
        ('version="1.1.0"', 'version="1.0"'),
        ("<run ", '<softwareList><software id="1 a"/><software id="1 a"/></softwareList><run '),
        ("<run ", '<dataProcessingList><dataProcessing id="r"><processingMethod order="1"/></dataProcessing></dataProcessingList><run '),  # noqa: E501
    ],
)  # fmt: skip
def test_the_faults_of_a_source_are_not_passed_on(tmp_path, schema, right, wrong):
    scans, _ = refine(written(tmp_path, run_text().replace(right, wrong)), schema)
    assert [scan.ms_level for scan in scans] == [1, 1, 2, 1, 1]
    assert scans[2].precursor.mz == pytest.approx(MZ[0], abs=0.001)


def values(root, name):
    return [each.get("value") for each in root.iterfind(f".//*[@name='{name}']")]


@pytest.mark.parametrize(("below", "above"), [(MZ[1] - 1, MZ[1] + 1), (-1, 1), (1, 1)])
def test_a_corrected_scans_window_is_written_as_it_was_understood(tmp_path, schema, below, above):
    text = run_text().replace(term(1000828, 1.0), term(1000828, below))
    _, root = refine(written(tmp_path, text.replace(term(1000829, 1.0), term(1000829, above))), schema)
    parts = ("target m/z", "lower offset", "upper offset")
    window = [float(value) for part in parts for value in values(root, f"isolation window {part}")]
    assert window == pytest.approx([MZ[1], 1, 1], abs=1e-5)


def test_a_conversion_keeps_titles_filters_injection_times_and_energies(tmp_path, schema):
    filter_string = "FTMS + p NSI d Full ms2 500.25@hcd27.00 [100.00-1000.00]"
    text = f"S 7 7 500.25\nI IonInjectionTime 35\nI Filter {filter_string}\n100.5 10\n"
    _, root = refine(written(tmp_path, text), schema)
    assert values(root, "filter string") == [filter_string]
    assert values(root, "ion injection time") + values(root, "collision energy") == ["35.0", "27.0"]
    assert root.find(".//*[@name='ion injection time']").get("unitCvRef") == "UO"
    assert [each.get("id") for each in root.iterfind(".//{*}cv")] == ["MS", "UO"]
    listed = tmp_path / "run.mgf"
    listed.write_text("BEGIN IONS\nTITLE=Müller <1>\x01\nPEPMASS=500.25\n100.5 10\nEND IONS\n", "utf-8")
    assert values(refine(listed, schema)[1], "spectrum title") == ["Müller <1> "]


def test_another_format_is_converted(tmp_path, schema):
    scans, _ = refine(
        write_mgf(tmp_path / "run.mgf", [(noise(), 500.5, "2-"), (noise(), 600.5, None)]), schema
    )
    assert [(scan.precursor.mz, scan.precursor.charge, scan.polarity) for scan in scans] == [
        (500.5, 2, -1),
        (600.5, None, 1),
    ]
    assert scans[0].mz == pytest.approx(noise()[0], abs=1e-5)


def test_every_spectrum_states_its_level_and_its_base_peak(tmp_path, schema):
    text = run_text().replace(term(1000511, 1), "").replace(term(1000511, 2), "")
    text = text.replace("</spectrumList>", '<spectrum id="scan=9" defaultArrayLength="0"/></spectrumList>')
    mgf = write_mgf(tmp_path / "run.mgf", [(noise(), 500.5, "2+")])
    for source, levels in [(written(tmp_path, text), ["1", "1", "2", "1", "1", "0"]), (mgf, ["2"])]:
        scans, root = refine(source, schema)
        assert values(root, "ms level") == levels
        stated = zip(values(root, "base peak m/z"), values(root, "base peak intensity"), strict=True)
        expected = [(scan.mz[scan.intensity.argmax()], scan.intensity.max()) for scan in scans]
        assert [(float(mz), float(height)) for mz, height in stated] == [*expected, (0, 0)][: len(levels)]


def test_zstd_arrays_are_written_with_zlib(tmp_path, schema):
    def as_shuffled(found):
        values = np.frombuffer(zlib.decompress(base64.b64decode(found[1])), np.uint8)
        return (
            f"<binary>{base64.b64encode(zstd.compress(values.reshape(-1, 8).T.tobytes())).decode()}</binary>"
        )

    plain, _ = refine(written(tmp_path, run_text()), schema)
    (tmp_path / "zstd.mzML").write_text(
        re.sub("<binary>(.*?)</binary>", as_shuffled, run_text()).replace("1000574", "1003781")
    )
    scans, root = refine(tmp_path / "zstd.mzML", schema)
    assert len(values(root, "zlib compression")) == 2 * len(scans)
    assert [scan.mz.tolist() for scan in scans] == [scan.mz.tolist() for scan in plain]
