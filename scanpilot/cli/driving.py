"""The options of a replay or a simulation, and the lines that close it."""

import textwrap
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from statistics import mean

from scanpilot.cli.display import print_summary, print_table, say, show_phase
from scanpilot.cli.options import SearchOptions, method_of, parse_speed
from scanpilot.errors import MethodError
from scanpilot.formats import results
from scanpilot.formats.output import Row
from scanpilot.report.dashboard import showing
from scanpilot.report.verdict import in_words
from scanpilot.simulator.session import Remote
from scanpilot.stream.sockets import Addresses
from scanpilot.workflows.compare import COMPARED, HURRIED, QUANTIFIED, TROUBLES
from scanpilot.workflows.driving import RunOptions, ServiceChoice, Summary
from scanpilot.workflows.refine import SEARCH_ADVICE


def remote(scans: str, answers: str, *, key: Path | None, service_key: Path | None) -> Remote:
    return Remote(Addresses(scans, answers), key, service_key)


def live_page(folder: Path, wanted: bool, port: int | None) -> AbstractContextManager[object]:
    return showing(folder, say, port=port) if wanted or port else nullcontext()


def is_remote(running: Remote, connect: bool) -> bool:
    """An address or a key that is not the usual one implies --connect."""
    return connect or running != Remote(Addresses())


def choose_service(
    method: str | None, running: Remote, *, connect: bool, shadow: bool = False, search: SearchOptions
) -> ServiceChoice:
    if not is_remote(running, connect):
        return method_of(method, shadow=shadow, search=search)
    if method or shadow or any(search):
        raise MethodError(
            "a running service keeps its own method: give --method, --shadow and --fasta to `scanpilot serve`"
        )
    return running


def run_options(service: ServiceChoice, folder: Path, *, force: bool, speed: str) -> RunOptions:
    def on_stopped(summary: Summary) -> None:
        print("The run was stopped before its end.")
        print_run(summary, folder)

    return RunOptions(
        service=service,
        folder=folder,
        force=force,
        speed=parse_speed(speed),
        progress=show_phase,
        on_stopped=on_stopped,
    )


def print_run(summary: Summary, folder: Path) -> None:
    print_summary(summary)
    if (folder / results.REFINED).exists():
        print(
            textwrap.fill(
                SEARCH_ADVICE.format(refined=folder / results.REFINED),
                100,
                break_long_words=False,
                break_on_hyphens=False,
            )
        )
    print(f"Results are in {folder}; open {folder / results.REPORT}")


def _troubles(runs: list[Row]) -> int:
    return sum(run[name] for run in runs for name in TROUBLES)


def _gain(runs: list[Row], baseline: list[Row]) -> tuple[str | None, str | None]:
    """Return a method's peptides over the baseline's: in all, and the least and most of any seed."""
    if _troubles(runs) or _troubles(baseline):
        return "void", "void"
    ours, theirs = ([run["identified_peptides"] for run in each] for each in (runs, baseline))
    gains = [count / other for count, other in zip(ours, theirs, strict=True) if other]
    if not gains:
        return None, None
    return f"{sum(ours) / sum(theirs):.2f}x", f"{min(gains):.2f}x to {max(gains):.2f}x"


def _mean(runs: list[Row], column: str) -> int | str | None:
    if not (values := [run[column] for run in runs if run[column] is not None]):
        return None
    average: float = mean(values)
    return f"{average:.0%}" if column == "ratio_compression" else round(average)


def print_comparison(rows: list[Row], folder: Path, analyte: str = "peptide") -> None:
    runs_of: dict[str, list[Row]] = {}
    for row in rows:
        runs_of.setdefault(row["method"], []).append(row)
    baseline = next(iter(runs_of.values()))
    gains, spreads = zip(*(_gain(runs, baseline) for runs in runs_of.values()), strict=True)
    table: list[list[object]] = [
        [f"simulated, mean of {len(baseline)}", *runs_of],
        ["identified, over the first", *gains],
    ]
    if len(baseline) > 1:
        table.append(["from seed to seed", *spreads])
    for column in (*COMPARED, "false_peptides", *QUANTIFIED):
        means = [_mean(runs, column) for runs in runs_of.values()]
        if any(value is not None for value in means):
            table.append([in_words(column, analyte), *means])
    table.append(["faults, in all", *map(_troubles, runs_of.values())])
    for column in HURRIED:
        table.append(
            [f"{column} answers, in all", *(sum(run[column] for run in runs) for runs in runs_of.values())]
        )
    print_table(table)
    if any(row[column] for row in rows for column in HURRIED):
        print(f"Some answers were cut or late, which costs {analyte}s: run it on an idle machine.")
    for method, runs in runs_of.items():
        if troubled := [run for run in runs if _troubles([run])]:
            report = folder / f"{method}-seed{troubled[0]['seed']}" / results.REPORT
            print(f"{method} had faults, so its figures are not its own and give no gain: see {report}")
    if len(baseline) == 1:
        print("One seed shows no spread: pass --seeds 3 before you trust a small gain.")
    print(f"Results are in {folder}")
