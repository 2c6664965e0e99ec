"""Running the virtual instrument against a service."""

import time
from collections.abc import Callable
from typing import Any

from scanpilot.request import Annotation, Answer
from scanpilot.simulator.replay import wait_until
from scanpilot.simulator.session import Session
from scanpilot.simulator.virtual.instrument import VirtualInstrument


class Overheard:
    """What the live analyzers said, as far as the scoring needs it."""

    def __init__(self) -> None:
        self.called_charges: dict[int | None, list[int]] = {}
        self.proteins: set[str] = set()

    def take(self, annotation: Annotation) -> None:
        # A zoom scan's verdict comes after the fragments' and replaces it, as it is the surer.
        if annotation.source in ("cid", "etd", "zoom") and annotation.charges:
            self.called_charges[annotation.request_id] = annotation.charges
        if annotation.source == "identify" and annotation.accepted:
            self.proteins.add(annotation.protein)


def _may_follow_up(method: dict[str, Any]) -> bool:
    has_plugin = ":" in method.get("selection", {}).get("strategy", "")
    return has_plugin or bool(method.get("triggers")) or method.get("ms3", {}).get("trigger", "off") != "off"


async def simulate(
    instrument: VirtualInstrument,
    duration_s: float,
    session: Session,
    *,
    speed: float | None,
    on_time: Callable[[float], None],
) -> Overheard:
    """Acquire for `duration_s` at `speed` times real time, or with None in virtual time.

    Either way, the real time that each answer takes is added to the run.
    """
    client, overheard = session.client, Overheard()
    started = time.monotonic()
    sent_at = time.perf_counter()

    def take_follow_up(answer: Answer) -> None:
        instrument.submit_follow_up(answer, time.perf_counter() - sent_at)
        session.file_answer(answer)

    client.on_annotation = overheard.take
    client.on_follow_up = take_follow_up
    expects_follow_ups = _may_follow_up(client.method)
    start_s = instrument.rt_s
    while instrument.rt_s < start_s + duration_s:
        scan = instrument.acquire()
        for failure in instrument.take_failures():
            client.settle(*failure)
        if speed is not None:
            await wait_until(started + (instrument.rt_s - start_s) / speed, session)
        elif scan.is_survey:
            # A real survey scan takes long enough for the service to catch up on the scans before it.
            await client.sync()
        sent_at = time.perf_counter()
        if scan.is_survey:
            answer = await session.ask(scan)
            instrument.submit(answer.requests, time.perf_counter() - sent_at)
            session.file_answers()
            on_time(instrument.rt_s - start_s)
        else:
            await session.send(scan)
            if speed is None and expects_follow_ups and scan.ms_level == 2:
                await client.sync()
    await client.sync()
    for failure in instrument.take_failures(run_is_over=True):
        client.settle(*failure)
    return overheard
