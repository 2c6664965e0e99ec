import asyncio

import msgpack
import pytest
import zmq
import zmq.asyncio

from scanpilot import Client


@pytest.fixture
async def client(addresses):
    async with Client(*addresses) as connected:
        yield connected


class Bare:
    """An instrument written from the protocol's page alone, with none of scanpilot's code."""

    def __init__(self, context, addresses):
        self.out, self.into, self.seq = context.socket(zmq.PUB), context.socket(zmq.SUB), 0
        self.into.subscribe(b"")
        self.out.connect(addresses[0])
        self.into.connect(addresses[1])

    def send(self, kind, *frames, **fields):
        self.seq += 1
        header = {"v": 1, "type": kind, "sender": "bare", "seq": self.seq, "run": "r1", **fields}
        self.out.send_multipart([msgpack.packb(header), *frames])

    def send_scan(self, scan, **fields):
        fields = {"index": scan.index, "rt_s": scan.rt_s, "ms_level": 1, "intensity_type": "f4", **fields}
        self.send("scan", scan.mz.tobytes(), scan.intensity.astype("<f4").tobytes(), **fields)

    async def receive_with_frames(self, kind):
        async with asyncio.timeout(20):
            while True:
                packed, *frames = await self.into.recv_multipart()
                if (header := msgpack.unpackb(packed))["type"] == kind:
                    return header, frames

    async def receive(self, kind):
        header, _ = await self.receive_with_frames(kind)
        return header

    async def greet(self):
        ready = asyncio.ensure_future(self.receive("ready"))
        while not ready.done():
            self.send("hello", nonce="n")
            await asyncio.wait([ready], timeout=0.05)
        return ready.result()

    async def end(self):
        self.send("run_end")
        return (await self.receive("run_ended"))["summary"]


@pytest.fixture
async def bare(addresses):
    context = zmq.asyncio.Context()
    instrument = Bare(context, addresses)
    await instrument.greet()
    instrument.send("run_start", name="bare")
    await instrument.receive("run_started")
    yield instrument
    context.destroy(0)
