"""What tells a lab how a service or a watch is doing: metrics, the live page, outliers, the webhook."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import msgspec

from scanpilot.errors import InputError, OutputError, fault_kind, in_plain_words
from scanpilot.formats.output import whole_binary_file
from scanpilot.helper_processes import HelperProcess
from scanpilot.journal.disk import DiskWatch
from scanpilot.journal.reader import Journal
from scanpilot.report.live.alarms import Alarm, post_alarms
from scanpilot.report.live.dashboard import showing
from scanpilot.stream.annotation.process import MAX_OPEN_RUNS
from scanpilot.stream.health.monitoring import Monitored, Sources, open_run_name, problems, start_monitoring
from scanpilot.stream.health.outliers import Outliers, QualityVerdict
from scanpilot.stream.health.webhook import Webhook
from scanpilot.workflows.runs.serve import Archive

if TYPE_CHECKING:
    from scanpilot.report.quality.assessment import OpenRun

log = logging.getLogger(__name__)

CHECK_S = 1.0
# So that a restart does not clear an alarm.
LAST_VERDICT = ".last-verdict.json"


class Outlets(NamedTuple):
    metrics: str = "off"
    dashboard: bool = False
    dashboard_port: int | None = None
    webhook: Webhook | None = None


# These two run in the helper process.
@lru_cache(MAX_OPEN_RUNS)
def _open_run(root: Path, run_id: str) -> "OpenRun":
    from scanpilot.report.quality.assessment import OpenRun

    return OpenRun(root)


def _findings(root: Path, folder: Path) -> list[str] | None:
    """Return None while the journal cannot be read."""
    with suppress(InputError), Journal(folder) as journal:
        return [each.in_words() for each in _open_run(root, journal.meta["run"]).findings(journal)]
    return None


class Alarming:
    """Has the open runs judged, in a process of its own, and passes all alarms on."""

    def __init__(self, sources: Sources, archive: Archive, webhook: Webhook | None) -> None:
        self._sources, self._root, self._webhook = sources, archive.root, webhook
        self._helper: HelperProcess | None = None
        self._posted: list[Alarm] | None = None
        self._fault = ""
        self._closed = threading.Event()
        with suppress(OSError, msgspec.DecodeError):
            name, verdict = msgspec.json.decode(
                (self._root / LAST_VERDICT).read_bytes(), type=tuple[str, QualityVerdict]
            )
            sources.outliers.note(self._root / name, verdict)
        archive.folders.on_verdict = self._take_verdict
        self._threads = [
            threading.Thread(target=self._repeat, args=(task,), name="alarms", daemon=True)
            for task in (self._judge_open_runs, self._pass_on)
        ]
        for thread in self._threads:
            thread.start()

    def _repeat(self, task: Callable[[], None]) -> None:
        while not self._closed.is_set():
            try:
                task()
            except Exception as error:
                fault = in_plain_words(error)
                if fault_kind(fault) != self._fault and not self._closed.is_set():
                    log.error("the alarms could not be checked: %s", fault, extra={"event": "alarms"})
                self._fault = fault_kind(fault)
            self._closed.wait(CHECK_S)

    def _open_folders(self) -> list[Path]:
        return [run.folder for run in self._sources.service.open_runs()]

    def _take_verdict(self, folder: Path, verdict: QualityVerdict) -> None:
        self._sources.outliers.note(folder, verdict)
        # A blank between two samples says nothing of whether the trouble is over.
        if verdict.is_sound or verdict.findings:
            self._sources.outliers.keep_only([folder, *self._open_folders()])
            with suppress(OutputError), whole_binary_file(self._root / LAST_VERDICT) as file:
                file.write(msgspec.json.encode((folder.name, verdict)))

    def _judge_open_runs(self) -> None:
        for run in self._sources.service.open_runs():
            if not (run.plan.is_of_study and run.has_journal):
                continue
            if not self._helper or self._helper.status() is not None:
                self._close_helper()
                self._helper = HelperProcess()
            findings = self._helper.submit(_findings, self._root, run.folder).result()
            if findings is not None and run.folder in self._open_folders():
                self._sources.outliers.note(run.folder, QualityVerdict(run.start.name, findings))

    def _pass_on(self) -> None:
        service, _, outliers = self._sources
        if self._webhook:
            self._webhook.tell(problems(self._sources), open_run_name(service))
        alarms = [
            Alarm(f"{each.injection} is an outlier", "; ".join(each.findings)) for each in outliers.verdicts()
        ]
        alarms += [Alarm("Needs attention", problem) for problem in service.problems()]
        if alarms != self._posted and post_alarms(self._root, alarms):
            self._posted = alarms

    def _close_helper(self) -> None:
        if self._helper:
            self._helper.close()

    def close(self) -> None:
        self._closed.set()
        self._close_helper()
        for thread in self._threads:
            thread.join(CHECK_S)
        post_alarms(self._root, [])


@contextmanager
def overseeing(
    service: Monitored, archive: Archive, disk: DiskWatch, outlets: Outlets
) -> Iterator[list[str]]:
    """Yield a line for each address that is served."""
    sources, addresses = Sources(service, disk, Outliers()), []
    with ExitStack() as stack:
        stack.enter_context(closing(Alarming(sources, archive, outlets.webhook)))
        if outlets.metrics.lower() != "off":
            endpoint = stack.enter_context(closing(start_monitoring(sources, outlets.metrics)))
            addresses.append(f"Metrics at {endpoint.url}/metrics")
        if outlets.dashboard or outlets.dashboard_port:
            stack.enter_context(showing(archive.root, addresses.append, port=outlets.dashboard_port))
        yield addresses
