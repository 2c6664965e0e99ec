"""Attaching a Thermo instrument to the service, and checking beforehand that it can be done."""

import asyncio
import itertools
import logging
import threading
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from typing import Any, Literal, NamedTuple

from scanpilot.bridge.instrument import Instrument, NotReadyError
from scanpilot.bridge.link import Link
from scanpilot.bridge.relay import Options, Relay
from scanpilot.bridge.samples import sample_requests
from scanpilot.bridge.thermo.assemblies import load_runtime, version_advice
from scanpilot.bridge.thermo.instrument import (
    PARAMETERS_S,
    SEARCH_REMEDY,
    SEARCH_RULE,
    Setup,
    ThermoInstrument,
)
from scanpilot.errors import ScanpilotError, SilenceError
from scanpilot.stream import sockets

log = logging.getLogger("scanpilot")


class Finding(NamedTuple):
    """One row of the self-check."""

    status: Literal["ok", "warning", "missing"]
    subject: str
    detail: str = ""
    values: Mapping[str, Any] = {}


def check_bridge(setup: Setup, link: Link) -> Iterator[Finding]:
    """Yield each finding as it is made. No scan is placed or cancelled, and no run is started."""
    yield from _check_instrument(setup)
    if not setup.search_is_licensed:
        detail = f"{SEARCH_RULE}, so with search.fasta the bridge only listens; {SEARCH_REMEDY}"
        yield Finding("warning", "live search", detail)
    try:
        sockets.run(_greet(link))
        yield Finding("ok", "the scanpilot service")
    except ScanpilotError as error:
        yield Finding("missing", "the scanpilot service", str(error))


def _check_instrument(setup: Setup) -> Iterator[Finding]:
    """Each step needs the one before it."""
    subject = "pythonnet and .NET"
    try:
        load_runtime()
        yield Finding("ok", subject)

        subject = "Thermo's assemblies"
        if advice := version_advice(setup.family, setup.folder):
            yield Finding("warning", subject, advice)
        with closing(ThermoInstrument(setup)) as instrument:
            instrument.load()
            yield Finding("ok", subject)

            subject = "the instrument"
            instrument.connect()
            yield Finding("ok", f"{subject}, {instrument.name}")

            subject = "scan parameters, needed only for --control"
            values = instrument.await_scan_values(PARAMETERS_S)
            abilities = values.abilities()
            yield Finding("ok", subject, values={"kinds": list(abilities.kinds), **abilities.limits})

            subject = "a sample request, which is not sent"
            (request,) = sample_requests({}).values()
            scan = values.of(request)
            yield Finding("ok", subject, values=dict(sorted(scan.values.items())))
            for difference in scan.differences:
                yield Finding("warning", subject, difference)
    except Exception as error:
        yield Finding("missing", subject, str(error))


async def _greet(link: Link) -> None:
    async with link.client():
        pass


@contextmanager
def connected(setup: Setup, control: bool) -> Iterator[Instrument]:
    """Wait for the instrument, and let go of it at the end."""
    if advice := version_advice(setup.family, setup.folder):
        log.warning("%s", advice)
    with closing(ThermoInstrument(setup)) as instrument:
        log.info("waiting for the instrument")
        instrument.connect()
        if control:
            try:
                instrument.await_scan_values(PARAMETERS_S)  # refuses a bad setting before a sample is spent
            except NotReadyError as error:
                log.warning("%s; while that lasts, the bridge only listens", error)
        yield instrument


def relay_until(stop: threading.Event, instrument: Instrument, link: Link, options: Options) -> None:
    """Relay any vendor's instrument, run after run."""

    async def main() -> None:
        relay = asyncio.create_task(_relay(instrument, link, options))
        relay.add_done_callback(lambda _: stop.set())
        await asyncio.to_thread(stop.wait)
        relay.cancel()
        with suppress(asyncio.CancelledError):
            await relay

    sockets.run(main())


async def _relay(instrument: Instrument, link: Link, options: Options) -> None:
    for attempt in itertools.count():
        try:
            async with link.client() as client:
                await Relay(instrument, client, options).run()
        except SilenceError as error:
            if not attempt:
                log.warning("%s; waiting for it", error)
