import numpy as np
import pytest

from scanpilot import ScanpilotError
from scanpilot.method import Method
from scanpilot.report.plots.scan_choice import WantedIon, tallest_survey
from scanpilot.report.plots.spectrum import draw_scan
from scanpilot.scan import to_mz
from tests.builders import PEPTIDES, invoke, mass_of, peptide_ion, survey, write_mzml

WEAK, TALL = PEPTIDES[:2]
WEAK_MZ = float(to_mz(mass_of(WEAK), 2, 1))


@pytest.fixture
def run(tmp_path, monkeypatch, compiled):
    """Scans 1 to 4, a minute apart. The weak ion is tallest in scan 2, and the ion current in scan 3."""
    monkeypatch.chdir(tmp_path)
    scans = [
        survey(at, peptide_ion(WEAK, 2, weak), peptide_ion(TALL, 2, tall), rt_s=60.0 * at)
        for at, (weak, tall) in enumerate([(2e5, 1e7), (9e5, 1e7), (5e5, 5e7), (3e5, 1e7)])
    ]
    return write_mzml(tmp_path / "run.mzML", scans)


def test_plot_finds_the_scan_of_an_ion_and_names_the_picture_after_it(run, tmp_path):
    assert invoke("plot", run, "--mz", f"{WEAK_MZ:.2f}") == "run-scan2.png\n"
    assert (tmp_path / "run-scan2.png").read_bytes().startswith(b"\x89PNG")


def test_plot_draws_a_numbered_scan(run, tmp_path):
    invoke("plot", run, "--scan", 4, "-o", "scan.svg")
    assert "Scan 4 at 3.00 min" in (tmp_path / "scan.svg").read_text("utf-8")


def test_a_time_or_the_ion_current_chooses_the_scan(run):
    assert tallest_survey(run, None, None, lambda: None).number == 3
    assert tallest_survey(run, WantedIon(WEAK_MZ, 0.01), 170.0, lambda: None).number == 4


def test_the_close_up_is_of_the_wanted_ion_or_says_that_it_has_no_envelope(compiled):
    scan = survey(0, peptide_ion(WEAK, 2), peptide_ion(TALL, 2, 1e8), (np.array([1234.5]), np.array([1e6])))

    def close_up(mz):
        return draw_scan(scan, Method(), [], WantedIon(mz, 0.01)).axes[1].get_title()

    for isotope_mz in (WEAK_MZ, WEAK_MZ + 0.5017):
        mass, _, charge, *_ = close_up(isotope_mz).split()
        assert (float(mass), charge) == (pytest.approx(mass_of(WEAK), abs=0.005), "2+,")
    assert close_up(1234.5) == "No envelope has an isotope at m/z 1234.5"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--scan 9", "numbered 1 to 4. Without --scan"),
        ("--mz 5000.12", "no survey scan has a peak within 0.05 of m/z 5000.12"),
        ("--scan 1 --mz 5000.12", "scan 1 has no peak"),
        ("--minute 9", "they run from 0.0 to 3.0 min"),
        ("--scan 1 --minute 1", "either --scan or --minute"),
        ("--mz tall", "must be a number"),
        ("-o scan.gif", "must end in .svg"),
    ],
)
def test_plot_says_what_the_run_has_instead(run, tmp_path, options, words):
    with pytest.raises(ScanpilotError, match=words):
        invoke("plot", run, *options.split())
    assert list(tmp_path.iterdir()) == [run]
