"""The same analysis on one file or many: in this process, in several, or on a Dask cluster."""

import logging
import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from typer import Exit

from scanpilot.cli.display import progress, say
from scanpilot.errors import LinkError, OutputError, ScanpilotError
from scanpilot.formats.output import refuse_to_overwrite
from scanpilot.formats.runs import RecordedRun, run_name
from scanpilot.stream.workers import become_helper

NAME = "{name}"
CONNECT_S = 15

# Takes a run, its outputs and a function to call for each scan; returns what to say of it.
Analysis = Callable[[RecordedRun, list[Path | None], Callable[[], None]], str]


class Task(NamedTuple):
    source: Path
    outputs: list[Path | None]  # the first is the main one; the others may be unwanted

    @property
    def written(self) -> list[Path]:
        return [path for path in self.outputs if path]


def plan_tasks(sources: list[Path], outputs: list[Path | None]) -> list[Task]:
    """Fill in each output's {name}. With many runs, a main output without one is a folder of tables."""
    if len(sources) > 1 and outputs[0] and NAME not in str(outputs[0]) and not outputs[0].suffix:
        outputs = [outputs[0] / f"{NAME}.tsv", *outputs[1:]]
    tasks = [
        Task(source, [path and Path(str(path).replace(NAME, run_name(source))) for path in outputs])
        for source in sources
    ]
    written = [path.resolve() for task in tasks for path in task.written]
    if len(set(written)) < len(written) and len(sources) > 1:
        raise OutputError(
            f"the runs would overwrite each other: give a folder, or put {NAME} in each output; their names "
            "must differ"
        )
    if len(set(written)) < len(written) or set(written) & {source.resolve() for source in sources}:
        raise OutputError("the input and each output must be different files")
    return tasks


def run_here(analysis: Analysis, task: Task) -> None:
    with progress(f"Reading {task.source.name}") as step:
        run = RecordedRun(task.source, step)
    with run, progress(f"Analysing {task.source.name}", len(run)) as step:
        summary = analysis(run, task.outputs, step)
    print(f"{task.outputs[0]}: {summary}")


def _run_elsewhere(analysis: Analysis, task: Task) -> str:
    with RecordedRun(task.source) as run:
        return analysis(run, task.outputs, lambda: None)


def _set_up_worker() -> None:
    become_helper()
    logging.disable(logging.WARNING)


@contextmanager
def _executor(jobs: int, scheduler: str | None) -> Iterator[Executor]:
    if scheduler is None:
        pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _set_up_worker)
        try:
            yield pool
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for worker in multiprocessing.active_children():
                worker.terminate()
        return
    try:
        from distributed import Client
    except ImportError:
        raise LinkError('--scheduler needs an extra: pip install ".[cluster]"') from None
    try:
        client = Client(scheduler, timeout=CONNECT_S)
    except (OSError, ValueError) as error:
        raise LinkError(f"no Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield client.get_executor(pure=False)


def run_tasks(analysis: Analysis, tasks: list[Task], force: bool, jobs: int, scheduler: str | None) -> None:
    """With many runs, finished ones are skipped and a bad one does not stop the others."""
    if len(tasks) == 1:
        refuse_to_overwrite(tasks[0].written, force)
        if scheduler is None:
            return run_here(analysis, tasks[0])
    waiting = [task for task in tasks if force or not all(path.exists() for path in task.written)]
    failed = 0
    with _executor(jobs, scheduler) as executor, progress("Runs", len(waiting)) as step:
        futures = {
            executor.submit(
                _run_elsewhere,
                analysis,
                Task(task.source.absolute(), [path and path.absolute() for path in task.outputs]),
            ): task
            for task in waiting
        }
        for future in as_completed(futures):
            if error := future.exception():
                failed += 1
                say(
                    f"scanpilot: {error}"
                    if isinstance(error, ScanpilotError)
                    else f"scanpilot: {futures[future].source}: {error!r}"
                )
            else:
                print(f"{futures[future].outputs[0]}: {future.result()}", flush=True)
            step()
    print(f"{len(waiting) - failed} done, {len(tasks) - len(waiting)} skipped as finished, {failed} failed")
    raise Exit(int(failed > 0))
