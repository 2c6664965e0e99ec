"""The `bench` command."""

import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from scanpilot.cli.display import print_table, show_phase
from scanpilot.cli.options import (
    Dashboard,
    DashboardPort,
    Fasta,
    Fixed,
    Force,
    MethodName,
    SearchOptions,
    Variable,
    method_of,
)
from scanpilot.errors import OutputError
from scanpilot.report.wording import counted

PERCENTILES = ("p50", "p99", "max")
NOT_FIT_STATUS = 3


def _print(result: dict[str, Any]) -> None:
    from scanpilot.report.bench import STAGES, measured_times
    from scanpilot.simulator.bench.fitness import limits_in_words

    def ratio(name: str) -> str | None:
        answer_ms, echo_ms = result["latency_ms"][name], result["echo_ms"][name]
        return f"{answer_ms / echo_ms:.1f}x" if answer_ms and echo_ms else None

    def row(label: str, times_ms: Mapping[str, float | None]) -> list[str | None]:
        return [label, *(None if value is None else f"{value:.3f}" for value in times_ms.values())]

    print_table(
        [
            ["Time, ms", *PERCENTILES],
            *(row(label, times_ms) for label, times_ms in measured_times(result).items()),
            ["The answer over the echo", *map(ratio, PERCENTILES)],
            row("In the service", result["in_service_ms"]),
            *(row(f"  {STAGES[stage]}", times_ms) for stage, times_ms in result["stages_ms"].items()),
        ]
    )
    print(
        f"{counted(result['survey_scans'], 'survey scan')} and {counted(result['other_scans'], 'other')}, "
        f"with {result['strategy']}, top {result['top_n']} and the journal on. "
        f"The first took {result['first_scan_ms']:.2f} ms of a budget of {result['budget_ms']:g} ms.\n"
        f"{result['lost']} lost, {result['faults']} with a fault, {result['late']} late, "
        f"{result['cut']} cut to fit the budget, {result['superseded']} skipped for a newer scan. "
        f"Memory over the run, in MB: {' '.join(map(str, result['memory_mb']))}"
    )
    if result["searched_share"] is not None:
        print(f"{result['searched_share']:.1%} of the MS2 scans were searched.")
    print(result["verdict"])
    if "sweep" in result:
        print(limits_in_words(result["sweep"]))


def bench(
    run: Annotated[
        Path | None, Argument(metavar="[RUN]", help="The scans to send. Without it, simulated ones.")
    ] = None,
    load: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="An instrument's rates and peaks: ion-trap, q-exactive, exploris, tribrid or astral. Its "
            "top N replaces a method's usual 20.",
        ),
    ] = None,
    sweep: Annotated[
        bool, Option("--sweep", help="Also find the most peaks and the highest rate that are kept up with.")
    ] = False,
    check: Annotated[
        bool, Option("--check", help="Exit with status 3 if the computer is not fit for the load.")
    ] = False,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="PAGE.html", help="Write a page with the histograms.")
    ] = None,
    force: Force = False,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    seconds: Annotated[float, Option(min=0.5, max=86_400, help="How long to measure.")] = 20.0,
    rate: Annotated[
        float | None, Option(min=2, max=10_000, help="Survey scans a second: 25, or the load's.")
    ] = None,
    ms2_rate: Annotated[
        float | None, Option(min=0, max=10_000, help="MS2 scans a second: 100, or the load's.")
    ] = None,
    peaks: Annotated[int, Option(min=1, max=100, help="Merge this many survey scans into each.")] = 1,
    method: MethodName = None,
    dashboard: Dashboard = False,
    maps: Annotated[bool, Option("--maps", help="Take requests as maps, and not as records.")] = False,
    one_part: Annotated[
        bool, Option("--one-part", help="Take each answer whole, with no continuation.")
    ] = False,
    dashboard_port: DashboardPort = None,
    fasta: Fasta = None,
    fixed: Fixed = None,
    variable: Variable = None,
) -> None:
    """Measure latency from the instrument's side, and say whether this computer keeps up.

    Example: scanpilot bench --load exploris --sweep -o bench.html
    """
    from scanpilot.cli.driving import live_page
    from scanpilot.formats.output import make_folder, refuse_other_than_file, refuse_to_overwrite
    from scanpilot.report.bench import write_bench_page
    from scanpilot.simulator.bench.loads import Load, named_load
    from scanpilot.workflows.runs.bench import BenchOptions, bench_service

    if out:
        refuse_other_than_file(out)
        if out.suffix.lower() not in (".html", ".htm"):
            raise OutputError(f"{out}: the page's name must end in .html. For figures, use --json")
        refuse_to_overwrite([out], force)
        make_folder(out.parent)
    usual = named_load(load) if load else Load()
    chosen = usual._replace(
        surveys_per_s=rate or usual.surveys_per_s,
        ms2_per_s=usual.ms2_per_s if ms2_rate is None else ms2_rate,
        survey_peaks=usual.survey_peaks and peaks * usual.survey_peaks,
    )
    measurement = bench_service(
        run,
        method_of(method, search=SearchOptions(fasta, fixed, variable)),
        BenchOptions(chosen, seconds, load, 1 if load else peaks, sweep, not maps, not one_part),
        progress=show_phase,
        alongside=partial(live_page, wanted=dashboard, port=dashboard_port),
    )
    if as_json:
        print(json.dumps(measurement.figures))
    else:
        _print(measurement.figures)
    if out:
        write_bench_page(out, measurement)
    if check and not measurement.figures["is_fit"]:
        raise Exit(NOT_FIT_STATUS)
