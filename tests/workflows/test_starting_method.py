import tomllib

import pytest

import scanpilot
from scanpilot.errors import InputError
from scanpilot.formats.method_file import load_method
from scanpilot.report.verdict import conclusion_of
from tests.builders import invoke

pytestmark = pytest.mark.usefixtures("compiled")


def settings_from(run):
    return tomllib.loads(invoke("method", "--from", run))


def test_the_method_is_that_of_the_run_and_says_what_the_file_does_not(real_data, tmp_path):
    invoke(
        "method", "--from", real_data / "runs/lowinput_human_k13.mzML.gz", "-o", out := tmp_path / "lab.toml"
    )
    method = load_method(out)
    scan, wanted = method.fragmentation, method.selection
    assert (scan.activation, scan.energy, scan.analyzer, scan.max_injection_ms) == (
        "HCD",
        30,
        "orbitrap",
        246,
    )
    assert (wanted.min_mz, wanted.max_mz, wanted.min_charge, wanted.top_n) == (375, 1575, 2, 6)
    assert 8 < method.smart.peak_width_s < 16
    assert "does not state the AGC target" in out.read_text("utf-8")
    with pytest.raises(scanpilot.ScanpilotError, match="different files"):
        invoke("method", "--from", out, "-o", out, "--force")
    with pytest.raises(scanpilot.ScanpilotError, match="exists already"):
        invoke("method", "--from", real_data / "runs/lowinput_human_k13.mzML.gz", "-o", out)


@pytest.mark.parametrize(
    ("run", "label", "shifts_da"),
    [
        ("special/eclipse_tmtpro_sps.mzML.gz", "K=TMTpro", None),
        ("tmt/mouse_tmt11_sps_ms3.mzML.gz", "K=TMT6plex", None),
        ("special/qe_silac_blood.mzML.gz", None, [[8.014199, 10.008269]]),
        ("special/xl_silac_triple.mzML.gz", None, [[4.025107, 6.020129], [8.014199, 10.008269]]),
        ("runs/velos_yeast.mzML.gz", None, None),
    ],
)
def test_labels_are_seen(real_data, run, label, shifts_da):
    settings = settings_from(real_data / run)
    assert settings.get("search", {}).get("fixed", [None, None])[1] == label
    assert settings["smart"].get("share_windows", True) == (label is None)
    assert settings.get("partners", {}).get("shifts_da") == shifts_da


@pytest.mark.slow
def test_its_replay_is_a_fair_comparison_and_another_energy_is_none(real_data, tmp_path):
    run, fasta = real_data / "runs/velos_hek293_a.mzML.gz", real_data / "fasta/human.fasta.gz"
    invoke("method", "--from", run, "--fasta", fasta, "-o", out := tmp_path / "lab.toml")
    summary = scanpilot.replay(run, method=out, out=tmp_path / "fair").summary
    expected = summary["expected"]
    assert (expected["model"], expected["no_gain"]) == ("an earlier run", [])
    assert not any("unequal" in each for each in expected["assumed"])
    for ending in ("", "_strongest"):
        low, high = expected[f"gain_range{ending}"]
        assert low < expected[f"scanpilot{ending}"] / expected[f"instrument{ending}"] < high
    assert "at one peptide per spectrum" in conclusion_of(summary).headline
    other = scanpilot.replay(run, method={"fragmentation": {"energy": 1}}, out=tmp_path / "other").summary
    assert "energy is 1, and the run's 40" in conclusion_of(other).detail


def test_options_that_need_a_run_are_refused_without_one():
    with pytest.raises(InputError, match="go with --from"):
        invoke("method", "--out", "lab.toml")


def test_a_raw_file_gives_its_resolution_and_few_scans_narrow_nothing(real_data):
    pytest.importorskip("opentfraw")
    (run,) = real_data.glob("*/elite_yeast_tmt6.raw")
    assert settings_from(run)["fragmentation"]["resolution"] == 15_000
    assert "max_charge" not in settings_from(real_data / "special/eclipse_tmtpro_sps.mzML.gz")["selection"]
