"""The peptide search, and the options that name its proteins and modifications."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from scanpilot.cli.files import Jobs, Output, Runs, Scheduler
from scanpilot.cli.options import Fasta, Fixed, Force, MethodName, Variable, method_of
from scanpilot.errors import OutputError
from scanpilot.formats.endings import TABLE, ending_of

if TYPE_CHECKING:
    from scanpilot.workflows.files.search import SearchSummary

# Endings that promise another format than the table of matches, and the option that writes it.
OTHER_FORMATS = {".mzid": "--mzid", ".pin": "--pin"}
# Of the matches, the proteins, Percolator's input and mzIdentML. They differ, so one folder can hold all.
SUFFIXES = (".tsv", ".proteins.tsv", ".pin", ".mzid")
ENDINGS = (TABLE, TABLE, (".pin", ".tsv"), (".mzid", ".mzIdentML", ".xml"))
USUAL_INDEX_S = 3.0


def _describe(summary: "SearchSummary") -> str:
    from scanpilot.report.wording import counted

    line = (
        f"{counted(summary.peptides, 'peptide')} and {counted(summary.proteins, 'protein')} at "
        f"{100 * summary.max_q_value:g}% FDR; {summary.identified_scans:,} of "
        f"{counted(summary.scans, 'MS2 scan')} identified, {summary.chimeric_scans:,} with several peptides"
    )
    return (
        line
        if summary.peptides
        else f"{line}. Check the organism, the modifications, and the enzyme and activation under [search]"
    )


def search(
    runs: Runs,
    out: Output,
    fasta: Fasta = None,
    fixed: Fixed = None,
    variable: Variable = None,
    proteins: Annotated[Path | None, Option(metavar="FILE", help="Also write the protein table.")] = None,
    pin: Annotated[Path | None, Option(metavar="FILE", help="Also write Percolator's input.")] = None,
    mzid: Annotated[Path | None, Option(metavar="FILE", help="Also write mzIdentML.")] = None,
    method: MethodName = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    force: Force = False,
) -> None:
    """Identify the peptides of every MS2 scan.

    Every envelope in a scan's window is searched. The enzyme and the tolerances are set in the method,
    under [search].

    Example: scanpilot search run.mzML --fasta human.fasta -o peptides.tsv --proteins proteins.tsv
    """
    from scanpilot.cli import batch
    from scanpilot.cli.display import saying_if_slow
    from scanpilot.formats.output import refuse_to_overwrite
    from scanpilot.formats.proteins.database import build_index, load_index
    from scanpilot.workflows.files.batch import plan_tasks
    from scanpilot.workflows.files.search import search_run

    if option := OTHER_FORMATS.get(ending_of(out)):
        raise OutputError(f"-o is the table of matches: give {out.name} to {option}")
    chosen = method_of(method).searching(fasta or (), fixed or (), variable or ())
    tasks = plan_tasks(
        runs, [out, proteins, pin, mzid], SUFFIXES, endings=ENDINGS, databases=chosen.search.fasta
    )
    # A bad database is refused before any run is read. A cluster's workers check their own memory.
    with saying_if_slow("Building the index of the database's peptides.", USUAL_INDEX_S):
        if scheduler is None and len(tasks) > 1:
            build_index(chosen.search, copies=min(jobs, len(tasks)))
        elif scheduler is None:
            refuse_to_overwrite(tasks[0].written, force)
            load_index(chosen.search)
    batch.run_tasks(partial(search_run, chosen), tasks, force, jobs, scheduler, describe=_describe)
