"""Progress bars, and the lines that close a run."""

import sys
import textwrap
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from scanpilot.report.verdict import (
    conclusion_of,
    follow_ups_in_words,
    in_words,
    library_in_words,
    molecules_of,
    sides_table,
)
from scanpilot.report.wording import counted
from scanpilot.workflows.progress import Advance, Phase

# Where there is no terminal to redraw, a line is printed this often.
PLAIN_INTERVAL_S = 5.0
COMPILING = "Compiling kernels for this computer. It is done once, and can take a minute."
PHASES: dict[Phase, str] = {
    "reading": "Reading {}",
    "analysing": "Analysing {}",
    "starting": "Starting the service",
    "replaying": "Replaying {}",
    "acquiring": "Acquiring the {}",
    "measuring": "Measuring",
    "sweeping": "Trying greater loads, for a minute or two",
    "compiling": "Preparing each analysis",
    "training": "Training and cross-validating",
    "writing": "Writing {}",
    "finishing": "Closing the run, and writing its tables and report",
}


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress(label: str, total: float | None = None) -> Iterator[Advance]:
    """Yield a function to call with the amount done, or with nothing for one step more."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    done = 0.0
    said_at = time.monotonic()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, refresh_per_second=4
    ) as bar:
        task = bar.add_task(label, total=total)

        def report(amount: float | None = None) -> None:
            nonlocal done, said_at
            done = done + 1 if amount is None else amount
            if console.is_terminal:
                bar.update(task, completed=done)
            elif time.monotonic() - said_at > PLAIN_INTERVAL_S:
                said_at = time.monotonic()
                say(f"{label}: {done / total:.0%}" if total else f"{label}: {done:,.0f}")

        yield report


@contextmanager
def saying_if_slow(message: str, after_s: float) -> Iterator[None]:
    excuse = threading.Timer(after_s, say, [message])
    excuse.start()
    try:
        yield
    finally:
        excuse.cancel()


@contextmanager
def show_phase(phase: Phase, subject: str, total: float | None) -> Iterator[Advance]:
    """Show a workflow's progress."""
    label = PHASES[phase].format(subject)
    # Finishing has no steps to count, so where no bar is drawn it would show nothing.
    is_unseen = phase == "finishing" and not sys.stderr.isatty()
    with (
        saying_if_slow(label, PLAIN_INTERVAL_S) if is_unseen else nullcontext(),
        progress(label, total) as advance,
    ):
        yield advance


def _cell(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:,}" if isinstance(value, int) else str(value)


def print_table(rows: Sequence[Sequence[object]]) -> None:
    cells = [[_cell(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for name, *values in cells:
        print(
            name.ljust(widths[0]),
            *(value.rjust(width) for value, width in zip(values, widths[1:], strict=True)),
            sep="   ",
        )


def _times(times_ms: dict[str, float | None]) -> str:
    return (
        "none measured"
        if times_ms["p50"] is None
        else ", ".join(f"{name} {value:.2f} ms" for name, value in times_ms.items())
    )


def _print_truth(truth: dict[str, Any]) -> None:
    false_one = in_words("false_peptide", truth.get("analyte"))
    false = f"{counted(truth['false_peptides'], false_one)}, " if "false_peptides" in truth else ""
    print(
        f"Truth       {truth['identified_peptides']:,} of {truth['peptides_in_sample']:,} "
        f"simulated {molecules_of(truth)} identified from {truth['ms2_scans']:,} MS2 scans; "
        f"{false}{truth['repeats']:,} repeats, {truth['chimeras']:,} chimeras, "
        f"{truth['wrong_charge'] + truth['wrong_mass']:,} with a wrong charge or mass"
    )
    if truth.get("median_age_s") is not None:
        print(
            f"Requests    {truth['requested_scans']:,} of those scans were scanpilot's, and ran a median of "
            f"{truth['median_age_s']:.2f} s after their survey scan began"
        )
    if forms := truth.get("forms"):
        figures = "; ".join(f"{name.replace('_', ' ')}: {value:,}" for name, value in forms.items())
        print(textwrap.fill(figures, 100, initial_indent="Forms       ", subsequent_indent=" " * 12))
    if "quantified_proteins" in truth:
        compression = truth["ratio_compression"]
        print(
            f"Quantified  {counted(truth['quantified_proteins'], 'protein')}, with "
            f"{counted(truth['ms3_scans'], 'MS3 scan')}; ratio compression "
            f"{'not measured' if compression is None else format(compression, '.1%')}"
        )


def print_summary(summary: dict[str, Any]) -> None:
    def count(name: str) -> str:
        return f"{summary.get(name, 0):,}"

    scans = f"{count('survey_scans')} survey and {count('other_scans')} others"
    print(f"Scans       {scans}; {count('answers')} answers")
    if "envelopes" in summary:
        per_scan = summary["envelopes"] / max(summary["answers"], 1)
        print(f"Envelopes   {count('envelopes')}, or {per_scan:.0f} a survey scan")
        unsent = ", none of them sent (shadow)" if summary["shadow"] else ""
        ms3 = f", {count('ms3_requests')} of them for MS3 scans" if summary.get("ms3_requests") else ""
        print(f"Decisions   {count('decisions')} by {summary['strategy']}{ms3}{unsent}")
        budget = f"budget {summary['budget_ms']:g} ms" if summary["budget_ms"] else "no deadline"
        print(f"Latency     {_times(summary['latency_ms'])} from receipt to answer ({budget})")
    print(f"Round trip  {_times(summary['round_trip_ms'])}")
    rare = {
        "cut": "cut to fit the budget",
        "superseded": "skipped for a newer scan",
        "stale": "scan{s} that came too late to draw requests",
        "failed": "failed",
        "malformed": "malformed",
        "faults": "fault{s}",
        "spray_dropouts": "spray dropout{s}",
        "unannotated": "scan{s} that the analyzers did not reach",
        "journal_dropped": "record{s} missing from the journal",
    }
    troubles = "".join(
        f", {count(name)} {words.format(s='' if summary[name] == 1 else 's')}"
        for name, words in rare.items()
        if summary.get(name)
    )
    print(f"Trouble     {count('late')} late, {count('lost')} lost{troubles}")
    if summary.get("searched_scans"):
        print(
            f"Search      {counted(summary['peptides'], 'peptide')} of "
            f"{counted(summary['proteins'], 'protein')}, live; "
            f"{count('identified_scans')} of {count('searched_scans')} MS2 scans identified"
        )
    for label, text in (("Library", library_in_words(summary)), ("Follow-ups", follow_ups_in_words(summary))):
        if text:
            print(textwrap.fill(text, 100, initial_indent=label.ljust(12), subsequent_indent=" " * 12))
    if truth := summary.get("truth"):
        _print_truth(truth)
    elif summary.get("expected"):
        conclusion = conclusion_of(summary)
        print(f"Expected    {conclusion.headline}")
        for text in (conclusion.detail, *conclusion.notes):
            print(textwrap.fill(text, 100, initial_indent=" " * 12, subsequent_indent=" " * 12))
        if conclusion.table:
            print()
            print_table(conclusion.table)
        if conclusion.figures:
            print()
            print_table(conclusion.figures)
    for kind, counts in summary.get("targets", {}).items():
        fates = ", ".join(
            f"{amount:,} {status.replace('_', ' ')}" for status, amount in counts.items() if amount
        )
        print(f"{'Targets' if kind == 'include' else 'Exclusions':<12}{fates}")
    if sides := summary.get("side_by_side"):
        print()
        print_table(sides_table(sides))
