import html
import json

import pytest

from scanpilot import ScanpilotError
from tests.builders import invoke, one_peptide, scanpilot, write_mzml
from tests.peptides import proteome, write_fasta


def test_bench_times_the_service_beside_an_echo(run_file):
    result = json.loads(invoke("bench", run_file, "--seconds", 0.6, "--json"))
    assert (result["lost"], result["survey_scans"]) == (0, 15)
    assert set(result["latency_ms"]) == set(result["echo_ms"]) == {"p50", "p99", "max"}
    assert result["echo_ms"]["p50"] > 0


@pytest.mark.slow
def test_bench_takes_the_proteins_that_a_method_needs(run_file, tmp_path):
    fasta = write_fasta(tmp_path / "proteins.fasta", proteome())
    printed = invoke("bench", run_file, "--method", "tmt", "--fasta", fasta, "--seconds", 0.6, "--json")
    result = json.loads(printed)
    assert (result["survey_scans"], result["searched_share"] is None) == (15, False)


@pytest.mark.slow
def test_bench_owns_up_to_faults_and_too_few_scans_to_merge(scans, compiled, tmp_path, caplog):
    run = write_mzml(tmp_path / "one.mzML", [[scan for scan in scans if scan.is_survey][5]])
    (tmp_path / "mine.py").write_text("rank = lambda candidates: 1 // 0")
    method = tmp_path / "method.toml"
    method.write_text('[selection]\nstrategy = "mine.py:rank"\n')
    printed = invoke("bench", run, "--seconds", 0.5, "--rate", 2, "--peaks", 3, "--method", method)
    assert "1 survey scan and 0 others" in printed
    assert "0 lost, 1 with a fault" in printed
    assert min(map(int, printed.split("MB:")[1].splitlines()[0].split())) > 0
    assert "3 survey scans cannot be merged into each: the run has only 1" in caplog.text


@pytest.mark.slow
def test_a_named_load_is_swept_and_gets_a_page(compiled, tmp_path):
    options = ("--load", "Astral", "--sweep", "--seconds", 0.5, "--json", "-o", tmp_path / "bench.html")
    result = json.loads(invoke("bench", *options))
    assert (result["surveys_per_s"], result["ms2_per_s"], result["survey_scans"]) == (4, 270, 2)
    assert "continuation" in result["stages_ms"]
    assert {step["varied"] for step in result["sweep"]["steps"]} == {"peaks", "rate"}
    page = html.unescape((tmp_path / "bench.html").read_text("utf-8"))
    assert result["verdict"] in page
    assert "Stages in the service" in page


@pytest.mark.slow
def test_the_exit_status_tells_of_a_budget_that_cannot_be_kept(run_file, compiled, tmp_path):
    (tmp_path / "tight.toml").write_text("[service]\nbudget_ms = 0.01\n")
    options = ("bench", run_file, "--seconds", 0.5, "--method", tmp_path / "tight.toml")
    assert "is not fit" in scanpilot(*options).stdout
    assert scanpilot(*options, "--check", succeeds=False).returncode == 3


def test_a_wrong_load_or_page_is_refused_before_anything_starts():
    with pytest.raises(ScanpilotError, match=r"choose one of .*astral"):
        invoke("bench", "--load", "astrel")
    with pytest.raises(ScanpilotError, match=r"must end in \.html"):
        invoke("bench", "-o", "bench.json")


@pytest.mark.slow
def test_a_run_that_cannot_make_the_load_is_refused(tmp_path):
    with pytest.raises(ScanpilotError, match="add up to only"):
        invoke("bench", write_mzml(tmp_path / "run.mzML", [one_peptide()]), "--load", "astral")
