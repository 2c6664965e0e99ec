"""A service that takes run after run, and keeps them in one folder."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path

from scanpilot.journal.disk import DiskWatch
from scanpilot.journal.folders import journals_under, keep_within, lacks_results, owning
from scanpilot.method import Method
from scanpilot.series.study import NO_STUDY, Study
from scanpilot.stream.service.server import Service
from scanpilot.workflows.runs.after_run import RunFolders


class StandingService(Service):
    def __init__(
        self,
        root: Path,
        method: Method,
        keep_gb: float | None,
        writes_refined: bool = True,
        study: Study = NO_STUDY,
    ) -> None:
        self._root = root
        self._keep_gb = keep_gb
        self._folders = RunFolders(root, writes_refined, self._apply_limit)
        super().__init__(method, self._folders, study._replace(root=root))

    def _apply_limit(self) -> None:
        if self._keep_gb is not None:
            named = [(*each.lists.exclude_runs, *each.library.sources) for each in self.plans.methods]
            keep_within(self._root, 1e9 * self._keep_gb, spared=chain.from_iterable(named))

    @contextmanager
    def taking_over(self) -> Iterator[DiskWatch]:
        """Once open, hold the folder, and go on from where the last service there stopped."""
        # On a full disk no run has a journal, so the limit cannot wait for one to end.
        with owning(self._root), closing(DiskWatch(self._root, self._apply_limit)) as disk:
            self.runs.go_on_from(self._root)
            resumed = self.runs.current.folder if self.runs.current else None
            folders = (path.parent for path, _ in journals_under(self._root))
            self._folders.take_left_over(
                [each for each in folders if each != resumed and lacks_results(each)]
            )
            yield disk
