import re

import pytest

from scanpilot import Precursor, Scan
from tests.builders import (
    PEPTIDES,
    eluting,
    mass_of,
    peptide_ion,
    read_table,
    refusal,
    scanpilot,
    spectrum,
    write_mzml,
)

NUMBER = r"\d+\.\d{4}"


@pytest.fixture
def folder(tmp_path, compiled):
    scans = [Scan(0, float(rt_s), 1, *eluting(PEPTIDES[0], 2, rt_s, 30)) for rt_s in range(0, 61, 6)]
    fragments = Scan(0, 31.0, 2, *spectrum(peptide_ion(PEPTIDES[1], 1)), precursor=Precursor(582.319, 2))
    write_mzml(tmp_path / "a run.mzML", [*scans, fragments])
    return tmp_path


def test_a_table_features_and_a_false_discovery_estimate(folder):
    done = scanpilot("detect", "a run.mzML", "-o", "out.tsv", "--features", "kronik.txt", "--fdr", cwd=folder)
    rows = read_table(folder / "out.tsv")
    assert [row["spectrum_index"] for row in rows] == list("2345678")
    assert float(rows[3]["mono_mass"]) == pytest.approx(mass_of(PEPTIDES[0]), abs=0.002)
    (feature,) = read_table(folder / "kronik.txt")
    expected = {
        "First Scan": "3",
        "Last Scan": "9",
        "Num of Scans": "7",
        "Charge": "2",
        "Best RTime": "0.500000",
        "Modifications": "_",
    }
    assert feature.items() >= expected.items()
    assert len(feature) == 13
    assert "decoy model finds 0 envelopes" in done.stdout
    assert "the scan is empty" in done.stdout
    assert "--force" in refusal("detect", "a run.mzML", "-o", "out.tsv", cwd=folder)
    assert "different files" in refusal("detect", "a run.mzML", "-o", "a run.mzML", "--force", cwd=folder)


def test_hk_has_an_s_line_for_every_scan_and_nothing_else_but_p_lines(folder):
    scanpilot("detect", "a run.mzML", "-o", "out.HK", cwd=folder)
    lines = (folder / "out.HK").read_text().splitlines()
    assert "".join(line[0] for line in lines) == "SS" + "SP" * 7 + "SS"
    assert lines[1] == "S\t2\t0.1000\ta run.mzML\t0.0\t0\t0.0"
    assert re.fullmatch(
        rf"P\t1162\.62\d\d\t2\t10000000\.0000\t582\.3190\t{NUMBER}-{NUMBER}\t0\.0000\t_\t{NUMBER}", lines[9]
    )


@pytest.mark.slow
def test_a_hardklor_configuration_and_its_command_form_agree(folder):
    (folder / "a.conf").write_text(
        'ms_level = 2\nmz_window = 5\nsmooth = 5\ndistribution_area = 1\n"a run.mzML" one.hk\n'
    )
    assert "smooth = 5 is not honoured" in scanpilot("hardklor", "a.conf", cwd=folder).stderr
    scanpilot(
        "hardklor",
        "-cmd",
        "-mz_window",
        "5",
        "-ms_level",
        "2",
        "-distribution_area",
        "1",
        "a run.mzML",
        "two.hk",
        cwd=folder,
    )
    assert (folder / "one.hk").read_text() == (folder / "two.hk").read_text()
    scan, envelope = (line.split("\t") for line in (folder / "one.hk").read_text().splitlines())
    assert scan[4:] == ["1162.6234", "2", "582.3190"]
    assert float(envelope[3]) == pytest.approx(peptide_ion(PEPTIDES[1], 1)[1].sum(), rel=0.05)
