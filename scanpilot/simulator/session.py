"""A run seen from the instrument's side: the link to a service, and the results folder."""

import asyncio
import time
from collections import Counter, OrderedDict, deque
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import Any, NamedTuple, get_args

from scanpilot.errors import LinkError
from scanpilot.formats.output import Table, open_table
from scanpilot.formats.results import folder as results
from scanpilot.journal.writer import JournalWriter, first_meta
from scanpilot.request import Answer, Kind
from scanpilot.scan import Scan
from scanpilot.stream.client import Client
from scanpilot.stream.health.metrics import Times
from scanpilot.stream.protocol import wire
from scanpilot.stream.service.process import ServiceProcess
from scanpilot.stream.sockets import Addresses

# In a lossless run, the service must catch up after this many scans, long before any queue is full.
SYNC_EVERY = 500
WATCH_S = 0.2
# Once a run is open, a pause of the service loses nothing, so it is given longer than it had to connect.
LONGEST_SILENCE_S = 30.0
# A fragment scan may trigger a request until this many scans later.
REMEMBERED_SCANS = 10_000


class Remote(NamedTuple):
    """A service that is running already, and the key files to reach it with."""

    addresses: Addresses
    key: Path | None = None
    service_key: Path | None = None


class Session:
    """Sends scans, and records their answers in order. A service started for it keeps the journal."""

    def __init__(
        self, client: Client, decisions: Table, journal: JournalWriter | None, lossless: bool
    ) -> None:
        self.client = client
        self._decisions = decisions
        self._journal = journal
        self._lossless = lossless
        client.on_follow_up = self.file_answer
        self.is_finished = False
        self.counts: Counter[str] = Counter()
        self.summary: dict[str, Any] = {}
        self.round_trips_ms = Times()
        self.failure: LinkError | None = None
        self._unfiled: deque[tuple[Scan, asyncio.Future[Answer] | None]] = deque()
        self._fragment_scans: OrderedDict[int, results.Answered] = OrderedDict()

    def ask(self, survey: Scan, slots: int | None = None) -> asyncio.Future[Answer]:
        sent_at = time.perf_counter()
        answer = self.client.ask(survey, slots)

        def time_it(done: asyncio.Future[Answer]) -> None:
            if not done.cancelled() and not done.exception():
                self.round_trips_ms.add(1e3 * (time.perf_counter() - sent_at))

        answer.add_done_callback(time_it)
        self.counts["survey_scans"] += 1
        self._unfiled.append((survey, answer))
        return answer

    async def send(self, scan: Scan) -> None:
        self.client.send(scan)
        self._fragment_scans[scan.index] = results.Answered.of(scan)
        if len(self._fragment_scans) > REMEMBERED_SCANS:
            self._fragment_scans.popitem(last=False)
        self.counts["other_scans"] += 1
        self._unfiled.append((scan, None))
        if self._lossless and self.counts["other_scans"] % SYNC_EVERY == 0:
            await self.client.sync()

    def file_answers(self) -> None:
        """Write out the answers that have come."""
        while self._unfiled:
            scan, future = self._unfiled[0]
            if future and not future.done():
                return
            self._unfiled.popleft()
            if self._journal:
                self._journal.add_scan(scan)
            if future and not future.cancelled() and not future.exception():
                self.counts["answers"] += 1
                self.file_answer(future.result(), results.Answered.of(scan))

    def file_answer(self, answer: Answer, scan: results.Answered | None = None) -> None:
        """Without `scan`, it is the answer to a fragment scan."""
        scan = scan or self._fragment_scans.get(answer.survey_index, results.Answered())
        self.counts["decisions"] += len(answer.decisions)
        self._decisions.add(results.decision_rows(answer, scan))
        if self._journal:
            self._journal.add_answer(answer)

    def check_link(self) -> None:
        if failure := self.failure or self.client.failure:
            raise failure

    async def finish(self, complete: bool) -> None:
        theirs: dict[str, Any] = {}
        try:
            self.check_link()
            theirs = await self.client.end_run(aborted=not complete)
        except LinkError as error:
            self.failure = error
            self.client.abandon(error)
        self.file_answers()
        sent = self.counts
        unanswered = sent["survey_scans"] - sent["answers"]
        unreceived = max(sent["other_scans"] - theirs.get("other_scans", sent["other_scans"]), 0)
        ours = {
            **{name: sent[name] for name in ("survey_scans", "other_scans", "answers", "decisions")},
            "lost": unanswered + unreceived,
            "round_trip_ms": self.round_trips_ms.percentiles(),
            "complete": complete and not self.failure,
        }
        if not ours["complete"]:
            ours |= {"was_interrupted": True, "was_aborted": True}
        self.summary = theirs | ours | self.summary
        self.is_finished = True
        if self._journal:
            self._journal.close(self.summary)


async def _watch(process: ServiceProcess, session: Session) -> None:
    while (status := process.status()) is None:  # noqa: ASYNC110 (Windows' selector loop cannot wait on a process)
        await asyncio.sleep(WATCH_S)
    session.failure = LinkError(
        f"the service stopped with status {status}; the journal holds the run up to there"
    )
    session.client.abandon(session.failure)


@asynccontextmanager
async def open_session(
    service: ServiceProcess | Remote, folder: Path, *, name: str, deadline: bool, lossless: bool
) -> AsyncIterator[Session]:
    """Hold a run open. However it ends, the folder gets the decisions, and the session its summary."""
    own = service if isinstance(service, ServiceProcess) else None
    remote = Remote(await service.ready()) if isinstance(service, ServiceProcess) else service
    stopped_by: BaseException | None = None
    async with AsyncExitStack() as stack:
        client = await stack.enter_async_context(
            Client(*remote.addresses, key=remote.key, service_key=remote.service_key)
        )
        if own:
            results.clear_folder(folder)
        started = await client.start_run(name, deadline, lossless, kinds=get_args(Kind))
        client.timeout_s, journal = LONGEST_SILENCE_S, None
        if not own:
            results.clear_folder(folder)
            start = wire.RunStart(run=started["run"], name=name, deadline=deadline, lossless=lossless)
            journal = JournalWriter(
                folder / results.JOURNAL,
                first_meta(start.model_dump(), started["method"]) | {"kept_by": "client"},
                lossless,
            )
        session = Session(
            client,
            stack.enter_context(open_table(folder / results.DECISIONS, results.DECISION_COLUMNS)),
            journal,
            lossless,
        )
        if own:
            stack.callback(asyncio.create_task(_watch(own, session)).cancel)
        try:
            yield session
        except BaseException as error:
            stopped_by = error
        await session.finish(complete=stopped_by is None)
    if failure := stopped_by or session.failure:
        raise failure
