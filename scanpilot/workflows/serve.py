"""A service that takes run after run, and keeps them in one folder."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from scanpilot.formats.results import REFINED
from scanpilot.journal.disk import DiskWatch, keep_within
from scanpilot.journal.folders import folders_under, last_run, owning, unfinished_run
from scanpilot.method import Method
from scanpilot.stream.service import Service
from scanpilot.stream.workers import HelperProcess

log = logging.getLogger(__name__)


def _export(folder: Path) -> str:
    """Write a run's results, and return what its user must know before searching it, if anything."""
    from scanpilot.report.export import export_results
    from scanpilot.workflows.refine import SEARCH_ADVICE, write_refined_scans

    export_results(folder)
    return SEARCH_ADVICE.format(refined=folder / REFINED) if write_refined_scans(folder) else ""


def _apply_limit(root: Path, method: Method, keep_gb: float | None) -> None:
    if keep_gb is not None:
        keep_within(root, 1e9 * keep_gb, spared=method.lists.exclude_runs)


def standing_service(root: Path, method: Method, keep_gb: float | None) -> Service:
    def after_run(folder: Path) -> None:
        try:
            # On a thread, drawing the report would hold the GIL against the next run's answers.
            with HelperProcess() as helper:
                if advice := helper.submit(_export, folder).result():
                    log.info("%s", advice, extra={"event": "refined"})
        finally:
            _apply_limit(root, method, keep_gb)

    return Service(method, folders_under(root), after_run)


@contextmanager
def taking_over(root: Path, service: Service, keep_gb: float | None) -> Iterator[DiskWatch]:
    """Hold the folder for an open service, which goes on from where the last one there stopped."""
    # On a full disk no run has a journal, so none is followed by `after_run`.
    make_room = partial(_apply_limit, root, service.method, keep_gb)
    with owning(root), closing(DiskWatch(root, make_room)) as disk:
        service.runs.last_numbered = last_run(root, service.method)
        if folder := unfinished_run(root):
            service.runs.resume(folder)
        yield disk
