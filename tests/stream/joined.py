"""The service's side of the protocol with no socket, joined in memory to plain instruments."""

from types import SimpleNamespace

import msgpack

from scanpilot.analyzers.identifiability import shipped_model
from scanpilot.formats import records
from scanpilot.journal.folders import folders_under
from scanpilot.method import Method
from scanpilot.selection.priorities.lists.targets import TargetLists
from scanpilot.stream.health.awake import AwakeClock
from scanpilot.stream.health.monitoring import Sources
from scanpilot.stream.health.outliers import Outliers
from scanpilot.stream.protocol import wire
from scanpilot.stream.service.dispatcher import Dispatcher, Senders
from scanpilot.stream.service.plan import Plan, Plans
from scanpilot.stream.service.runs import Runs, Storage
from scanpilot.stream.service.server import Service

TOPN = Method().changed(selection={"strategy": "topn"})


class Joined(Service):
    """As `serve` does, it goes on from what its folder holds."""

    def __init__(self, root, method=TOPN, annotator=None, lists=None, storage=None, plans=None):
        self.time_s, self.sent = 0.0, []
        self.on_sent = lambda kind, fields, frames: None
        self.clock = AwakeClock(lambda: self.time_s)
        senders = Senders(self._hear)
        self.plans = plans = plans or Plans(
            Plan(method, lists or TargetLists(), shipped_model(), annotator, 1.0)
        )
        self.runs = Runs(plans, storage or Storage(folders_under(root)), senders.send, self.clock.now_s)
        self.dispatcher = Dispatcher(self.runs, senders, self.clock)
        self.runs.go_on_from(root)

    def _hear(self, kind, fields, frames):
        self.sent.append(msgpack.unpackb(wire.pack({"type": kind, **fields})))
        self.last_frames = frames
        self.on_sent(kind, fields, frames)

    def deliver(self, *frames):
        """Return the replies to one message."""
        return self.deliver_together([list(frames)])

    def deliver_together(self, batch):
        before = len(self.sent)
        self.dispatcher.receive(batch)
        return self.sent[before:]

    def wait(self, seconds):
        for _ in range(seconds):
            self.time_s += 1
            self.dispatcher.beat()

    async def closed_journals(self):
        await self.runs.wait_until_closed()

    def monitored(self, disk=None):
        return Sources(self, disk or SimpleNamespace(problem=""), Outliers())


class Sender:
    def __init__(self, service, name="first", run="r1"):
        self.service, self.name, self.run, self.seq = service, name, run, 0

    def message(self, kind, *frames, **fields):
        self.seq += 1
        header = {"v": 1, "type": kind, "sender": self.name, "seq": self.seq, "run": self.run, **fields}
        return [wire.pack(header), *frames]

    def scan_message(self, scan, **fields):
        return self.message("scan", *records.scan_frames(scan), **records.scan_fields(scan) | fields)

    def send(self, kind, *frames, **fields):
        return self.service.deliver(*self.message(kind, *frames, **fields))

    def start(self, **fields):
        return self.send("run_start", **{"name": self.name, "deadline": False, **fields})[0]

    def scan(self, scan, **fields):
        return self.service.deliver(*self.scan_message(scan, **fields))

    def ask(self, scan, **fields):
        return self.scan(scan, **fields)[0]

    async def end(self):
        self.send("run_end")
        await self.service.closed_journals()
        return self.send("run_end")[0]["summary"]
