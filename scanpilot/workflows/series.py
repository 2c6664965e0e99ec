"""Several injections in order, replayed or simulated, each with the library of those before."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import permutations
from pathlib import Path
from statistics import mean
from typing import NamedTuple

from scanpilot.errors import InputError, MethodError, OutputError
from scanpilot.formats.lists.reader import read_targets
from scanpilot.formats.output import refuse_to_overwrite, write_json
from scanpilot.formats.proteins.fasta import write_fasta
from scanpilot.formats.results import folder as results
from scanpilot.formats.results.tables import read_rows
from scanpilot.journal.folders import folder_name, owning
from scanpilot.journal.reader import USUAL_GROUP, Journal
from scanpilot.method import ListSettings, Method
from scanpilot.report.comparison import HURRIED, TROUBLES
from scanpilot.series.library import LIBRARIES
from scanpilot.series.mass_list import usual_kind
from scanpilot.series.queue import plain_name, read_queue
from scanpilot.series.study import forget_runs, library_path
from scanpilot.simulator.scoring import distinct_peptides
from scanpilot.simulator.virtual.instrument import VirtualInstrument
from scanpilot.workflows.library import SERIES_PAGE, add_run, mass_list_path
from scanpilot.workflows.runs.driving import RunOptions, Summary
from scanpilot.workflows.runs.replay import replay_run
from scanpilot.workflows.runs.simulate import Experiment, check_simulation, simulate_run
from scanpilot.workflows.runs.truth import database_of

SERIES_TRUTH, DATABASE = "series.json", "database.fasta"
# Where the page of a series with no groups lies, in its folder.
USUAL_PAGE = library_path(Path(), USUAL_GROUP).with_suffix(SERIES_PAGE)
# A simulated series has the sum of each of these.
SUMMED = ("ms2_scans", "repeats", "chimeras", "wrong_charge", "wrong_mass")


class Finished(NamedTuple):
    """A run of a series. `library_update` says in words what became of it, if there is a library."""

    folder: Path
    summary: Summary
    library_update: str


OnRun = Callable[[Finished], None]


def _run_id(folder: Path) -> str:
    with suppress(InputError), Journal(folder) as journal:
        return str(journal.meta.get("run"))
    return ""


@contextmanager
def _in_study(options: RunOptions, names: Sequence[str]) -> Iterator[list[RunOptions]]:
    """Yield the options of each run. Without `force`, runs go on from those that the folder holds."""
    root = options.folder
    if (root / results.JOURNAL).exists():
        raise OutputError(f"{root} holds the results of a single run: choose another folder for a series")
    study = options.study._replace(root=root)
    numbered = (
        f"{name}-{names[:at].count(name) + 1}" if name in names[:at] else name
        for at, name in enumerate(names)
    )
    runs = [replace(options, folder=root / name, study=study) for name in numbered]
    for run in runs:
        results.check_folder(run.folder, options.force)
    for name in read_queue(study.queue_file).methods if study.queue_file else ():
        study.overrides.method_of(name)  # refused before anything is replaced
    with owning(root):
        # Results that are replaced must not be remembered, by the libraries or by `exclude_runs`.
        if replaced := [run.folder for run in runs if (run.folder / results.JOURNAL).exists()]:
            forget_runs(root, set(map(_run_id, replaced)))
            for folder in replaced:
                results.clear_folder(folder)
        yield runs


def _finished(options: RunOptions, summary: Summary) -> Finished:
    with Journal(options.folder) as journal:
        root = options.study.root if journal.meta.get("is_of_study") else None
    if not root:
        return Finished(options.folder, summary, "")
    with options.progress("analysing", "it for the library", None):
        return Finished(options.folder, summary, add_run(root, options.folder)[1])


def replay_series(
    paths: Sequence[Path],
    options: RunOptions,
    *,
    recorded_slots: bool = False,
    on_run: OnRun = lambda _: None,
) -> list[Finished]:
    """Each run gets a subfolder of `options.folder`."""
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: no such file")
    finished = []
    with _in_study(options, [folder_name(plain_name(path.name)) for path in paths]) as runs:
        for path, run in zip(paths, runs, strict=True):
            finished.append(_finished(run, replay_run(path, run, recorded_slots=recorded_slots)))
            on_run(finished[-1])
    return finished


def _searched_afterwards(method: Method, experiment: Experiment, root: Path) -> Method:
    if method.library.fasta or experiment.analyte != "peptide":
        return method
    if not experiment.fasta:
        write_fasta(root / DATABASE, database_of(experiment.sample))
    return method.changed(library={"fasta": [str((experiment.fasta or root / DATABASE).absolute())]})


def _import_mass_list(root: Path, method: Method, instrument: VirtualInstrument) -> None:
    """Do what an operator does between two injections."""
    kind = usual_kind(method.library.mass_list_goal)
    if method.library.mass_list and (path := mass_list_path(library_path(root, USUAL_GROUP), kind)).exists():
        instrument.own_method.import_list(read_targets(path, ListSettings()), kind == "inclusion")


def _peptides_in(folder: Path, column: str) -> set[str]:
    return distinct_peptides(row[column] for row in read_rows(folder / results.TRUTH))


def _truth_of_series(runs: list[Finished]) -> Summary:
    found = [_peptides_in(run.folder, "peptides") for run in runs]
    false = set().union(*(_peptides_in(run.folder, "false_peptides") for run in runs))
    shares = [len(one & other) / len(one) for one, other in permutations(found, 2) if one]
    so_far = [found[: count + 1] for count in range(len(found))]
    return {
        "analyte": runs[0].summary["truth"]["analyte"],
        "identified_peptides": len(set().union(*found)),
        "in_every_injection": len(set.intersection(*found)),
        "false_peptides": len(false.difference(*found)),
        "shared_by_two": round(mean(shares), 4) if shares else None,
        "by_injection": list(map(len, found)),
        "so_far": [len(set().union(*each)) for each in so_far],
        "in_every_one_so_far": [len(set.intersection(*each)) for each in so_far],
        **{name: sum(run.summary["truth"][name] for run in runs) for name in SUMMED},
        **{name: sum(run.summary.get(name, 0) for run in runs) for name in (*TROUBLES, *HURRIED)},
    }


def check_series(experiment: Experiment, injections: int, options: RunOptions) -> Method:
    """Refuse what would stop a simulated series, and return its method."""
    if not isinstance(options.service, Method):
        raise MethodError("a simulated series needs a service of its own, so leave out --connect")
    if not (isinstance(injections, int) and injections >= 1):
        raise InputError(f"injections must be a whole number, 1 or more, not {injections!r}")
    refuse_to_overwrite([options.folder / SERIES_TRUTH, options.folder / LIBRARIES], options.force)
    searching = options.service.changed(library={"fasta": [DATABASE]})
    check_simulation(experiment, replace(options, service=searching))
    return options.service


def simulate_series(
    experiment: Experiment,
    injections: int,
    options: RunOptions,
    *,
    mzml: bool = False,
    on_run: OnRun = lambda _: None,
) -> Summary:
    """Inject one sample several times, and return the truth of the whole series."""
    root, method = options.folder, check_series(experiment, injections, options)
    options = replace(options, study=options.study._replace(is_one_series=True))
    finished = []
    with _in_study(options, [f"injection-{number}" for number in range(1, injections + 1)]) as runs:
        # It always begins anew, since another seed is another sample.
        shutil.rmtree(root / LIBRARIES, ignore_errors=True)
        method = _searched_afterwards(method, experiment, root)
        for number, run in enumerate(runs, 1):
            summary = simulate_run(
                replace(experiment, injection=number),
                replace(run, service=method),
                search_live=False,
                mzml=mzml,
                set_up=partial(_import_mass_list, root, method),
            )
            finished.append(_finished(run, summary))
            on_run(finished[-1])
    truth = _truth_of_series(finished)
    write_json(root / SERIES_TRUTH, truth)
    return truth
