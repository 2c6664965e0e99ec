"""One file's run in the live service. It is given its scans directly, since no request goes back."""

import time
import uuid
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import get_args

from scanpilot.errors import ProtocolError
from scanpilot.formats import records
from scanpilot.formats.results.folder import clear_folder
from scanpilot.request import Kind
from scanpilot.scan import Scan
from scanpilot.stream.protocol import wire
from scanpilot.stream.service.live_run import LiveRun
from scanpilot.stream.service.plan import Plans
from scanpilot.stream.service.runs import Runs, Storage, own_counts

SENDER = "watch"
KINDS = get_args(Kind)


class ShadowRun:
    def __init__(self, folder: Path, plans: Plans, storage: Storage, now_s: Callable[[], float]) -> None:
        self._folder, self._storage = folder, storage
        self._runs = Runs(plans, storage, lambda *_: None, now_s, only_folder=folder)

    @property
    def live(self) -> LiveRun | None:
        return self._runs.current

    def counts(self) -> Counter[str]:
        """Another thread may call this."""
        run = self.live
        return own_counts(run) if run else Counter(dict(self._runs.ended_counts))

    def begin(self, source: Path) -> None:
        """Begin anew, in place of whatever the folder holds."""
        self._storage.give_back(self._folder)
        clear_folder(self._folder)
        # No scan has a deadline, and none is skipped, however far the file is ahead.
        start = wire.RunStart(
            run=uuid.uuid4().hex, name=source.name, deadline=False, lossless=True, shadow=True, kinds=KINDS
        )
        self._runs.admit(start, SENDER).note_source(source)

    def resume(self, source: Path) -> bool:
        """Go on from the end of the folder's journal, if that is possible."""
        self._storage.give_back(self._folder)
        self._runs.resume(self._folder)
        if run := self.live:
            self._runs.admit(run.start, SENDER).note_source(source)
        return run is not None

    def take(self, scan: Scan) -> None:
        run, received_at = self.live, time.perf_counter()
        assert run
        try:
            records.parse(records.ScanRecord, records.scan_fields(scan))
        except ProtocolError as error:
            return run.report("malformed", f"scan {scan.number} was skipped: {error}")
        with run.recording(None):
            if scan.is_survey:
                run.answer(scan, None, received_at, superseded=False)
            else:
                run.observe(scan)

    async def end(self, ended_by: str, is_whole: bool) -> None:
        if run := self.live:
            run.catch_up()
        self._runs.end(ended_by, may_resume=not is_whole)
        await self._runs.wait_until_closed()
