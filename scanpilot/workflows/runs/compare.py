"""Several methods on the same simulated samples, for the same instrument time."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from scanpilot.errors import InputError
from scanpilot.formats.method_file import load_method
from scanpilot.formats.output import Row, open_table, refuse_to_overwrite, whole_file
from scanpilot.formats.results.folder import REPORT
from scanpilot.method import Method
from scanpilot.report.comparison import (
    COMPARED,
    HURRIED,
    OF_SERIES,
    PAGE,
    QUANTIFIED,
    TROUBLES,
    render_comparison,
    run_folder,
)
from scanpilot.workflows.progress import Progress, no_progress
from scanpilot.workflows.runs.driving import RunOptions
from scanpilot.workflows.runs.simulate import Experiment, check_simulation, simulate_run
from scanpilot.workflows.series import USUAL_PAGE, check_series, simulate_series

COMPARISON = "comparison.tsv"
COLUMNS = ("method", "seed", *COMPARED, "false_peptides", *QUANTIFIED, *TROUBLES, *HURRIED, *OF_SERIES)


def _runnable(method: Method, experiment: Experiment) -> Method:
    """Add a live search only to a method that requires one, so that the others are compared without it."""
    needs_search = method.ms3.trigger == "identified" or method.selection.close_out_peptides
    return experiment.searched_live(method) if needs_search else method


def _figures(experiment: Experiment, options: RunOptions, injections: int | None) -> Row:
    if injections is not None:
        return simulate_series(experiment, injections, options)
    summary = simulate_run(experiment, options, search_live=False)
    return dict(summary["truth"]) | {name: summary.get(name, 0) for name in (*TROUBLES, *HURRIED)}


def compare_methods(
    files_or_presets: Sequence[str | Path],
    experiment: Experiment,
    folder: Path,
    *,
    seed_count: int = 1,
    injections: int | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> list[Row]:
    """Return a row for each method and seed, from the experiment's seed on. Each gets a subfolder."""
    if not files_or_presets or seed_count < 1:
        raise InputError("a comparison needs at least one method and one seed")
    methods = {
        f"{position}-{Path(name).stem}": _runnable(load_method(name), experiment)
        for position, name in enumerate(files_or_presets, 1)
    }
    seeds = range(experiment.seed, experiment.seed + seed_count)
    runs = {
        (label, seed): RunOptions(
            service=method, folder=folder / run_folder(label, seed), force=force, progress=progress
        )
        for label, method in methods.items()
        for seed in seeds
    }
    refuse_to_overwrite([folder / COMPARISON, folder / PAGE], force)
    for options in runs.values():
        if injections is None:
            check_simulation(experiment, options)
        else:
            check_series(experiment, injections, options)

    figures = {}
    for seed in seeds:
        seeded = replace(experiment, seed=seed)
        for label in methods:
            figures[label, seed] = _figures(seeded, runs[label, seed], injections) | {
                "method": label,
                "seed": seed,
            }
    rows = [{name: figures[run].get(name) for name in COLUMNS} for run in runs]
    with open_table(folder / COMPARISON, COLUMNS) as table:
        table.add_named(rows)
    with whole_file(folder / PAGE) as file:
        setting = f"{experiment.minutes:g} min of the {experiment.recipe} sample for each method and seed."
        if injections:
            setting = f"{injections} injections of {setting}"
        page = USUAL_PAGE.as_posix() if injections else REPORT
        file.write(render_comparison(rows, setting, experiment.analyte, page))
    return rows
