"""The `bench` command."""

import json
import tempfile
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from scanpilot.cli.display import print_table, progress
from scanpilot.cli.options import Dashboard, MethodName
from scanpilot.errors import InputError

if TYPE_CHECKING:
    from scanpilot.scan import Scan

# This many scans of a run are held in memory, and sent round and round.
HELD_SCANS = 3000


def _scans(run: Path | None) -> list["Scan"]:
    from scanpilot.formats.runs import read_run
    from scanpilot.simulator.instrument import VirtualInstrument
    from scanpilot.simulator.sample import RECIPES, make_sample

    if run:
        return list(islice(read_run(run), HELD_SCANS))
    instrument, scans = VirtualInstrument(make_sample(RECIPES["typical"], 120, 0), 0), []
    while instrument.rt_s < 120:
        scans.append(survey := instrument.acquire())
        scans.append(replace(survey, ms_level=2, mz=survey.mz[::10], intensity=survey.intensity[::10]))
        instrument.submit([], 1.0)
    return scans


def _print(result: dict[str, Any]) -> None:
    def ratio(name: str) -> str | None:
        ours, floor = result["latency_ms"][name], result["echo_ms"][name]
        return f"{ours / floor:.1f}x" if ours and floor else None

    times = {
        "Round trip, ms": result["latency_ms"],
        "Bare echo, ms": result["echo_ms"],
        "In the service, ms": result["in_service_ms"],
    }
    times |= {f"  {stage}": values for stage, values in result["stages_ms"].items()}
    rows = [
        [label, *(None if value is None else f"{value:.3f}" for value in values.values())]
        for label, values in times.items()
    ]
    print_table(
        [
            ["", "p50", "p99", "max"],
            *rows[:2],
            ["Over the echo", *map(ratio, ("p50", "p99", "max"))],
            *rows[2:],
        ]
    )
    print(
        f"{result['survey_scans']:,} survey scans and {result['other_scans']:,} others, with "
        f"{result['strategy']} and the journal on. "
        f"The first took {result['first_scan_ms']:.2f} ms of a budget of {result['budget_ms']:g} ms.\n"
        f"{result['lost']} lost, {result['late']} late, {result['cut']} cut to fit the budget, "
        f"{result['superseded']} skipped for a newer scan. "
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
) -> None:
    """Measure latency from the instrument's side, beside a bare echo of the same scans.

    Example: scanpilot bench run.mzML --json
    """
    from scanpilot.cli.driving import live_page, wait_for_service
    from scanpilot.formats.method_file import load_method
    from scanpilot.simulator.bench import Load, crowded, measure
    from scanpilot.stream import sockets
    from scanpilot.stream.process import ServiceProcess

    with (
        tempfile.TemporaryDirectory(prefix="scanpilot-") as folder,
        ServiceProcess(load_method(method), Path(folder)) as service,
    ):
        scans = _scans(run)
        surveys, others = ([scan for scan in scans if scan.is_survey == wanted] for wanted in (True, False))
        if not surveys:
            raise InputError(f"{run}: it has no survey (MS1) scan, so there is nothing to answer")
        surveys = crowded(surveys, peaks) if peaks > 1 else surveys
        addresses = sockets.run(wait_for_service(service))
        with (
            live_page(Path(folder), dashboard),
            progress("Measuring", seconds) as reached,
        ):
            result = measure(addresses, service.pid, surveys, others, Load(seconds, rate, ms2_rate), reached)
    print(json.dumps(result)) if as_json else _print(result)
