import asyncio

import pytest
import zmq

from scanpilot import Client
from scanpilot.stream import sockets
from tests.builders import one_peptide


async def test_frames_beyond_the_limit_are_refused_and_never_copied(bare, monkeypatch):
    sizes, receive = [], sockets.Sockets._receive_frames

    def measured(self):
        frames = receive(self)
        sizes.append(sum(map(len, frames)))
        return frames

    monkeypatch.setattr(sockets.Sockets, "_receive_frames", measured)
    arrays = [values.tobytes() for values in (one_peptide().mz, one_peptide().intensity)]
    bare.send("scan", *arrays, *[bytes(10**6)] * 40, index=0, rt_s=0, ms_level=1)
    assert "limit of 8" in (await bare.receive("error"))["message"]
    bare.send("scan", *arrays, b"of a later version", index=1, rt_s=0, ms_level=1)
    assert (await bare.receive("answer"))["requests"]
    assert max(sizes) < 10**5


@pytest.mark.parametrize(("size", "is_kept_alive"), [(8192, False), (8193, True)])
def test_only_a_frame_too_large_for_zeromqs_shared_buffer_is_left_in_its_memory(size, is_kept_alive):
    frame = zmq.Frame(bytes(size))
    contents = sockets._contents(frame)
    assert (len(contents), contents.readonly, contents.obj is frame) == (size, False, is_kept_alive)


class Cable:
    """Carries one port's connections on loopback. Once cut, the old ones stay open and carry nothing."""

    def __init__(self, address):
        self._port, self._era, self._writers = int(address.rpartition(":")[2]), 0, []

    async def plug_in(self):
        self._server = await asyncio.start_server(self._connect, "127.0.0.1", 0)
        return f"tcp://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"

    async def _connect(self, reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._port)
        self._writers += [writer, far_writer]
        await asyncio.gather(
            self._carry(reader, far_writer), self._carry(far_reader, writer), return_exceptions=True
        )

    async def _carry(self, reader, writer):
        era = self._era
        while (data := await reader.read(2**16)) and era == self._era:
            writer.write(data)

    def cut(self):
        self._era += 1

    def close(self):
        self._server.close()
        for writer in self._writers:
            writer.close()


@pytest.mark.slow
async def test_a_client_hears_again_after_its_connection_died_unannounced(addresses, monkeypatch):
    monkeypatch.setattr(sockets, "PING_MS", 100)
    monkeypatch.setattr(sockets, "DEAD_PEER_MS", 1000)
    cable = Cable(addresses.answers)
    async with Client(addresses.scans, await cable.plug_in()) as client:
        await client.start_run()
        cable.cut()
        await client.sync()
        assert (await client.ask(one_peptide())).requests
    cable.close()
