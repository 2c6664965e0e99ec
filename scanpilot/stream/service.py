"""The service: scans in, answers out, one run at a time."""

import asyncio
import logging
import time
from collections import Counter, OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from scanpilot._version import __version__
from scanpilot.errors import ProtocolError, ScanpilotError
from scanpilot.formats import records
from scanpilot.journal.reader import Journal
from scanpilot.method import Method
from scanpilot.scan import Scan
from scanpilot.stream import wire
from scanpilot.stream.annotation_process import AnnotationProcess
from scanpilot.stream.keys import Keys
from scanpilot.stream.live_run import MAX_LOGGED, LiveRun, Resources
from scanpilot.stream.preparation import load_lists, warm_up
from scanpilot.stream.sockets import Addresses, Sockets

log = logging.getLogger(__name__)

# An instrument that has not been heard for this long is reported, and no longer holds the service.
SILENCE_S = 5 * wire.HEARTBEAT_S
REMEMBERED = 64  # senders, and ended runs
BODIES: dict[str, type[records.Body]] = {
    "hello": wire.Hello,
    "heartbeat": wire.Heartbeat,
    "run_start": wire.RunStart,
    "scan": wire.ScanBody,
    "outcome": wire.Settled,
    "run_end": wire.OfRun,
}


class Message(NamedTuple):
    """A decoded message. Of a malformed one, `fault` and perhaps the envelope are known."""

    envelope: wire.Envelope | None
    body: records.Body | None = None
    scan: Scan | None = None
    fault: str = ""


class Problem(NamedTuple):
    """What an instrument's side last said was wrong with it."""

    sender: str
    text: str
    heard_at: float


def decode(frames: list[bytes]) -> Message:
    envelope = None
    try:
        header = wire.unpack(frames[0])
        envelope = records.parse(wire.Envelope, header)
        body = records.parse(BODIES[envelope.type], header) if envelope.type in BODIES else None
        return Message(
            envelope, body, records.to_scan(body, frames[1:]) if isinstance(body, wire.ScanBody) else None
        )
    except ProtocolError as error:
        return Message(envelope, fault=str(error))


