import json

import pytest

from tests.builders import invoke, write_mzml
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
    assert json.loads(printed)["survey_scans"] == 15


@pytest.mark.slow
def test_bench_owns_up_to_faults_and_too_few_scans_to_merge(scans, compiled, tmp_path, caplog):
    run = write_mzml(tmp_path / "one.mzML", [[scan for scan in scans if scan.is_survey][5]])
    (tmp_path / "mine.py").write_text("rank = lambda candidates: 1 // 0")
    method = tmp_path / "method.toml"
    method.write_text('[selection]\nstrategy = "mine.py:rank"\n')
    printed = invoke("bench", run, "--seconds", 0.5, "--rate", 2, "--peaks", 3, "--method", method)
    assert "1 survey scan and 0 others" in printed
    assert "0 lost, 1 with a fault" in printed
    assert min(map(int, printed.split("MB:")[1].split())) > 0
    assert "3 survey scans cannot be merged into each: the run has only 1" in caplog.text
