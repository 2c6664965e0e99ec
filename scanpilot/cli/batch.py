"""Running an analysis on one file or many, and saying how each went."""

from collections.abc import Callable

from typer import Exit

from scanpilot.cli.display import progress, say, show_phase
from scanpilot.errors import ScanpilotError, in_plain_words
from scanpilot.formats.output import refuse_to_overwrite
from scanpilot.workflows.files.batch import (
    Analysis,
    Failed,
    Result,
    Task,
    main_output,
    run_task,
    running_batch,
)


def _complain(failure: Failed) -> None:
    error = failure.error
    if isinstance(error, ScanpilotError) and failure.task.source.name in str(error):
        say(f"scanpilot: {error}")
    else:
        say(f"scanpilot: {failure.task.source}: {in_plain_words(error)}")


def run_tasks(
    analysis: Analysis[Result],
    tasks: list[Task],
    force: bool,
    jobs: int = 1,
    scheduler: str | None = None,
    *,
    describe: Callable[[Result], str] = str,
) -> None:
    """Print what `describe` says of each result. With many runs, finished ones are skipped."""
    if len(tasks) == 1:
        (task,) = tasks
        refuse_to_overwrite(task.written, force)
        if scheduler is None:
            print(f"{main_output(task.outputs)}: {describe(run_task(analysis, task, show_phase))}")
            return
    waiting = [task for task in tasks if force or not task.is_finished()]
    failed = 0
    with (
        running_batch(analysis, waiting, jobs=jobs, scheduler=scheduler) as outcomes,
        progress("Runs", len(waiting)) as advance,
    ):
        for outcome in outcomes:
            if isinstance(outcome, Failed):
                failed += 1
                _complain(outcome)
            else:
                print(f"{main_output(outcome.task.outputs)}: {describe(outcome.result)}", flush=True)
            advance()
    print(f"{len(waiting) - failed} done, {len(tasks) - len(waiting)} skipped as finished, {failed} failed")
    if failed:
        raise Exit(1)
