"""A relay between an instrument and a client in memory, on a clock that the test turns."""

import asyncio
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

import numpy as np

from scanpilot.bridge.instrument import (
    Abilities,
    Acquired,
    Opened,
    Review,
)
from scanpilot.bridge.relay import Options, Relay
from scanpilot.bridge.samples import sample_requests
from scanpilot.request import Answer
from scanpilot.scan import Scan

(MS2,) = sample_requests({}).values()
ABILITIES = Abilities({"max_mz": 2000.0}, ("ms2", "ms3"), in_flight=2)
CONTROL = Options(control=True)


class OtherVendor:
    """It objects to any method with a top_n of 7."""

    name = "another vendor's instrument"

    def __init__(self):
        self.tell = None
        self.known = ABILITIES
        self.is_reachable = True
        self.failure = None
        self.placed = []
        self.queue = []

    def listen(self, tell):
        self.tell = tell

    def reconnect(self):
        return self.is_reachable

    def abilities(self):
        return self.known

    def review(self, method):
        return Review("not seven" if method["selection"]["top_n"] == 7 else "", ("mind this",))

    def place(self, request):
        if self.failure:
            raise self.failure
        self.placed.append(request.id)
        self.queue.append(request.id)
        return ["a little different"]

    def cancel(self):
        self.queue.clear()


class RecordingClient:
    failure = None

    def __init__(self):
        self.method = {"selection": {"top_n": 20}}
        self.refusal = None
        self.runs = []
        self.endings = []  # whether each run was aborted
        self.is_open = False
        self.scans = []
        self.answers = []
        self.messages = []  # outcomes and survey scans, in their order
        self.problem = ""

    async def start_run(self, name, **fields):
        if self.refusal:
            raise self.refusal
        self.runs.append((name, fields))
        self.is_open = True
        self.on_method(self.method)

    async def end_run(self, aborted):
        self.endings.append(aborted)
        self.is_open = False

    def send(self, scan):
        self.scans.append(scan)

    def ask(self, scan):
        self.send(scan)
        self.messages.append("survey")
        self.answers.append(asyncio.get_running_loop().create_future())
        return self.answers[-1]

    def settle(self, request_id, outcome):
        assert self.is_open
        self.messages.append((request_id, outcome))

    def report_lost(self, scans):
        self.messages.append((scans, "lost"))

    def report_problem(self, problem):
        self.problem = problem

    @property
    def shadows(self):
        return [fields.get("shadow", False) for _, fields in self.runs]


async def settled():
    """Give the relay the turns of the loop that an event takes. No thread or timer has a part in those."""
    for _ in range(10):
        await asyncio.sleep(0)


@asynccontextmanager
async def relaying(instrument, client, options, **clock):
    task = asyncio.create_task(Relay(instrument, client, options, **clock).run())
    await settled()
    try:
        yield
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


class Rig:
    def __init__(self):
        self.instrument = OtherVendor()
        self.client = RecordingClient()
        self.now_s = 100.0

    @asynccontextmanager
    async def running(self, options=CONTROL):
        async with relaying(self.instrument, self.client, options, clock=lambda: self.now_s):
            if not options.now:
                await self.tell(Opened("liver"))
            yield

    async def tell(self, event):
        self.instrument.tell(event)
        await settled()

    async def scan(self, ms_level=1, rt_s=1.0, injection_ms=None, **fields):
        await self.tell(Acquired(Scan(0, rt_s, ms_level, np.zeros(0), np.zeros(0), **fields), injection_ms))

    async def answer(self, *ids):
        self.client.answers[-1].set_result(
            Answer(0, 1.0, requests=[replace(MS2, id=id, expires_rt_s=6) for id in ids])
        )
        await settled()

    async def cycle(self, *ids, **fields):
        await self.scan(**fields)
        await self.answer(*ids)
