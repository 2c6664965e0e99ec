import asyncio

from scanpilot import Client
from scanpilot.stream.keys import make_keys, service_keys


class LoopWithoutReaders(asyncio.SelectorEventLoop):
    """Like the Proactor loop that Windows makes by default, it cannot watch a socket."""

    def add_reader(self, *_):
        raise NotImplementedError


async def test_a_key_is_admitted_where_the_usual_loop_cannot_watch_sockets(
    start_service, tmp_path, monkeypatch
):
    monkeypatch.setattr(asyncio, "new_event_loop", LoopWithoutReaders)
    service_public, service_secret = make_keys(tmp_path, "service")
    client_public, client_secret = make_keys(tmp_path, "instrument")
    addresses = await start_service(keys=service_keys(service_secret, [client_public]))
    async with Client(*addresses, key=client_secret, service_key=service_public) as client:
        assert (await client.start_run())["run"]
