"""The same analysis on one file or many: in this process, in several, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from scanpilot.errors import LinkError, OutputError
from scanpilot.formats.endings import PROMISING, TABLE, ending_of, refuse_other_format
from scanpilot.formats.output import is_folder_at, refuse_other_than_file, refuse_to_overwrite
from scanpilot.formats.spectra.runs import RecordedRun, run_name
from scanpilot.helper_processes import HelperPool
from scanpilot.workflows.progress import Progress, no_progress

NAME = "{name}"
CONNECT_S = 15

Result = TypeVar("Result")
# The first is the main one. The others are None where they are not wanted.
Outputs = list[Path | None]
OnScan = Callable[[], None]
# Writes a run's outputs, and returns a small result. Other processes are sent it, so it is a function
# at the top of a module, or a `partial` of one.
Analysis = Callable[[RecordedRun, Outputs, OnScan], Result]


class Task(NamedTuple):
    source: Path
    outputs: Outputs

    @property
    def written(self) -> list[Path]:
        return [path for path in self.outputs if path]

    def is_finished(self) -> bool:
        return all(path.exists() for path in self.written)

    def absolute(self) -> "Task":
        return Task(self.source.absolute(), [path and path.absolute() for path in self.outputs])


@dataclass(frozen=True)
class Done(Generic[Result]):
    task: Task
    result: Result


class Failed(NamedTuple):
    task: Task
    error: BaseException


def main_output(outputs: Outputs) -> Path:
    assert outputs[0]
    return outputs[0]


def _in_folder(output: Path | None, suffix: str, is_one_of_many: bool) -> Path | None:
    if output is None or NAME in str(output):
        return output
    # A folder with a format's ending, such as x.mzML, is more likely a mistake than a place for tables.
    is_folder = ending_of(output) not in PROMISING and is_folder_at(output)
    return output / f"{NAME}{suffix}" if is_folder or (is_one_of_many and not output.suffix) else output


def plan_tasks(
    sources: list[Path],
    outputs: Outputs,
    suffixes: Sequence[str] = (),
    *,
    endings: Sequence[Sequence[str]] = (),
    databases: Sequence[str] = (),
) -> list[Task]:
    """Fill in each output's {name}.

    An output is a folder if there is one of that name, or if it has no ending and there are many runs.
    `suffixes` end the names of the files in each output's folder, and `endings` are the formats that each
    output can have. Without them, all are tables. No output may replace one of the `databases`.
    """
    outputs = [
        _in_folder(output, suffix, len(sources) > 1)
        for output, suffix in zip(outputs, suffixes or [".tsv"] * len(outputs), strict=True)
    ]
    tasks = [
        Task(source, [path and Path(str(path).replace(NAME, run_name(source))) for path in outputs])
        for source in sources
    ]
    written = [path.resolve() for task in tasks for path in task.written]
    has_repeats = len(set(written)) < len(written)
    if has_repeats and len(sources) > 1:
        raise OutputError(
            f"the runs would overwrite each other: give a folder, or put {NAME} in each output; "
            "their names must differ"
        )
    if has_repeats or set(written) & {source.resolve() for source in sources}:
        raise OutputError("the input and each output must be different files")
    protected = {Path(path).resolve() for path in databases}
    refuse_to_overwrite(protected.intersection(written), None)
    for task in tasks:
        for path, formats in zip(task.outputs, endings or [TABLE] * len(outputs), strict=True):
            if path:
                refuse_other_format(path, formats)
                refuse_other_than_file(path)
    return tasks


def read_whole(path: Path, progress: Progress) -> RecordedRun:
    with progress("reading", path.name, None) as advance:
        return RecordedRun(path, advance)


def run_task(analysis: Analysis[Result], task: Task, progress: Progress = no_progress) -> Result:
    """Analyse one run in this process."""
    with (
        read_whole(task.source, progress) as run,
        progress("analysing", task.source.name, len(run)) as advance,
    ):
        return analysis(run, task.outputs, advance)


@contextmanager
def _executor(jobs: int, scheduler: str | None) -> Iterator[Executor]:
    if scheduler is None:
        pool = HelperPool(jobs)
        try:
            yield pool
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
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


@contextmanager
def running_batch(
    analysis: Analysis[Result], tasks: list[Task], *, jobs: int = 1, scheduler: str | None = None
) -> Iterator[Iterator[Done[Result] | Failed]]:
    """Give each task's outcome as it ends. A bad run does not stop the others; leaving the block does."""
    with _executor(jobs, scheduler) as executor:
        futures = {executor.submit(run_task, analysis, task.absolute()): task for task in tasks}

        def outcomes() -> Iterator[Done[Result] | Failed]:
            for future in as_completed(futures):
                if error := future.exception():
                    yield Failed(futures[future], error)
                else:
                    yield Done(futures[future], future.result())

        yield outcomes()
