"""The instrument's end of the links. They use blocking sockets: asyncio's timers are too coarse."""

import time
from typing import Any

import zmq

from scanpilot.errors import LinkError
from scanpilot.formats import records
from scanpilot.stream.health.metrics import Times
from scanpilot.stream.protocol import wire
from scanpilot.stream.sockets import HIGH_WATER_MARK, Addresses

# This last part of the wait for a scan is a busy wait.
SPIN_S = 0.0003
REPLY_S = 30.0
# ZeroMQ's poller counts in whole milliseconds.
POLL_STEP_S = 0.001
# A scan's later messages are timed until this many more scans have left.
REMEMBERED_SCANS = 10_000


class Peer:
    """One link, and the times from when its scans were due until their replies."""

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", addresses: Addresses, run: str) -> None:
        self.outbound = context.socket(zmq.PUB)
        self.inbound = context.socket(zmq.SUB)
        self.outbound.hwm = self.inbound.hwm = HIGH_WATER_MARK
        self.inbound.subscribe(b"")
        self.outbound.connect(addresses.scans)
        self.inbound.connect(addresses.answers)
        self.answers, self.whole_answers, self.searches, self.triggers = Times(), Times(), Times(), Times()
        self.first_ms = 0.0
        self.awaited: set[int] = set()  # the indices of the scans that are still owed an answer
        self._due: dict[int, float] = {}
        self._run = run
        self._seq = 0

    def message(self, kind: str, fields: records.Header) -> bytes:
        self._seq += 1
        return wire.pack(
            {
                "v": wire.VERSION,
                "type": kind,
                "sender": self._run,
                "seq": self._seq,
                "run": self._run,
                **fields,
            }
        )

    def send(self, frames: list[bytes], index: int, due: float, is_awaited: bool) -> None:
        self._due[index] = due
        if len(self._due) > REMEMBERED_SCANS:
            del self._due[next(iter(self._due))]
        if is_awaited:
            self.awaited.add(index)
        self.outbound.send_multipart(frames)

    def _time(self, header: records.Header, index: int, elapsed_ms: float) -> None:
        kind = header["type"]
        if kind in ("answer", "scan") and index in self.awaited:
            self.awaited.remove(index)
            self.answers.add(elapsed_ms)
            self.first_ms = self.first_ms or elapsed_ms
        if kind in ("answer", "continuation") and not header.get("is_continued"):
            self.whole_answers.add(elapsed_ms)
        elif kind == "follow_up":
            self.triggers.add(elapsed_ms)
        elif kind == "annotation" and header["source"] in ("search", "identify"):
            self.searches.add(elapsed_ms)

    def receive(self) -> records.Header:
        header = wire.unpack(self.inbound.recv_multipart()[0])
        index: Any = header.get("survey_index", header.get("index", header.get("scan_index")))
        if due := self._due.get(index):
            self._time(header, index, 1e3 * (time.perf_counter() - due))
        return header

    def call(self, kind: str, fields: records.Header, reply: str) -> records.Header:
        deadline = time.monotonic() + REPLY_S
        while time.monotonic() < deadline:
            self.outbound.send(self.message(kind, fields))
            while self.inbound.poll(100) and time.monotonic() < deadline:
                if (header := self.receive())["type"] == reply:
                    return header
        raise LinkError(f"no reply to {kind} in {REPLY_S:g} s")


class Links:
    """The links to the service and to the echo, listened to together."""

    def __init__(self, service: Peer, echo: Peer) -> None:
        self.service = service
        self.echo = echo
        self._peers = {peer.inbound: peer for peer in (service, echo)}
        self._poller = zmq.Poller()
        for socket in self._peers:
            self._poller.register(socket, zmq.POLLIN)

    def awaited(self) -> set[int]:
        """Return the indices of the survey scans that have had no reply yet."""
        return self.service.awaited | self.echo.awaited

    def _receive(self, timeout_ms: int) -> None:
        for socket, _ in self._poller.poll(timeout_ms):
            self._peers[socket].receive()

    def listen_until(self, due: float) -> None:
        while (left_s := due - time.perf_counter()) > 0:
            sleep_s = left_s - SPIN_S
            if 0 < sleep_s < POLL_STEP_S and not self.awaited():
                time.sleep(sleep_s)
            self._receive(max(int(sleep_s / POLL_STEP_S), 0))
        self._receive(0)