class Service:
    """`after_run` is called with each run's folder, on another thread, once its journal is closed."""

    def __init__(
        self,
        method: Method,
        folder_for: Callable[[str], Path],
        after_run: Callable[[Path], None] = lambda _: None,
    ) -> None:
        self._method, self._folder_for, self._after_run = method, folder_for, after_run
        self._lists = load_lists(method)
        self._run: LiveRun | None = None
        self._runs_started = 0
        self._problem: Problem | None = None
        self._totals: Counter[str] = Counter()
        self.beat_at = time.monotonic()
        self._last_seq: OrderedDict[str, int] = OrderedDict()
        self._ended: OrderedDict[str, asyncio.Task[dict[str, Any]]] = OrderedDict()

    @property
    def run(self) -> LiveRun | None:
        return self._run

    @property
    def instrument_problem(self) -> str:
        problem = self._problem
        return problem.text if problem and time.monotonic() - problem.heard_at < SILENCE_S else ""

    def counts(self) -> Counter[str]:
        """Return the totals of all runs so far. Another thread may call this."""
        totals, run = Counter(dict(self._totals)), self._run
        if run:
            totals.update(dict(run.metrics.counts), journal_dropped=run.journal_dropped)
        return totals

    def resume(self, folder: Path) -> None:
        """Take up the run whose journal is in this folder, so that its next scan finds the engine as
        it was.
        """
        with Journal(folder) as journal:
            start = records.parse(wire.RunStart, journal.meta)
            self._runs_started = next(
                (
                    number + 1
                    for number in range(len(self._method.selection.mz_ranges) + 1)
                    if self._method_of(start, number) == journal.method
                ),
                0,
            )
            if not self._runs_started:
                log.warning("the unfinished run in %s has another method, and is not resumed", folder)
                return
            self._run = LiveRun(start, "", folder, journal.method, self._resources, self._send, journal)
        self._stay_awake(self._run)
        log.info("the unfinished run '%s' is ready to go on", start.name)

    def _method_of(self, start: wire.RunStart, number: int) -> Method:
        method = self._method.for_run(number)
        return method.changed(service={"shadow": True}) if start.shadow else method

    async def open(self, addresses: Addresses, keys: Keys | None = None) -> Addresses:
        """Bind and warm up. Nothing is received until this returns, with the addresses in use."""
        self._sockets = Sockets(self._receive, keys)
        bound = self._sockets.open(*addresses, bind=True)
        annotator = AnnotationProcess.wanted_by(self._method)
        try:
            self._resources = Resources(self._lists, warm_up(self._method, self._lists), annotator)
            if annotator:
                annotator.wait_until_ready()
        except BaseException:
            self._sockets.close()
            if annotator:
                annotator.close()
            raise
        self._heart = asyncio.create_task(self._beat())
        return bound

    async def close(self) -> None:
        self._heart.cancel()
        while self._run or not all(task.done() for task in self._ended.values()):
            self._end_run("shutdown")
            await asyncio.wait(self._ended.values())
        if self._resources.annotator:
            self._resources.annotator.close()
        self._sockets.close()

    def _send(self, kind: str, to: str | None, fields: records.Header) -> None:
        self._sockets.send(kind, {"to": to, "ack": self._last_seq.get(to or ""), **fields})

    async def _beat(self) -> None:
        was_silent = False
        while True:
            await asyncio.sleep(wire.HEARTBEAT_S)
            run, self.beat_at = self._run, time.monotonic()
            if run:
                run.record_link()
            self._send("heartbeat", run.sender if run else None, {"run": run.start.run if run else None})
            silent = bool(run and time.monotonic() - run.heard_at > SILENCE_S)
            if run and run.sender and silent and not was_silent:
                run.report(
                    "silences", f"nothing heard from the instrument for {SILENCE_S:g} s; the run stays open"
                )
            was_silent = silent

    def _receive(self, batch: list[list[bytes]]) -> None:
        received_at = time.perf_counter()
        messages = [decode(frames) for frames in batch]
        surveys = [
            (body.run, scan.channel) if scan and scan.is_survey and isinstance(body, wire.OfRun) else None
            for _, body, scan, _ in messages
        ]
        # Of the survey scans that have piled up in one channel, only the newest is worth analysing.
        newest = {key: message for key, message in zip(surveys, messages, strict=True) if key}
        for key, message in zip(surveys, messages, strict=True):
            try:
                if self._is_in_sequence(message):
                    self._handle(
                        message, received_at, superseded=key is not None and newest[key] is not message
                    )
            except Exception:
                log.exception("a message could not be handled; the service goes on")

    def _report(self, count_name: str, message: str, amount: int = 1) -> None:
        if self._run:
            return self._run.report(count_name, message, amount)
        self._totals[count_name] += amount
        if self._totals[count_name] <= MAX_LOGGED:
            log.warning("%s", message)

    def _is_in_sequence(self, message: Message) -> bool:
        """Count the gap before a message, and tell whether it is new."""
        if message.envelope is None:
            return True
        sender, seq = message.envelope.sender, message.envelope.seq
        last = self._last_seq.pop(sender, seq - 1)
        self._last_seq[sender] = max(seq, last)
        if len(self._last_seq) > REMEMBERED:
            self._last_seq.popitem(last=False)
        if self._run and self._run.sender == sender:
            self._run.heard_at = time.monotonic()
            if seq > last + 1:
                self._report("lost", f"messages {last + 1} to {seq - 1} never arrived", seq - last - 1)
            elif seq <= last:
                self._report("duplicates", f"message {seq} came again, or out of order, and was skipped")
        return seq > last

    def _handle(self, message: Message, received_at: float, superseded: bool) -> None:
        envelope, body, scan, fault = message
        if fault or envelope is None:
            self._report("malformed", f"a malformed message was skipped: {fault}")
            self._send(
                "error", envelope.sender if envelope else None, {"code": "malformed", "message": fault}
            )
        elif isinstance(body, wire.Hello):
            if self._run and self._run.sender == envelope.sender:
                self._run.catch_up()
            self._send("ready", envelope.sender, {"nonce": body.nonce, "scanpilot": __version__})
        elif isinstance(body, wire.Heartbeat):
            if body.problem:
                self._problem = Problem(envelope.sender, body.problem, time.monotonic())
            elif self._problem and self._problem.sender == envelope.sender:
                self._problem = None
            if not (self._run and self._run.sender == envelope.sender):
                self._send("heartbeat", envelope.sender, {})
        elif isinstance(body, wire.OfRun) and envelope.type == "run_end":
            self._acknowledge_end(body.run, envelope.sender)
        elif isinstance(body, wire.OfRun) and (run := self._run_of(body, envelope.sender)):
            if isinstance(body, wire.RunStart):
                self._send(
                    "run_started", envelope.sender, {"run": body.run, "method": run.method.model_dump()}
                )
            elif isinstance(body, wire.Settled):
                run.settle(body.request_id, body.outcome)
            elif isinstance(body, wire.ScanBody) and scan and scan.is_survey:
                run.answer(scan, body.slots, received_at, superseded)
            elif scan:
                run.observe(scan)

    def _run_of(self, body: wire.OfRun, sender: str) -> LiveRun | None:
        """Return the run that a message belongs to. It is started if need be, even by a scan."""
        current = self._run
        if current and current.start.run == body.run:
            current.sender, current.heard_at = sender, time.monotonic()
            return current
        if body.run in self._ended:
            refusal = ("run_ended", "that run has ended")
        elif current and current.sender != sender and time.monotonic() - current.heard_at < SILENCE_S:
            refusal = ("busy", f"the service is busy with the run '{current.start.name}'")
        else:
            self._end_run("next_run")
            start = body if isinstance(body, wire.RunStart) else wire.RunStart(run=body.run)
            method = self._method_of(start, self._runs_started)
            try:
                self._run = LiveRun(
                    start, sender, self._folder_for(start.name), method, self._resources, self._send
                )
            except ScanpilotError as error:
                refusal = ("cannot_start", str(error))
                self._report("faults", f"a run could not start: {error}")
            else:
                self._runs_started += 1
                self._stay_awake(self._run)
                log.info(
                    "run '%s' started; its results go to %s",
                    start.name,
                    self._run.folder,
                    extra={"event": "run_started", "run": start.name},
                )
                return self._run
        self._send("error", sender, {"run": body.run, "code": refusal[0], "message": refusal[1]})
        return None

    def _stay_awake(self, run: LiveRun) -> None:
        """Keep the loop from sleeping: a core that has slept wakes late, and with cold caches."""
        if run is self._run and run.method.service.busy_poll:
            asyncio.get_running_loop().call_soon(self._stay_awake, run)

    def _acknowledge_end(self, run_id: str, sender: str) -> None:
        if self._run and self._run.start.run == run_id:
            self._end_run("instrument")
        elif run_id not in self._ended or self._ended[run_id].done():
            summary = self._ended[run_id].result() if run_id in self._ended else {}
            self._send("run_ended", sender, {"run": run_id, "summary": summary})

    def _end_run(self, ended_by: str) -> None:
        run, self._run = self._run, None
        if run:
            self._totals.update(run.metrics.counts, journal_dropped=run.journal_dropped)
            self._ended[run.start.run] = asyncio.create_task(self._finish(run, ended_by))
            if len(self._ended) > REMEMBERED and next(iter(self._ended.values())).done():
                self._ended.popitem(last=False)

    async def _finish(self, run: LiveRun, ended_by: str) -> dict[str, Any]:
        await run.finish_annotating()
        summary = await asyncio.to_thread(run.finish, ended_by)
        log.info(
            "run '%s' ended: %d survey scans, %d decisions",
            run.start.name,
            summary["survey_scans"],
            summary["decisions"],
            extra={"event": "run_ended", "run": run.start.name},
        )
        self._send("run_ended", run.sender, {"run": run.start.run, "summary": summary})
        try:
            await asyncio.to_thread(self._after_run, run.folder)
        except Exception as error:
            log.error("the tables of run '%s' could not be written: %s", run.start.name, error)
        return summary
