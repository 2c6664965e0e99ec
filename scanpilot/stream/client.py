"""The instrument's side of the wire protocol."""

import asyncio
import logging
import os
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from scanpilot.errors import LinkError, ProtocolError, SilenceError, fault_kind
from scanpilot.formats import records
from scanpilot.request import FIRST_KINDS, Annotation, Answer, Failure, Kind
from scanpilot.scan import Scan
from scanpilot.stream.keys import client_keys
from scanpilot.stream.protocol import wire
from scanpilot.stream.protocol.resending import Outbox
from scanpilot.stream.sockets import Addresses, Sockets

log = logging.getLogger(__name__)

REPEAT_S = 0.02
USUAL = Addresses()


class Pending(NamedTuple):
    seq: int
    run: str
    serial: int
    survey_index: int
    answer: asyncio.Future[Answer]


@dataclass(slots=True)
class OpenRun:
    """It lasts until the service has confirmed its end."""

    id: str
    start: records.Header
    outbox: Outbox = field(default_factory=Outbox)
    is_ending: bool = False
    is_aborted: bool = False
    can_resend: bool = False  # a service up to release 0.2.0 never asks for that

    def stamp(self) -> records.Header:
        """Return the fields by which the service knows what it lacks, and how long a message has waited."""
        return {"run": self.id, "serial": self.outbox.serial, "clock_s": time.perf_counter()}


def _unheard_continuation(rest: Answer) -> None:
    log.error("%d requests were dropped: a run with continuations needs on_continuation", len(rest.requests))


