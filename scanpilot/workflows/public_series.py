"""The commands for a series of injections, as functions. Their signatures are kept in later releases.

`sources` are library files, results folders, a service's folder, or tables of identifications.
"""

from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, Literal, get_args

from scanpilot.errors import InputError, suggestion
from scanpilot.formats.endings import refuse_other_format
from scanpilot.formats.output import Row, refuse_other_than_file, refuse_to_overwrite
from scanpilot.method.library import Editor, Goal
from scanpilot.report.series import write_series
from scanpilot.series import mass_list
from scanpilot.series.library import ENDING, LAST_BLANK, Library, read_library, write_library
from scanpilot.series.presence import Presence, injection_rows, presence_of
from scanpilot.series.sources import library_of
from scanpilot.series.study import Overrides, Study
from scanpilot.workflows import series
from scanpilot.workflows.public import AnyPath, Speed, as_method, as_path, as_paths, as_speed, as_texts
from scanpilot.workflows.results import Results
from scanpilot.workflows.runs.driving import RunOptions
from scanpilot.workflows.runs.simulate import Experiment

AnyPaths = AnyPath | Sequence[AnyPath]
TABLE, PAGE = "series.tsv", "series.html"


def _check_choice(name: str, value: object, choices: Any) -> None:
    if value not in get_args(choices):
        raise InputError(f"{name} cannot be {value!r}: {suggestion(str(value), get_args(choices))}")


def _new_file(out: AnyPath, ending: str, force: bool) -> Path:
    refuse_other_than_file(path := Path(out))
    refuse_other_format(path, [ending])
    refuse_to_overwrite([path], force)
    return path


def library_from(
    sources: AnyPaths,
    method: AnyPath | None = None,
    fasta: AnyPaths = (),
    fixed: Sequence[str] = (),
    variable: Sequence[str] = (),
) -> Library:
    settings = as_method(method).searching(as_paths(fasta), as_texts(fixed), as_texts(variable))
    if as_paths(fasta):
        settings = settings.changed(library={"fasta": settings.search.fasta})
    library = library_of(map(Path, as_paths(sources)), settings)
    if not len(library.features):
        raise InputError("the sources hold no feature: a library needs survey scans that resolve isotopes")
    return library


def build_library(
    sources: AnyPaths,
    *,
    out: AnyPath,
    method: AnyPath | None = None,
    fasta: AnyPaths = (),
    fixed: Sequence[str] = (),
    variable: Sequence[str] = (),
    force: bool = False,
) -> list[Row]:
    """Align the sources into the library file `out`, and return a row for each of its injections.

    With `fasta`, the runs of results folders are searched.
    """
    path = _new_file(out, ENDING, force)
    library = library_from(sources, method, fasta, fixed, variable)
    write_library(path, library)
    return injection_rows(presence_of(library))


def write_series_folder(library: Library, title: str, folder: Path, force: bool) -> Presence:
    refuse_to_overwrite([folder / TABLE, folder / PAGE], force)
    return write_series(library, title, folder / TABLE, folder / PAGE)


def read_series(
    sources: AnyPaths,
    *,
    out: AnyPath | None = None,
    method: AnyPath | None = None,
    fasta: AnyPaths = (),
    fixed: Sequence[str] = (),
    variable: Sequence[str] = (),
    force: bool = False,
) -> list[Row]:
    """Return a row for each peptide, with its status and height in each injection.

    The folder `out` also gets them as a table, and a page.
    """
    library = library_from(sources, method, fasta, fixed, variable)
    if out is None:
        return list(presence_of(library).rows())
    return list(write_series_folder(library, Path(as_paths(sources)[0]).stem, Path(out), force).rows())


def write_mass_list(
    sources: AnyPaths,
    *,
    out: AnyPath,
    editor: Editor,
    goal: Goal = "depth",
    kind: mass_list.Kind | None = None,
    max_rows: int | None = None,
    force: bool = False,
) -> Row:
    """Write the next injection's mass list for a method editor. Return what it holds and leaves out."""
    _check_choice("editor", editor, Editor)
    _check_choice("goal", goal, Goal)
    _check_choice("kind", kind := kind or mass_list.usual_kind(goal), mass_list.Kind)
    if max_rows is not None and not (isinstance(max_rows, Integral) and max_rows >= 1):
        raise InputError(f"max_rows must be a whole number, 1 or more, not {max_rows!r}")
    path = _new_file(out, ".csv", force)
    # A study's last blank lies beside its libraries.
    beside = Path(*as_paths(sources)[:1]).parent / f"{LAST_BLANK}{ENDING}"
    blank = read_library(beside) if beside.exists() else Library()
    return mass_list.write_mass_list(
        path, library_from(sources), blank, editor, kind, goal, max_rows
    )._asdict()


def replay_series(
    runs: AnyPaths,
    *,
    out: AnyPath,
    method: AnyPath | None = None,
    queue: AnyPath | None = None,
    speed: Speed = "max",
    budget: Literal["method", "recorded"] = "method",
    shadow: bool = False,
    fasta: AnyPaths = (),
    fixed: Sequence[str] = (),
    variable: Sequence[str] = (),
    force: bool = False,
) -> list[Results]:
    """Replay runs in order, each into a subfolder of `out`, by a queue's rules and with its libraries."""
    _check_choice("budget", budget, Literal["method", "recorded"])
    overrides = Overrides(
        tuple(map(Path, as_paths(fasta))), tuple(as_texts(fixed)), tuple(as_texts(variable)), shadow
    )
    study = Study(None, None if method is None else str(Path(method)), as_path(queue), overrides)
    options = RunOptions(
        service=overrides.method_of(study.method_file),
        folder=Path(out),
        study=study,
        force=force,
        speed=as_speed(speed),
    )
    finished = series.replay_series(
        list(map(Path, as_paths(runs))), options, recorded_slots=budget == "recorded"
    )
    return [Results(run.folder) for run in finished]


def simulate_series(
    injections: int,
    *,
    out: AnyPath,
    method: AnyPath = "depth",
    sample: str = "typical",
    minutes: float = 5.0,
    fasta: AnyPath | None = None,
    seed: int = 0,
    force: bool = False,
) -> Row:
    """Inject a simulated sample several times, each with the library of those before. Return their truth."""
    experiment = Experiment(recipe=sample, minutes=minutes, seed=seed, fasta=as_path(fasta))
    options = RunOptions(service=experiment.searched_live(as_method(method)), folder=Path(out), force=force)
    return series.simulate_series(experiment, injections, options)
