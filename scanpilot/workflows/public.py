"""The commands as functions, for notebooks and scripts. Their signatures are kept in later releases.

A `method` is a preset's name, a method file, a dict of settings, or a plug-in. Rows are dicts with the
columns of the command's table, and None for an empty cell, so `pandas.DataFrame(rows)` takes them. Nothing
is printed.
"""

import logging
import math
import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, Literal

import numpy as np

from scanpilot.errors import InputError
from scanpilot.formats.hardklor.config import Job
from scanpilot.formats.method_file import load_method, method_of_settings
from scanpilot.formats.output import Row, refuse_to_overwrite
from scanpilot.formats.results.tables import read_rows
from scanpilot.formats.spectra.runs import RecordedRun
from scanpilot.method import Method
from scanpilot.selection.plugins import hand_over
from scanpilot.workflows.files.batch import plan_tasks
from scanpilot.workflows.files.charge import charge_run
from scanpilot.workflows.files.detect import detections, envelope_rows
from scanpilot.workflows.files.identify import identify_run
from scanpilot.workflows.files.refine import left_out_notice, refine_run
from scanpilot.workflows.files.refine_output import ENDINGS, refinement_rows, usual_method
from scanpilot.workflows.files.search import search_run
from scanpilot.workflows.results import Results
from scanpilot.workflows.runs.compare import compare_methods
from scanpilot.workflows.runs.driving import RunOptions
from scanpilot.workflows.runs.replay import replay_run
from scanpilot.workflows.runs.simulate import Experiment, simulate_run

log = logging.getLogger(__name__)

AnyPath = str | os.PathLike[str]
# A preset's name, a method file, such a file's settings as a dict, or a plug-in.
AnyMethod = AnyPath | Mapping[str, Any] | object
Speed = float | Literal["max"]


def as_path(path: AnyPath | None) -> Path | None:
    return None if path is None else Path(path)


def as_method(method: AnyMethod | None) -> Method:
    if method is None or isinstance(method, str | os.PathLike):
        return load_method(as_path(method))
    if isinstance(method, Method):
        return method
    if not isinstance(method, Mapping):
        method = {"selection": {"strategy": method}}
    selection = method.get("selection")
    if isinstance(selection, Mapping) and not isinstance(plugin := selection.get("strategy", ""), str):
        method = {**method, "selection": {**selection, "strategy": hand_over(plugin)}}
    return method_of_settings(_plain(method), Path.cwd(), "the method")


