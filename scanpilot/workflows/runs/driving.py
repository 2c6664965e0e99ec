"""What replays and simulations share: a service, a run held open against it, and its results folder."""

import logging
import signal
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scanpilot.formats.output import write_json
from scanpilot.formats.results import folder as results
from scanpilot.method import Method
from scanpilot.report.export import complete_results
from scanpilot.selection.plugins import is_in_memory
from scanpilot.series.study import NO_STUDY, Study
from scanpilot.simulator.session import Remote, Session, open_session
from scanpilot.stream.service.process import ServiceProcess, ServiceThread
from scanpilot.workflows.event_loop import run_to_end
from scanpilot.workflows.files.refine import write_refined_scans
from scanpilot.workflows.progress import Progress, no_progress
from scanpilot.workflows.termination import exit_on_signal, putting_off

log = logging.getLogger(__name__)

# The method for a service that is to be started, or the addresses of one that is running.
ServiceChoice = Method | Remote
Summary = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    service: ServiceChoice
    folder: Path
    study: Study = NO_STUDY
    force: bool = False
    speed: float | None = None  # a multiple of real time; None is lock step
    progress: Progress = no_progress
    # Is given the summary of a run that ended early, before the cause is raised.
    on_stopped: Callable[[Summary], None] = lambda _: None


@contextmanager
def started_service(options: RunOptions, run_name: str) -> Iterator[ServiceProcess | Remote]:
    """A service that is started here warms up while the caller prepares its scans."""
    if isinstance(options.service, Remote):
        yield options.service
    else:
        kind = ServiceThread if is_in_memory(options.service.selection.strategy) else ServiceProcess
        with kind(options.service, options.folder, options.study, run_name) as process:
            yield process


def wait_until_ready(service: ServiceProcess, progress: Progress) -> Remote:
    with progress("starting", "", None):
        return Remote(run_to_end(service.ready()))


def _tell_of_interruption(folder: Path) -> None:
    if (report := folder / results.REPORT).exists():
        log.warning("stopped while the results were being written; the report is %s", report)
    else:
        log.warning("no report was written; `scanpilot report %s` makes it from the journal", folder)


def _complete(folder: Path, summary: Summary) -> Summary:
    try:
        with putting_off(exit_on_signal, signal.default_int_handler):
            summary = complete_results(folder, summary)
        write_refined_scans(folder)
        return summary
    except BaseException as error:
        # Only this side knows the round trips and a simulation's truth. The rest can be made again.
        if not (folder / results.SUMMARY).exists():
            write_json(folder / results.SUMMARY, summary)
        if not isinstance(error, Exception):
            _tell_of_interruption(folder)
        raise


def drive(
    service: ServiceProcess | Remote,
    acquire: Callable[[Session], Awaitable[None]],
    options: RunOptions,
    *,
    name: str,
    deadline: bool,
) -> Summary:
    """Hold a run open while `acquire` sends its scans. However it ends, the folder is completed."""
    session: Session | None = None
    finishing = ExitStack()

    async def hold_run() -> Summary:
        nonlocal session
        async with open_session(
            service, options.folder, name=name, deadline=deadline, lossless=options.speed is None
        ) as session:
            try:
                await acquire(session)
            finally:
                finishing.enter_context(options.progress("finishing", name, None))
        return session.summary

    if isinstance(service, ServiceProcess):
        wait_until_ready(service, options.progress)
    with finishing:
        try:
            summary = run_to_end(hold_run())
        except BaseException:
            if session and session.is_finished:
                summary = _complete(options.folder, session.summary)
                finishing.close()
                options.on_stopped(summary)
            elif session:
                _tell_of_interruption(options.folder)
            raise
        return _complete(options.folder, summary)
