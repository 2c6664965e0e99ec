"""The service's side of the protocol: messages in, messages out. It owns no socket."""

import logging
import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

from scanpilot._version import __version__
from scanpilot.formats import records
from scanpilot.stream.health.awake import AwakeClock
from scanpilot.stream.health.fault_limit import FaultLimit
from scanpilot.stream.protocol import wire
from scanpilot.stream.protocol.messages import Message, decode, superseded_surveys
from scanpilot.stream.protocol.stated import stated_method
from scanpilot.stream.service.live_run import LiveRun
from scanpilot.stream.service.runs import SILENCE_S, RefusedError, Runs, own_counts

log = logging.getLogger(__name__)

REMEMBERED_SENDERS = 64


class Problem(NamedTuple):
    """What an instrument's side last said was wrong with it."""

    sender: str
    text: str
    heard_at_s: float


class Senders:
    """The last `seq` of each sender, the latest heard last. `send` publishes a message with its `ack`."""

    def __init__(self, publish: Callable[[str, records.Header, Sequence[bytes]], object]) -> None:
        self._publish = publish
        self._last_seq: OrderedDict[str, int] = OrderedDict()

    @property
    def latest(self) -> str | None:
        return next(reversed(self._last_seq), None)

    def hear(self, envelope: wire.Envelope) -> int:
        """Return the sender's last `seq` before this message."""
        last = self._last_seq.pop(envelope.sender, envelope.seq - 1)
        self._last_seq[envelope.sender] = max(envelope.seq, last)
        if len(self._last_seq) > REMEMBERED_SENDERS:
            self._last_seq.popitem(last=False)
        return last

    def send(self, kind: str, to: str | None, fields: records.Header, frames: Sequence[bytes] = ()) -> None:
        self._publish(kind, {"to": to, "ack": self._last_seq.get(to or ""), **fields}, frames)