class Client:
    """Sends scans to a service and receives its answers. Use it as `async with Client() as client`.

    Whatever waits on the service raises a ScanpilotError once it has been silent for `timeout_s`. The run
    goes on: its scans are kept, and sent again when the service is back. A service with keys needs the files
    of this client's secret `key` and of its own public `service_key`. Set `on_annotation` to a function to
    receive the annotations of MS2 and zoom scans, and `on_follow_up` to receive the answers that fragment
    scans trigger. A run with `continuations` needs `on_continuation`. `method` holds the service's settings,
    and `on_method` receives them whenever they are stated: a service may restart in mid-run with others.
    """

    def __init__(
        self,
        scans: str = USUAL.scans,
        answers: str = USUAL.answers,
        timeout_s: float = 10.0,
        key: str | os.PathLike[str] | None = None,
        service_key: str | os.PathLike[str] | None = None,
    ) -> None:
        self._addresses = Addresses(scans, answers)
        self.timeout_s = timeout_s
        self.method: dict[str, Any] = {}
        self.on_method: Callable[[dict[str, Any]], None] = lambda _: None
        self.on_annotation: Callable[[Annotation], None] = lambda _: None
        self.on_follow_up: Callable[[Answer], None] = lambda _: None
        self.on_continuation: Callable[[Answer], None] = _unheard_continuation
        self._keys = client_keys(key, service_key)
        self._run: OpenRun | None = None
        self._pending: deque[Pending] = deque()
        self._replies: dict[tuple[str, object], asyncio.Future[records.Header]] = {}
        self._service: object = None
        self._heard_at = 0.0
        self._problem = ""
        self._logged_errors: set[object] = set()
        self.failure: LinkError | None = None  # set while the service is silent

    async def __aenter__(self) -> Self:
        self._sockets = Sockets(self._receive, self._keys)
        self._sockets.open(self._addresses.answers, self._addresses.scans, bind=False)
        self._heard_at = time.monotonic()
        self._heart = asyncio.create_task(self._beat())
        try:
            await self.sync()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        self._heart.cancel()
        for pending in self._pending:
            pending.answer.cancel()
        self._sockets.close()

    async def sync(self) -> None:
        """Wait until the service has dealt with all that was sent. This proves that both directions work."""
        nonce = uuid.uuid4().hex
        await self._call("hello", {"nonce": nonce}, ("ready", nonce), self._run)

    async def start_run(
        self,
        name: str = "",
        deadline: bool = True,
        lossless: bool = False,
        shadow: bool = False,
        limits: dict[str, Any] | None = None,
        *,
        kinds: Sequence[Kind] = FIRST_KINDS,
        continuations: bool = False,
    ) -> dict[str, Any]:
        """Begin a run, and return the fields of the service's `run_started`.

        `kinds` are the requests that this instrument can acquire. It is sent no other. With `continuations`,
        a long cycle's answer has only its first requests and `is_continued`; the rest follow in a moment.
        """
        if self._run:
            # Once the next run starts, the service would refuse the scans that it still lacks of this one.
            await (self._end(self._run) if self._run.is_ending else self.sync())
        start: records.Header = {
            "run": uuid.uuid4().hex,
            "name": name[:1024],
            "deadline": deadline,
            "lossless": lossless,
            "shadow": shadow,
            "limits": limits,
            "kinds": list(kinds),
            "request_records": True,
            "continuations": continuations,
        }
        run = OpenRun(start["run"], start)
        started = await self._call("run_start", start, ("run_started", run.id), run)
        self._run = run
        self._take_run_started(run, started)
        return started

    async def end_run(self, *, aborted: bool = False) -> dict[str, Any]:
        """End the run, and return its summary once the journal is closed.

        An `aborted` run is one that was stopped before its end. Its results say so, and it feeds no library.
        """
        self._open_run.is_aborted = aborted
        return await self._end(self._open_run)

    async def _end(self, run: OpenRun) -> dict[str, Any]:
        run.is_ending = True
        ended = await self._call("run_end", {"aborted": run.is_aborted}, ("run_ended", run.id), run)
        return dict(ended.get("summary", {}))

    def send(self, scan: Scan, slots: int | None = None) -> int:
        """Send a scan without waiting for anything, and return the message's sequence number."""
        if len(scan.mz) > records.MAX_POINTS:
            raise ProtocolError(
                f"scan {scan.index} has {len(scan.mz)} points, over the limit of {records.MAX_POINTS}"
            )
        return self._send_kept(
            "scan", {"slots": slots, **records.scan_fields(scan)}, records.scan_frames(scan)
        )

    def _send_kept(self, kind: str, fields: records.Header, frames: Sequence[bytes] = ()) -> int:
        run = self._open_run
        fields |= run.stamp() | {"serial": run.outbox.serial + 1}
        seq = self._sockets.send(kind, fields, frames)
        run.outbox.keep(kind, fields, frames)
        if not run.can_resend:
            run.outbox.release(run.outbox.serial)
        return seq

    def ask(self, survey: Scan, slots: int | None = None) -> asyncio.Future[Answer]:
        """Send a survey scan. Await the result for its answer; `slots` replaces the method's top N."""
        if not survey.is_survey:
            raise ProtocolError(f"scan {survey.index} is no survey scan and gets no answer: use send()")
        answer = asyncio.get_running_loop().create_future()
        seq, run = self.send(survey, slots), self._open_run
        self._pending.append(Pending(seq, run.id, run.outbox.serial, survey.index, answer))
        return answer

    def settle(self, request_id: int, outcome: Failure) -> None:
        """Report a request that will never be acquired, so that its precursor may be chosen again."""
        if outcome == "superseded" and "ms3" not in self.method:
            outcome = "expired"  # a service of the first release, whose method has no [ms3], knows no other
        self._send_kept("outcome", {"request_id": request_id, "outcome": outcome})

    def report_lost(self, scans: int) -> None:
        """Tell the service of scans that will never be sent, so that its results say that they lack them."""
        self._open_run.outbox.serial += scans

    def report_problem(self, problem: str) -> None:
        """Tell the service what is wrong on the instrument's side, for its health check. "" clears it."""
        self._problem = problem[:1024]
        self._send_heartbeat()

    def _send_heartbeat(self) -> None:
        run = self._run
        self._sockets.send("heartbeat", {"problem": self._problem or None, **(run.stamp() if run else {})})
        if run and run.is_ending:
            self._sockets.send("run_end", {"aborted": run.is_aborted} | run.stamp())

    def _repeat_start(self) -> None:
        if (run := self._run) and not run.is_ending:
            self._sockets.send("run_start", run.start | run.stamp())

    @property
    def _open_run(self) -> OpenRun:
        if not self._run or self._run.is_ending:
            raise ProtocolError("no run is open: call start_run() first")
        return self._run

    async def _call(
        self, kind: str, fields: records.Header, reply_key: tuple[str, object], run: OpenRun | None
    ) -> records.Header:
        """Repeat a message until its reply comes: a socket that is still connecting drops messages."""
        reply: asyncio.Future[records.Header] = asyncio.get_running_loop().create_future()
        self._replies[reply_key] = reply
        wait_s = REPEAT_S
        try:
            while not reply.done():
                self._sockets.send(kind, fields | run.stamp() if run else fields)
                await asyncio.wait([reply], timeout=wait_s)
                wait_s = min(1.5 * wait_s, wire.HEARTBEAT_S)
            return reply.result()
        finally:
            del self._replies[reply_key]

    def _receive(self, batch: list[list[records.Frame]]) -> None:
        for frames in batch:
            try:
                self._handle(wire.unpack(frames[0]), frames[1:])
            except ProtocolError as error:
                self.abandon(LinkError(f"the service sent what this client cannot read: {error}"))

    def _handle(self, header: records.Header, frames: list[records.Frame]) -> None:
        if header.get("sender") != self._service:
            self._repeat_start()  # a new service needs to be told of the run
        self._service = header.get("sender")
        if header.get("to") != self._sockets.sender or self._reopens_run(header):
            return
        self._heard_at = time.monotonic()
        self.failure = None
        kind = str(header.get("type"))
        reply = self._replies.get((kind, header.get("nonce") or header.get("run")))
        if reply and not reply.done():
            reply.set_result(header)
        match kind:
            case "ready" | "run_started" if "method" in header:
                self.method = header["method"]
                self.on_method(header["method"])
            case "annotation":
                self.on_annotation(records.to_annotation(header))
            case "follow_up":
                self.on_follow_up(records.to_answer(header))
            case "continuation":
                # It waits its turn behind the callbacks of its answer, which may have come in the same batch.
                asyncio.get_running_loop().call_soon(self.on_continuation, records.to_answer(header, frames))
            case "error":
                self._take_error(header)
        self._resolve_pending(kind, header, frames)
        if self._run and header.get("run") == self._run.id:
            self._follow_run(self._run, kind, header)

    def _reopens_run(self, header: records.Header) -> bool:
        """A run that a service ends because it stops, or does not know it, still needs its last scans."""
        run = self._run
        if not (run and header.get("type") == "run_ended" and header.get("run") == run.id):
            return False
        ended_by = header.get("summary", {}).get("ended_by")
        if ended_by not in (None, "shutdown") or not (run.is_ending and run.outbox.holds_any):
            return False
        self._sockets.send("run_start", run.start | run.stamp())
        return True

    def _follow_run(self, run: OpenRun, kind: str, header: records.Header) -> None:
        run.outbox.release(header.get("recorded", 0))
        if kind == "run_started":
            self._take_run_started(run, header)
        elif kind == "run_ended" and run.is_ending:
            self._run = None
        elif kind == "resend":
            self._resend(run, header)

    def _take_run_started(self, run: OpenRun, started: records.Header) -> None:
        run.can_resend = "taken" in started
        # The next service may have been started without --shadow, and may know nothing of this run.
        if started.get("method", {}).get("service", {}).get("shadow"):
            run.start["shadow"] = True

    def _resend(self, run: OpenRun, request: records.Header) -> None:
        asked = (self._service, request["round"])
        if (kept := run.outbox.to_resend(request["first"], asked, time.monotonic())) is not None:
            first = kept[0].serial if kept else run.outbox.serial + 1
            self._sockets.send("resending", run.stamp() | {"round": request["round"], "first": first})
            for message in kept:
                self._sockets.send(message.kind, message.fields, message.frames)

    def _take_error(self, header: records.Header) -> None:
        code, run = header.get("code"), header.get("run")
        starting = self._replies.get(("run_started", run))
        if code == "run_start_needed":
            if self._run and run == self._run.id:
                self._repeat_start()
        elif (
            code in ("busy", "cannot_start", "run_ended")
            and self._run
            and self._run.is_ending
            and run == self._run.id
        ):
            log.warning("the run's last scans cannot be recorded: %s", header.get("message"))
            self._run.outbox.release(self._run.outbox.serial)
        elif starting and not starting.done():
            starting.set_exception(LinkError(f"the service refused the run: {header.get('message')}"))
        elif (fault := fault_kind(str(header.get("message")))) not in self._logged_errors:
            self._logged_errors.add(fault)
            log.warning("the service skipped a message: %s", header.get("message"))

    def _progress(self, kind: str, header: records.Header, pending: Pending) -> tuple[int, int]:
        """Return how far the service has come by this message, and a survey scan's place in that count.

        Both are serials where the service can ask for scans again, and else values of `seq`.
        """
        run = self._run
        if not (run and run.can_resend and run.id == pending.run):
            return header.get("ack", 0), pending.seq
        if header.get("run") != run.id:
            return 0, pending.serial
        if kind == "error":
            is_final = header.get("code") != "run_start_needed"
            return header.get("serial", 0) if is_final else 0, pending.serial
        return header.get("taken", 0), pending.serial

    def _resolve_pending(self, kind: str, header: records.Header, frames: list[records.Frame]) -> None:
        """The service works in order, so a scan that it has passed without an answer will get none."""
        while self._pending:
            reached, place = self._progress(kind, header, self._pending[0])
            if place > reached:
                return
            pending = self._pending.popleft()
            if pending.answer.done():
                continue
            if place == reached and kind == "answer":
                pending.answer.set_result(records.to_answer(header, frames))
            else:
                cause = (
                    header.get("message")
                    if place == reached and kind == "error"
                    else "it was lost on the way"
                )
                pending.answer.set_exception(
                    LinkError(f"survey scan {pending.survey_index} got no answer: {cause}")
                )

    def abandon(self, error: LinkError) -> None:
        """Fail everything that waits on the service."""
        waiting: list[asyncio.Future[Any]] = [
            *self._replies.values(),
            *(pending.answer for pending in self._pending),
        ]
        self._pending.clear()
        for future in waiting:
            if not future.done():
                future.set_exception(error)

    async def _beat(self) -> None:
        interval_s = min(wire.HEARTBEAT_S, self.timeout_s / 4)
        while True:
            self._send_heartbeat()
            before = time.monotonic()
            await asyncio.sleep(interval_s)
            if time.monotonic() - before > 2 * interval_s:
                # This loop was held up, so the silence is no fault of the service.
                self._heard_at = time.monotonic()
            if time.monotonic() - self._heard_at > self.timeout_s:
                self.failure = SilenceError(
                    f"no reply from a service at {self._addresses.scans} for {self.timeout_s:g} s: is "
                    "`scanpilot serve` running there?"
                )
                self.abandon(self.failure)
