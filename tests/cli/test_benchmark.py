import json

import pytest

from tests.builders import invoke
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
