"""The options of a replay or a simulation, and the lines that close it."""

import textwrap
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from scanpilot.cli.display import print_summary, print_table, say, show_phase
from scanpilot.cli.options import USUAL_ANSWERS, USUAL_SCANS, SearchOptions, method_of, parse_speed
from scanpilot.errors import LinkError, MethodError
from scanpilot.formats.output import Row
from scanpilot.formats.results import folder as results
from scanpilot.journal.missing import statement
from scanpilot.report import comparison
from scanpilot.report.live.dashboard import showing
from scanpilot.simulator.session import Remote
from scanpilot.stream.sockets import Addresses
from scanpilot.workflows.files.refine import search_advice
from scanpilot.workflows.runs.driving import RunOptions, ServiceChoice, Summary
from scanpilot.workflows.runs.simulate import Experiment, saved_files
from scanpilot.workflows.series import USUAL_PAGE, Finished


def remote(scans: str, answers: str, *, key: Path | None, service_key: Path | None) -> Remote:
    for option, address, usual in (("--scans", scans, USUAL_SCANS), ("--answers", answers, USUAL_ANSWERS)):
        if "://" not in address:
            raise LinkError(
                f"{option} takes the address of a running service, such as {usual}, not '{address}'. "
                "It does not choose among a run's scans"
            )
    return Remote(Addresses(scans, answers), key, service_key)


def live_page(folder: Path, wanted: bool, port: int | None) -> AbstractContextManager[object]:
    return showing(folder, say, port=port) if wanted or port else nullcontext()


def is_remote(running: Remote, connect: bool) -> bool:
    """An address or a key that is not the usual one implies --connect."""
    return connect or running != Remote(Addresses())


def choose_service(
    method: str | None,
    running: Remote,
    *,
    connect: bool,
    shadow: bool = False,
    search: SearchOptions,
    queue: Path | None = None,
) -> ServiceChoice:
    if not is_remote(running, connect):
        return method_of(method, shadow=shadow, search=search)
    if method or shadow or queue or any(search):
        cause = "" if connect else "an address or a key implies --connect, and "
        raise MethodError(
            f"{cause}a running service keeps its own method: give --method, --queue, --shadow and --fasta to "
            "`scanpilot serve`"
        )
    if not connect:
        say(f"An address or a key implies --connect: feeding the service at {running.addresses.scans}.")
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


def _print_paragraph(text: str) -> None:
    """Paths stay whole, so that they can be copied."""
    if text:
        print(textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False))


def print_run(summary: Summary, folder: Path) -> None:
    print_summary(summary)
    for text in (statement(summary.get("missing", [])), search_advice(folder)):
        _print_paragraph(text)
    print(f"Results are in {folder}; open {folder / results.REPORT}")


def print_saved_files(experiment: Experiment, folder: Path) -> None:
    print(f"To try other commands on: {' and '.join(map(str, saved_files(experiment, folder)))}")


def print_demo(summary: Summary, top_n: Summary, folder: Path) -> None:
    truth, baseline = summary["truth"], top_n["truth"]
    gain = truth["identified_peptides"] / max(baseline["identified_peptides"], 1)
    print(
        f"scanpilot identified {gain:.2f} times the peptides of top-N, in the same simulated two minutes.\n"
    )
    labels = {
        "identified_peptides": "Peptides identified",
        "peptides_in_sample": "Peptides in the sample",
        "ms2_scans": "MS2 scans",
    }
    print_table(
        [["", "top-N", "scanpilot"], *([label, baseline[key], truth[key]] for key, label in labels.items())]
    )
    print()
    _print_paragraph(
        f"It chose precursors in {summary['latency_ms']['p50']:.1f} ms at the median, of "
        f"{summary['budget_ms']:g} ms allowed; {summary['late']:,} of {summary['answers']:,} answers were "
        "late. Top-N has its usual settings here, which were not tuned to this sample."
    )
    print(f"\nTo see what was chosen and why, open {folder / results.REPORT}")


def print_run_of_series(run: Finished) -> None:
    print(f"\n{run.summary.get('name', run.folder.name)}")
    print_run(run.summary, run.folder)
    _print_paragraph(run.library_update)


def print_series(truth: Summary, folder: Path) -> None:
    print()
    print_table(
        [
            ["simulated, injection", *range(1, len(truth["by_injection"]) + 1)],
            [f"{truth['analyte']}s identified", *truth["by_injection"]],
            ["distinct so far", *truth["so_far"]],
            ["in every one so far", *truth["in_every_one_so_far"]],
        ]
    )
    print(
        f"Results are in {folder}"
        + (f"; open {folder / USUAL_PAGE}" if (folder / USUAL_PAGE).exists() else "")
    )


def print_comparison(rows: list[Row], folder: Path, analyte: str = "peptide") -> None:
    print_table(comparison.table_of(rows, analyte))
    print(comparison.winner_in_words(rows, analyte))
    for caution in comparison.cautions(rows, folder, analyte):
        print(caution)
    print(f"Results are in {folder}; open {folder / comparison.PAGE}")
