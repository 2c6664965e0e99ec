"""The `bench` command."""

import json
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from scanpilot.cli.display import counted, print_table, show_phase
from scanpilot.cli.options import (
    Dashboard,
    DashboardPort,
    Fasta,
    Fixed,
    MethodName,
    SearchOptions,
    Variable,
    method_of,
)

PERCENTILES = ("p50", "p99", "max")


def _print(result: dict[str, Any]) -> None:
    def ratio(name: str) -> str | None:
        ours, floor = result["latency_ms"][name], result["echo_ms"][name]
        return f"{ours / floor:.1f}x" if ours and floor else None

    def row(label: str, times_ms: dict[str, float | None]) -> list[str | None]:
        return [label, *(None if value is None else f"{value:.3f}" for value in times_ms.values())]

    print_table(
        [
            ["", *PERCENTILES],
            row("Round trip, ms", result["latency_ms"]),
            row("Bare echo, ms", result["echo_ms"]),
            ["Over the echo", *map(ratio, PERCENTILES)],
            row("In the service, ms", result["in_service_ms"]),
            *(row(f"  {stage}", times_ms) for stage, times_ms in result["stages_ms"].items()),
        ]
    )
    print(
        f"{counted(result['survey_scans'], 'survey scan')} and {counted(result['other_scans'], 'other')}, "
        f"with {result['strategy']} and the journal on. "
        f"The first took {result['first_scan_ms']:.2f} ms of a budget of {result['budget_ms']:g} ms.\n"
        f"{result['lost']} lost, {result['faults']} with a fault, {result['late']} late, "
        f"{result['cut']} cut to fit the budget, {result['superseded']} skipped for a newer scan. "
        f"Memory over the run, in MB: {' '.join(map(str, result['memory_mb']))}"
    )


def bench(
    run: Annotated[
        Path | None, Argument(metavar="[RUN]", help="The scans to send. Without it, simulated ones.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    seconds: Annotated[float, Option(min=0.5, max=86_400, help="How long to measure.")] = 20.0,
    rate: Annotated[float, Option(min=2, max=10_000, help="Survey scans a second.")] = 25.0,
    ms2_rate: Annotated[float, Option(min=0, max=10_000, help="MS2 scans a second.")] = 100.0,
    peaks: Annotated[int, Option(min=1, max=100, help="Merge this many survey scans into each.")] = 1,
    method: MethodName = None,
    dashboard: Dashboard = False,
    maps: Annotated[bool, Option("--maps", help="Take requests as maps, and not as records.")] = False,
    dashboard_port: DashboardPort = None,
    fasta: Fasta = None,
    fixed: Fixed = None,
    variable: Variable = None,
) -> None:
    """Measure latency from the instrument's side, beside a bare echo of the same scans.

    Example: scanpilot bench run.mzML --json
    """
    from scanpilot.cli.driving import live_page
    from scanpilot.simulator.bench import Load
    from scanpilot.workflows.runs.bench import bench_service

    result = bench_service(
        run,
        method_of(method, search=SearchOptions(fasta, fixed, variable)),
        Load(seconds=seconds, surveys_per_s=rate, ms2_per_s=ms2_rate, request_records=not maps),
        merged_surveys=peaks,
        progress=show_phase,
        alongside=partial(live_page, wanted=dashboard, port=dashboard_port),
    )
    if as_json:
        print(json.dumps(result))
    else:
        _print(result)
