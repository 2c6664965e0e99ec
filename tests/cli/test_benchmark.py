import json

from tests.builders import invoke


def test_bench_times_the_service_beside_an_echo(run_file):
    result = json.loads(invoke("bench", run_file, "--seconds", 0.6, "--json"))
    assert (result["lost"], result["survey_scans"]) == (0, 15)
    assert set(result["latency_ms"]) == set(result["echo_ms"]) == {"p50", "p99", "max"}
    assert result["echo_ms"]["p50"] > 0