class Dispatcher:
    def __init__(self, runs: Runs, senders: Senders, clock: AwakeClock) -> None:
        self._runs = runs
        self._senders = senders
        self._send = senders.send
        self._clock = clock
        self._counts: Counter[str] = Counter()  # of what belongs to no run
        self._fault_limit = FaultLimit()
        self._problem: Problem | None = None
        self._was_silent = False

    @property
    def instrument_problem(self) -> str:
        problem = self._problem
        return problem.text if problem and self._clock.now_s() - problem.heard_at_s < SILENCE_S else ""

    def counts(self) -> Counter[str]:
        """Return the totals of all runs so far. Another thread may call this."""
        run = self._runs.current
        totals = Counter(dict(self._counts)) + Counter(dict(self._runs.ended_counts))
        return totals + own_counts(run) if run else totals

    def beat(self) -> None:
        """Call this once in each heartbeat's time."""
        self._clock.beat()
        self._runs.close_if_abandoned()
        run, silent_s = self._runs.current, self._runs.silent_s()
        is_silent = bool(run and run.sender and silent_s > SILENCE_S)
        if run:
            run.beat(silent_s, self.instrument_problem)
            if is_silent and not self._was_silent:
                run.report(
                    "silences", f"nothing heard from the instrument for {SILENCE_S:g} s; the run stays open"
                )
        else:
            self._send("heartbeat", None, {})
        self._was_silent = is_silent

    def receive(self, batch: list[list[records.Frame]]) -> None:
        if self._runs.is_stopping:
            return  # a scan would resume its run; the instrument keeps it for the next service
        received_at = time.perf_counter()
        messages = [decode(frames) for frames in batch]
        # Of the survey scans that have piled up in one channel, only the newest is analysed.
        superseded = superseded_surveys(messages) if len(messages) > 1 else set()
        for position, message in enumerate(messages):
            try:
                if self._is_in_sequence(message):
                    self._handle(message, received_at, position in superseded)
            except RefusedError as refusal:
                if refusal.code == "cannot_start":
                    self._report("faults", f"a run could not start: {refusal}")
                self._refuse(message, refusal.code, str(refusal))
            except Exception as error:
                cause = f"a message could not be handled: {type(error).__name__}: {error}"
                log.debug("%s", cause, exc_info=True)
                self._report("faults", f"{cause}; the service goes on")
                self._refuse(
                    message, "cannot_start" if isinstance(message.body, wire.RunStart) else "fault", cause
                )

    def _report(self, count_name: str, message: str, amount: int = 1) -> None:
        if self._runs.current:
            return self._runs.current.report(count_name, message, amount)
        self._counts[count_name] += amount
        if text := self._fault_limit.to_log(count_name, message):
            log.warning("%s", text)

    def _refuse(self, message: Message, code: str, cause: str) -> None:
        fields = {"run": message.run, "serial": message.serial, "code": code, "message": cause}
        # One that names no sender most likely came from whoever was heard last.
        self._send("error", message.sender or self._senders.latest, fields)

    def _run_of(self, sender: str) -> LiveRun | None:
        run = self._runs.current
        return run if run and run.sender == sender else None

    def _is_in_sequence(self, message: Message) -> bool:
        """Count the gap before a message, and tell whether it is new."""
        if not (envelope := message.envelope):
            return True
        last, seq = self._senders.hear(envelope), envelope.seq
        if run := self._run_of(envelope.sender):
            run.heard_at_s = self._clock.now_s()
            if message.serial is not None:
                return seq > last  # what it lacks is asked for again
            if seq > last + 1:
                run.report("lost", f"messages {last + 1} to {seq - 1} never arrived", seq - last - 1)
            elif seq <= last:
                run.report("duplicates", f"message {seq} came again, or out of order, and was skipped")
        return seq > last

    def _handle(self, message: Message, received_at: float, superseded: bool) -> None:
        sender = message.sender
        if message.fault or sender is None:
            return self._skip(message)
        if message.scan or isinstance(message.body, wire.Settled):
            return self._take_record(message, sender, received_at, superseded)
        match message.body:
            case wire.Hello(nonce=nonce) if self._has_all(message, received_at):
                if run := self._run_of(sender):
                    run.catch_up()
                method = stated_method(run.method if run else self._runs.usual_method)
                self._send("ready", sender, {"nonce": nonce, "scanpilot": __version__, "method": method})
            case wire.Heartbeat(problem=problem):
                self._has_all(message, received_at)
                self._take_heartbeat(sender, problem)
            case wire.RunEnd() as end:
                self._runs.readmit(end, sender, message.serial)
                if self._has_all(message, received_at):
                    self._runs.acknowledge_end(end.run, sender, end.aborted)
            case wire.RunStart() as start:
                run = self._runs.admit(start, sender)
                self._has_all(message, received_at)
                run.publish("run_started", {"method": stated_method(run.method, start.kinds is not None)})
            case wire.Resending() as resending if run := self._run_named_in(message):
                run.take_resending(resending, message.serial or 0)
                run.inbox.note_transit(message.offset_s(received_at))

    def _run_named_in(self, message: Message) -> LiveRun | None:
        run = self._run_of(message.sender or "")
        return run if run and run.start.run == message.run else None

    def _has_all(self, message: Message, received_at: float) -> bool:
        """Tell whether all that its run sent before a message has come. If not, the rest is asked for."""
        if message.serial is None or not (run := self._run_named_in(message)):
            return True
        run.inbox.note_transit(message.offset_s(received_at))
        return run.inbox.has_all(message.serial)

    def _skip(self, message: Message) -> None:
        run = self._run_named_in(message)
        is_record = message.envelope and message.envelope.type in ("scan", "outcome")
        if run and is_record and message.serial is not None and not run.inbox.takes(message.serial):
            return
        self._report("malformed", f"a malformed message was skipped: {message.fault}")
        self._refuse(message, "malformed", message.fault)

    def _take_heartbeat(self, sender: str, problem: str) -> None:
        if problem:
            self._problem = Problem(sender, problem, self._clock.now_s())
        elif self._problem and self._problem.sender == sender:
            self._problem = None
        if not self._run_of(sender):
            self._send("heartbeat", sender, {})

    def _take_record(self, message: Message, sender: str, received_at: float, superseded: bool) -> None:
        """Take a scan or an outcome."""
        body, serial = cast(wire.OfRun, message.body), message.serial
        run, is_stale = self._runs.admit(body, sender, can_resend=serial is not None), False
        if serial is not None:
            if not run.inbox.takes(serial):
                return
            is_stale = run.is_stale(message.offset_s(received_at))
        with run.recording(serial):
            if isinstance(body, wire.Settled):
                run.settle(body.request_id, body.outcome)
            elif scan := message.scan:
                header = cast(wire.ScanBody, body)
                if scan.is_survey:
                    run.answer(scan, header.slots, received_at, superseded or is_stale)
                else:
                    run.observe(scan, is_stale)
                if header.analyzer and not scan.analyzer:
                    run.warn(
                        f"the analyzer '{header.analyzer}' is unknown, and counts as not stated", "analyzer"
                    )
        if message.scan and message.scan.is_survey:
            run.write_soon()
        if not run.is_announced:
            run.publish("error", {"code": "run_start_needed", "message": wire.RUN_START_NEEDED})