def _plain(value: Any) -> Any:
    """Return settings as a method file would hold them."""
    if isinstance(value, Mapping):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return list(map(_plain, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic) else value


def as_speed(speed: object) -> float | None:
    if speed == "max":
        return None
    if isinstance(speed, Real) and 0 < float(speed) < math.inf:
        return float(speed)
    raise InputError(f'speed must be a number above 0 or "max", not {speed!r}')


def detect(run: AnyPath, *, method: AnyMethod | None = None, ms_level: int = 1) -> list[Row]:
    """Return a row for each isotope envelope of each scan of one level."""
    job = Job(source=Path(run), output=Path(os.devnull), method=as_method(method), ms_level=ms_level)
    with RecordedRun(run) as scans:
        return [row for detection in detections(scans, job) for row in envelope_rows(detection)]


def refine(
    run: AnyPath,
    *,
    method: AnyMethod | None = None,
    journal: AnyPath | None = None,
    out: AnyPath | None = None,
    force: bool = False,
    best_only: bool = False,
) -> list[Row]:
    """Return a row for each likely precursor of each MS2 scan, or with `best_only` for the likeliest.

    `journal` is the results folder of the live run that made the file. `out` is also written, in the
    format that its ending names, as by `scanpilot refine`.
    """
    settings = as_method(method or usual_method(as_path(out)))
    (task,) = plan_tasks([Path(run)], [as_path(out)], endings=[ENDINGS])
    refuse_to_overwrite(task.written, force)
    rows: list[Row] = []
    with RecordedRun(run) as scans:
        tally = refine_run(
            scans,
            task.outputs,
            lambda: None,
            method=settings,
            journal=as_path(journal),
            best_only=best_only,
            on_refined=lambda refined: rows.extend(refinement_rows(refined, best_only)),
        )
    if out and tally.left_out:
        log.warning("%s: %s", out, left_out_notice(tally.left_out))
    return rows


def as_paths(given: AnyPath | Sequence[AnyPath]) -> list[AnyPath]:
    return [given] if isinstance(given, str | os.PathLike) else list(given)


def as_texts(given: str | Sequence[str]) -> Sequence[str]:
    return [given] if isinstance(given, str) else given


def _rows_of(run: AnyPath, write: Callable[[RecordedRun, Path], object]) -> list[Row]:
    """Return the rows of the table that an analysis writes."""
    with tempfile.TemporaryDirectory() as folder, RecordedRun(run) as scans:
        write(scans, table := Path(folder, "table.tsv"))
        return read_rows(table)


def charge(
    run: AnyPath,
    *,
    source: Literal["cid", "etd", "zoom"],
    model: AnyPath | None = None,
    classifier: Literal["network", "charger"] | None = None,
) -> list[Row]:
    """Return a row for each likely charge of each ion-trap CID, ETD or zoom scan.

    For ETD, `classifier="charger"` is the published cascade in place of the network.
    """
    if source not in ("cid", "etd", "zoom"):
        raise InputError(f'source must be "cid", "etd" or "zoom", not {source!r}')
    return _rows_of(
        run,
        lambda scans, out: charge_run(
            scans, [out], lambda: None, source=source, model=as_path(model), classifier=classifier
        ),
    )


def identify(
    run: AnyPath,
    *,
    fasta: AnyPath | Sequence[AnyPath] = (),
    method: AnyMethod = "top-down",
    proteoforms: bool = False,
) -> list[Row]:
    """Return a row for each MS2 scan of intact proteins, with the protein that fits it best.

    With `proteoforms`, return a row for each distinct proteoform instead.
    """
    settings = as_method(method)
    if paths := as_paths(fasta):
        settings = settings.changed(identify={"fasta": [str(path) for path in paths]})
    if not settings.identify.fasta:
        raise InputError("give a protein database as fasta")

    def write(scans: RecordedRun, out: Path) -> None:
        outputs = [out.with_name("scans.tsv"), None, out] if proteoforms else [out, None, None]
        identify_run(scans, outputs, lambda: None, method=settings)

    return _rows_of(run, write)


def search(
    run: AnyPath,
    *,
    fasta: AnyPath | Sequence[AnyPath] = (),
    fixed: Sequence[str] = (),
    variable: Sequence[str] = (),
    method: AnyMethod | None = None,
) -> list[Row]:
    """Return a row for each peptide that an MS2 scan matches. Modifications are written as "SITE=DA"."""
    settings = as_method(method).searching(as_paths(fasta), as_texts(fixed), as_texts(variable))
    return _rows_of(
        run, lambda scans, out: search_run(settings, scans, [out, None, None, None], lambda: None)
    )


def replay(
    run: AnyPath,
    *,
    out: AnyPath,
    method: AnyMethod | None = None,
    speed: Speed = "max",
    budget: Literal["method", "recorded"] = "method",
    shadow: bool = False,
    fasta: AnyPath | Sequence[AnyPath] = (),
    fixed: Sequence[str] = (),
    variable: Sequence[str] = (),
    force: bool = False,
) -> Results:
    """Stream a recorded run through a service of its own, into the folder `out`.

    `speed` is a multiple of real time. At "max" there is no deadline, and the decisions are the same
    every time. `budget` says how many MS2 slots a cycle has: the method's, or as many as were recorded.
    """
    if budget not in ("method", "recorded"):
        raise InputError(f'budget must be "method" or "recorded", not {budget!r}')
    settings = as_method(method).searching_live(as_paths(fasta), as_texts(fixed), as_texts(variable))
    if shadow:
        settings = settings.changed(service={"shadow": True})
    options = RunOptions(service=settings, folder=Path(out), force=force, speed=as_speed(speed))
    replay_run(Path(run), options, recorded_slots=budget == "recorded")
    return Results(out)


def simulate(
    *,
    out: AnyPath,
    method: AnyMethod | None = None,
    sample: str = "typical",
    minutes: float = 5.0,
    fasta: AnyPath | None = None,
    seed: int = 0,
    ion_trap: bool = False,
    survey_period: float | None = None,
    lock_step: bool = False,
    speed: Speed = "max",
    force: bool = False,
    mzml: bool = False,
) -> Results:
    """Direct a virtual instrument, into the folder `out`. The summary's "truth" scores the run.

    `sample` is one of those of `scanpilot simulate`, such as "sparse", "dense" or "tmt". Without `fasta`, its
    proteins are random. With `mzml`, the folder also gets run.mzML, and random proteins as proteins.fasta.
    """
    experiment = Experiment(
        recipe=sample,
        minutes=minutes,
        seed=seed,
        fasta=as_path(fasta),
        ion_trap=ion_trap,
        survey_period_s=survey_period,
        lock_step=lock_step,
    )
    settings = as_method(method or experiment.usual_preset)
    options = RunOptions(service=settings, folder=Path(out), force=force, speed=as_speed(speed))
    simulate_run(experiment, options, mzml=mzml)
    return Results(out)


def compare(
    methods: Sequence[AnyPath],
    *,
    out: AnyPath,
    sample: str = "typical",
    minutes: float = 5.0,
    fasta: AnyPath | None = None,
    seed: int = 0,
    seeds: int = 1,
    ion_trap: bool = False,
    survey_period: float | None = None,
    lock_step: bool = False,
    force: bool = False,
    injections: int | None = None,
) -> list[Row]:
    """Simulate each method on `seeds` samples, from `seed` on. Return a row for each method and seed.

    With `injections`, each is a series of so many.
    """
    if isinstance(methods, str | os.PathLike):
        raise InputError('give the methods as a list, such as ["topn", "bottom-up"]')
    experiment = Experiment(
        recipe=sample,
        minutes=minutes,
        seed=seed,
        fasta=as_path(fasta),
        ion_trap=ion_trap,
        survey_period_s=survey_period,
        lock_step=lock_step,
    )
    return compare_methods(
        list(map(Path, methods)), experiment, Path(out), seed_count=seeds, injections=injections, force=force
    )
