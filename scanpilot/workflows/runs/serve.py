"""A service that takes run after run, and keeps them in one folder."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path

from scanpilot.journal.disk import DiskWatch
from scanpilot.journal.folders import journals_under, keep_within, lacks_results, owning
from scanpilot.journal.services import note_service_folder
from scanpilot.method import Method
from scanpilot.series.study import NO_STUDY, Study
from scanpilot.stream.service.server import Service
from scanpilot.workflows.runs.after_run import RunFolders


class Archive:
    """The folder of all runs, kept within `keep_gb`. The journals that `methods` name are spared."""

    def __init__(
        self,
        root: Path,
        methods: Callable[[], list[Method]],
        keep_gb: float | None,
        writes_refined: bool,
        services: Sequence[Path] = (),
    ) -> None:
        self.root = root
        self._methods, self._keep_gb = methods, keep_gb
        self.folders = RunFolders(root, writes_refined, self._apply_limit, services)

    def _apply_limit(self) -> None:
        if self._keep_gb is not None:
            named = [(*each.lists.exclude_runs, *each.library.sources) for each in self._methods()]
            keep_within(self.root, 1e9 * self._keep_gb, spared=chain.from_iterable(named))

    def disk_watch(self) -> DiskWatch:
        # On a full disk no run has a journal, so the limit cannot wait for one to end.
        return DiskWatch(self.root, self._apply_limit)

    def write_left_over(self, but_for: Collection[Path] = ()) -> None:
        """Have the results written that the last service here did not get to, the earliest run first."""
        folders = (path.parent for path, _ in reversed(journals_under(self.root)))
        self.folders.take_left_over([each for each in folders if each not in but_for and lacks_results(each)])


class StandingService(Service):
    def __init__(
        self,
        root: Path,
        method: Method,
        keep_gb: float | None,
        writes_refined: bool = True,
        study: Study = NO_STUDY,
    ) -> None:
        self.archive = Archive(root, lambda: self.plans.methods, keep_gb, writes_refined)
        super().__init__(method, self.archive.folders, study._replace(root=root))

    @contextmanager
    def taking_over(self) -> Iterator[DiskWatch]:
        """Once open, hold the folder, and go on from where the last service there stopped."""
        root = self.archive.root
        with owning(root), closing(self.archive.disk_watch()) as disk:
            note_service_folder(root)
            self.runs.go_on_from(root)
            self.archive.write_left_over(but_for=[run.folder for run in self.open_runs()])
            yield disk
