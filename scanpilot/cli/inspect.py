"""The commands that read back a method or a journal."""

import json
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from scanpilot._version import __version__
from scanpilot.cli.display import print_table, progress, say, show_phase
from scanpilot.cli.options import Fasta, Force, MethodName, RunFile, method_of, parse_mz
from scanpilot.errors import InputError

if TYPE_CHECKING:
    from scanpilot.journal.reader import Journal
    from scanpilot.report.stories.explain import Explained

SHOWN_DIFFERENCES = 5
USUAL_PPM = 10.0


def method(
    name: Annotated[
        str | None, Argument(metavar="[FILE_OR_PRESET]", help="A method to check and print in full.")
    ] = None,
    source: Annotated[
        Path | None, Option("--from", metavar="RUN", help="Write a starting method from your usual run.")
    ] = None,
    fasta: Fasta = None,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="FILE", help="With --from: the method file.")
    ] = None,
    force: Force = False,
) -> None:
    """Print a method file with every setting explained, or make one from a run.

    The presets are bottom-up, clean, topn, tmt, tmtpro, silac, phospho, n-glyco, glyco-18o, hla,
    heavy-standards, depth, completeness, top-down and ion-trap.

    Example: scanpilot method > my-method.toml
    """
    from scanpilot.formats.method_file import load_method, render_method

    if source and name:
        raise InputError("--from makes a new method, so name no file or preset beside it")
    if source:
        from scanpilot.workflows.starting_method.writing import starting_method

        text = starting_method(source, fasta or (), out, force, show_phase)
        print(f"Wrote {out}\n" if out else text, end="")
        return
    if fasta or out:
        raise InputError("--fasta and --out go with --from RUN")
    loaded = load_method(name)
    print(render_method(loaded), end="")
    if name and Path(name).is_file():
        from scanpilot.workflows.check_method import unmet_needs

        for need in unmet_needs(loaded):
            say(f"As it stands, a run would refuse this method: {need}")


def info(run: RunFile, as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False) -> None:
    """Count what a spectrum file holds.

    Example: scanpilot info run.mzML --json
    """
    from scanpilot.workflows.files.info import describe

    facts = describe(run)
    if as_json:
        print(json.dumps(facts))
        return
    rows = []
    for name, value in facts.items():
        if isinstance(value, list):
            value = ", ".join(map(str, value)) or None
        rows.append([name.replace("_", " "), value])
    print_table(rows)


Results = Annotated[Path, Argument(metavar="RESULTS", help="A results folder, or its journal.")]


@contextmanager
def _opened(results: Path) -> "Iterator[Journal]":
    """Open a journal, and first say what it lacks."""
    from scanpilot.journal.missing import missing_from, statement
    from scanpilot.journal.reader import Journal

    with Journal(results) as journal:
        if missing := missing_from(journal):
            print(textwrap.fill(statement(missing), 100, break_on_hyphens=False), end="\n\n")
        yield journal


def verify(
    results: Results,
    run_plugin: Annotated[
        bool, Option("--run-plugin", help="Run the code of a plug-in strategy that the journal names.")
    ] = False,
) -> None:
    """Run a journal through the engine again, and confirm each decision.

    Example: scanpilot verify results
    """
    from scanpilot.stream.service import rerun

    with _opened(results) as journal, progress("Verifying"):
        decisions, differences = rerun.verify(journal, run_plugin)
    if not differences:
        return print(
            f"All {decisions:,} decisions came out the same. The journal is from scanpilot {journal.release}."
        )
    for survey_index, description in differences[:SHOWN_DIFFERENCES]:
        print(f"Spectrum {survey_index}: {description}")
    print(f"{len(differences):,} scans differ. The journal is from scanpilot {journal.release}.")
    if journal.release != __version__:
        return print(
            f"This is {__version__}, which may decide otherwise. Only that release can confirm them."
        )
    raise Exit(1)


def report(
    results: Results,
    refined: Annotated[
        bool, Option("--refined", help="Also write a controlled run's refined.mgf, which takes far longer.")
    ] = False,
) -> None:
    """Make a run's report.html again from its journal, and any of its tables that are missing.

    Example: scanpilot report results
    """
    from scanpilot.formats.results.folder import REFINED
    from scanpilot.journal.missing import missing_from, statement
    from scanpilot.journal.reader import Journal
    from scanpilot.report.export import export_results
    from scanpilot.workflows.files.refine import needs_refining, write_refined_scans

    folder = results.parent if results.is_file() else results
    print(export_results(folder, keep_tables=True))
    if refined:
        if not write_refined_scans(folder):
            raise InputError(
                f"{folder} has no {REFINED} to write: it is no peptide run that scanpilot controlled"
            )
        print(folder / REFINED)
    with Journal(folder) as journal:
        if missing := missing_from(journal):
            say(statement(missing))
        elif needs_refining(journal) and not (folder / REFINED).exists():
            say(f"This run's {REFINED} is missing. Add --refined to write it.")


