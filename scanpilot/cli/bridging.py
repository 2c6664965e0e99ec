"""The Thermo bridge as a process, and its self-check."""

import asyncio
import itertools
import logging
import threading
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from typer import Exit

from scanpilot.bridge.relay import IN_FLIGHT, Options, Relay
from scanpilot.bridge.thermo_api import Family, Instrument, create_container, load_runtime
from scanpilot.bridge.thermo_requests import ScanValues
from scanpilot.cli.signals import stop_on_signals
from scanpilot.errors import LinkError, MethodError, ScanpilotError, SilenceError
from scanpilot.stream import sockets
from scanpilot.stream.client import Client

log = logging.getLogger("scanpilot")

SILENCE_S = 3.0


class Link(NamedTuple):
    scans: str
    answers: str
    key: Path | None
    service_key: Path | None

    def client(self) -> Client:
        return Client(self.scans, self.answers, SILENCE_S, self.key, self.service_key)


def _settings(pairs: list[str]) -> dict[str, str]:
    if not all("=" in pair for pair in pairs):
        raise MethodError("write each --set as NAME=VALUE")
    return {name.strip(): value.strip() for name, _, value in (pair.partition("=") for pair in pairs)}


def self_check(family: Family, folder: Path | None, settings: list[str], link: Link) -> None:
    failed = False

    def tell(what: str, error: Exception | None = None) -> None:
        nonlocal failed
        failed |= error is not None
        print(f"MISSING  {what}: {error}" if error else f"ok       {what}")

    async def greet() -> None:
        async with link.client():
            pass

    step = "pythonnet and .NET"
    try:
        load_runtime()
        tell(step)
        step = "Thermo's assemblies"
        container = create_container(family, folder)
        tell(step)
        step = "the instrument"
        with closing(Instrument(container)) as instrument:
            if not instrument.is_connected:
                raise LinkError(f"Tune is not connected to {instrument.name}")
            tell(f"{step}, {instrument.name}")
            step = "scan parameters, needed only for --control"
            if not (possible := instrument.parameters()):
                raise LinkError("none is listed; placing scans needs Thermo's licence")
            tell(f"{step}: {ScanValues(family, possible, _settings(settings)).limits()}")
    except Exception as error:
        tell(step, error)
    try:
        sockets.run(greet())
        tell("the scanpilot service")
    except ScanpilotError as error:
        tell("the scanpilot service", error)
    raise Exit(int(failed))


async def _relay(instrument: Instrument, link: Link, options: Options, now: bool) -> None:
    for attempt in itertools.count():
        try:
            async with link.client() as client:
                log.info(
                    "attached to %s; %s",
                    instrument.name,
                    "waiting for scans" if now else "waiting for an acquisition to open",
                )
                await Relay(instrument, client, options).run(now)
        except SilenceError as error:
            if not attempt:
                log.warning("%s; waiting for it", error)


def run_bridge(
    family: Family,
    folder: Path | None,
    settings: list[str],
    link: Link,
    control: bool,
    now: bool,
    in_flight: int | None,
) -> None:
    options, stop = (
        Options(family, control, _settings(settings), in_flight or IN_FLIGHT[family]),
        threading.Event(),
    )
    link.client()  # bad key files are refused before the instrument is touched

    async def main(instrument: Instrument) -> None:
        relay = asyncio.create_task(_relay(instrument, link, options, now))
        relay.add_done_callback(lambda _: stop.set())
        stop_on_signals(stop)
        await asyncio.to_thread(stop.wait)
        relay.cancel()
        with suppress(asyncio.CancelledError):
            await relay

    with closing(Instrument(create_container(family, folder))) as instrument:
        if control and (possible := instrument.parameters()):
            ScanValues(family, possible, options.settings)
        sockets.run(main(instrument))
