"""The service's side of the protocol: messages in, messages out. It owns no socket."""

import logging
import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

from scanpilot._version import __version__
from scanpilot.formats import records
from scanpilot.method import Method
from scanpilot.scan import Scan
from scanpilot.stream import wire
from scanpilot.stream.awake import AwakeClock
from scanpilot.stream.live_run import MAX_LOGGED, LiveRun
from scanpilot.stream.messages import Message, decode, superseded_surveys
from scanpilot.stream.runs import SILENCE_S, RefusedError, Runs, own_counts
from scanpilot.stream.stated import stated_method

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
    def __init__(self, method: Method, runs: Runs, senders: Senders, clock: AwakeClock) -> None:
        self._method_values = stated_method(method)
        self._runs = runs
        self._senders = senders
        self._send = senders.send
        self._clock = clock
        self._counts: Counter[str] = Counter()  # of what belongs to no run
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
        run, silent_s = self._runs.current, self._runs.silent_s()
        self._send("heartbeat", run.sender if run else None, {"run": run.start.run if run else None})
        is_silent = bool(run and run.sender and silent_s > SILENCE_S)
        if run:
            run.beat(silent_s, self.instrument_problem)
            if is_silent and not self._was_silent:
                run.report(
                    "silences", f"nothing heard from the instrument for {SILENCE_S:g} s; the run stays open"
                )
        self._was_silent = is_silent

    def receive(self, batch: list[list[records.Frame]]) -> None:
        received_at = time.perf_counter()
        messages = [decode(frames) for frames in batch]
        # Of the survey scans that have piled up in one channel, only the newest is worth analysing.
        superseded = superseded_surveys(messages) if len(messages) > 1 else set()
        for position, message in enumerate(messages):
            try:
                if message.envelope is None or self._is_in_sequence(message.envelope):
                    self._handle(message, received_at, position in superseded)
            except Exception:
                log.exception("a message could not be handled; the service goes on")

    def _report(self, count_name: str, message: str, amount: int = 1) -> None:
        if self._runs.current:
            return self._runs.current.report(count_name, message, amount)
        self._counts[count_name] += amount
        if self._counts[count_name] <= MAX_LOGGED:
            log.warning("%s", message)

    def _run_of(self, sender: str) -> LiveRun | None:
        run = self._runs.current
        return run if run and run.sender == sender else None

    def _is_in_sequence(self, envelope: wire.Envelope) -> bool:
        """Count the gap before a message, and tell whether it is new."""
        last, seq = self._senders.hear(envelope), envelope.seq
        if run := self._run_of(envelope.sender):
            run.heard_at_s = self._clock.now_s()
            if seq > last + 1:
                run.report("lost", f"messages {last + 1} to {seq - 1} never arrived", seq - last - 1)
            elif seq <= last:
                run.report("duplicates", f"message {seq} came again, or out of order, and was skipped")
        return seq > last

    def _handle(self, message: Message, received_at: float, superseded: bool) -> None:
        sender = message.sender
        if message.fault or sender is None:
            self._report("malformed", f"a malformed message was skipped: {message.fault}")
            # One that names no sender most likely came from whoever was heard last.
            return self._send(
                "error", sender or self._senders.latest, {"code": "malformed", "message": message.fault}
            )
        if message.scan:
            body = cast(wire.ScanBody, message.body)
            if run := self._admit(body, sender):
                self._take_scan(run, body, message.scan, received_at, superseded)
            return
        match message.body:
            case wire.Hello(nonce=nonce):
                if run := self._run_of(sender):
                    run.catch_up()
                self._send(
                    "ready", sender, {"nonce": nonce, "scanpilot": __version__, "method": self._method_values}
                )
            case wire.Heartbeat(problem=problem):
                self._take_heartbeat(sender, problem)
            case wire.RunEnd(run=run_id):
                self._runs.acknowledge_end(run_id, sender)
            case wire.RunStart() as start:
                if run := self._admit(start, sender):
                    run.publish(
                        "run_started", {"method": stated_method(run.method, run.start.kinds is not None)}
                    )
            case wire.Settled() as settled:
                if run := self._admit(settled, sender):
                    run.settle(settled.request_id, settled.outcome)
                    self._ask_for_run_start(run)

    def _take_heartbeat(self, sender: str, problem: str) -> None:
        if problem:
            self._problem = Problem(sender, problem, self._clock.now_s())
        elif self._problem and self._problem.sender == sender:
            self._problem = None
        if not self._run_of(sender):
            self._send("heartbeat", sender, {})

    def _admit(self, body: wire.OfRun, sender: str) -> LiveRun | None:
        """Return the run that a message belongs to, or tell its sender why it has none."""
        try:
            return self._runs.admit(body, sender)
        except RefusedError as refusal:
            if refusal.code == "cannot_start":
                self._report("faults", f"a run could not start: {refusal}")
            self._send("error", sender, {"run": body.run, "code": refusal.code, "message": str(refusal)})
            return None

    def _take_scan(
        self, run: LiveRun, body: wire.ScanBody, scan: Scan, received_at: float, superseded: bool
    ) -> None:
        if scan.is_survey:
            run.answer(scan, body.slots, received_at, superseded)
        else:
            run.observe(scan)
        if body.analyzer and not scan.analyzer:
            run.warn(f"the analyzer '{body.analyzer}' is unknown, and counts as not stated", "analyzer")
        self._ask_for_run_start(run)

    def _ask_for_run_start(self, run: LiveRun) -> None:
        if not run.is_announced:
            run.publish("error", {"code": "run_start_needed", "message": wire.RUN_START_NEEDED})