def plot(
    run: RunFile,
    scan: Annotated[int | None, Option(help="The instrument's scan number.")] = None,
    out: Annotated[
        Path | None,
        Option("-o", "--out", metavar="FILE", help="An .svg, .png or .pdf. Without it: NAME-scanN.png."),
    ] = None,
    method: MethodName = None,
    force: Force = False,
    mz: Annotated[
        str | None, Option(help="An ion to show close up. The decimals that you give set the tolerance.")
    ] = None,
    minute: Annotated[float | None, Option(help="Only survey scans within half a minute of this.")] = None,
) -> None:
    """Draw one scan with its fitted envelopes and their Fourier transforms.

    Without --scan, it is the survey scan in which --mz is tallest, or else that with the most ion current.

    Example: scanpilot plot run.mzML --mz 785.84
    """
    from scanpilot.formats.output import refuse_to_overwrite
    from scanpilot.formats.spectra.runs import run_name
    from scanpilot.report.plots.scan_choice import WantedIon, numbered_scan, tallest_survey
    from scanpilot.report.plots.spectrum import check_picture_name, save_scan

    if scan is not None and minute is not None:
        raise InputError("give either --scan or --minute")
    ion = None if mz is None else WantedIon(*parse_mz(mz, USUAL_PPM))
    settings = method_of(method)
    if out:
        check_picture_name(out)
        refuse_to_overwrite([out], force)
    with progress(f"Reading {run.name}") as advance:
        if scan is None:
            chosen = tallest_survey(run, ion, None if minute is None else 60 * minute, advance)
        else:
            chosen = numbered_scan(run, scan, ion, advance)
    out = out or Path(f"{run_name(run)}-scan{chosen.number or chosen.index}.png")
    refuse_to_overwrite([out], force)
    save_scan(chosen, settings, out, ion)
    print(out)


def explain(
    results: Results,
    what: Annotated[
        str | None,
        Argument(metavar="[WHAT]", help="As in the report's search: an m/z, a mass, a peptide, a protein."),
    ] = None,
    mz: Annotated[
        str | None, Option(help="An m/z, with its charge if you like. Its decimals set the tolerance.")
    ] = None,
    mass: Annotated[str | None, Option(help="A neutral monoisotopic mass.")] = None,
    request: Annotated[int | None, Option(min=0, help="A request's id.")] = None,
    scan: Annotated[int | None, Option(min=0, help="The instrument's scan number.")] = None,
    target: Annotated[str | None, Option(help="A list entry: its label, m/z or mass.")] = None,
    minute: Annotated[float | None, Option(help="Only ions that eluted near this time.")] = None,
    ppm: Annotated[float, Option(min=0, help="The least tolerance.")] = USUAL_PPM,
) -> None:
    """Tell why an ion or a list entry was taken, deferred or passed over.

    Any m/z, mass, request id or scan number of the results' tables leads to its ion.

    Example: scanpilot explain results --mz 785.84
    """
    from scanpilot.report.stories import explain as stories
    from scanpilot.report.stories.query import parse_query

    options = {"": what, "mz": mz, "mass": mass, "request": request, "scan": scan, "target": target}
    given = [(name, str(value).strip()) for name, value in options.items() if value not in (None, "")]
    subject, typed = given[0] if len(given) == 1 else ("", "")
    if not typed:
        raise InputError(
            "give one thing to explain: an m/z, a peptide, --mz, --mass, --request, --scan or --target"
        )
    if subject == "target":
        with _opened(results) as journal:
            return _print_stories(stories.explain_target(journal, typed), "targets.tsv has all")
    query = parse_query(typed)
    if subject and query.value is None:
        raise InputError(f"--{subject} must be a number such as 785.84, not '{typed}'")
    query = query._replace(subject=subject or query.subject)
    with _opened(results) as journal:
        explained = stories.explain(journal, query, ppm, None if minute is None else 60 * minute)
    if not explained.found:
        return print(textwrap.fill(f"Nothing fits '{typed}'. {explained.why_nothing}", 100))
    _print_stories(explained, "be more exact, or give --minute")


def _print_stories(explained: "Explained", for_the_rest: str) -> None:
    print("\n\n".join("\n".join(lines) for lines in explained.stories))
    if rest := explained.found - len(explained.stories):
        print(f"\n{rest:,} more fit: {for_the_rest}.")
