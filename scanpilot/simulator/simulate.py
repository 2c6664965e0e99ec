"""Running the virtual instrument against a service."""

import time
from collections.abc import Callable
from pathlib import Path

from scanpilot.formats.output import open_table
from scanpilot.formats.results import TRUTH
from scanpilot.request import Annotation
from scanpilot.simulator.instrument import VirtualInstrument
from scanpilot.simulator.replay import wait_until
from scanpilot.simulator.scoring import Judgement, judge, score
from scanpilot.simulator.session import Session


async def simulate(
    instrument: VirtualInstrument,
    duration_s: float,
    session: Session,
    speed: float | None,
    folder: Path,
    on_time: Callable[[float], None],
) -> None:
    """Acquire for `duration_s` at `speed` times real time, or with None in virtual time.

    Either way, the real time that each answer takes is added to the run.
    """
    started, client = time.monotonic(), session.client
    called_charges: dict[int | None, list[int]] = {}
    identified: set[str] = set()

    def note(annotation: Annotation) -> None:
        # A zoom scan's verdict comes after the fragments' and replaces it, as it is the surer.
        if annotation.source in ("cid", "etd", "zoom") and annotation.charges:
            called_charges[annotation.request_id] = annotation.charges
        if annotation.accepted:
            identified.add(annotation.protein)

    client.on_annotation = note
    while instrument.rt_s < duration_s:
        scan = instrument.acquire()
        for failure in instrument.take_failures():
            client.settle(*failure)
        if speed is not None:
            await wait_until(started + instrument.rt_s / speed, session)
        if scan.is_survey:
            if speed is None:
                # A real survey scan takes long enough for the service to catch up on the scans before it.
                await client.sync()
            asked_at = time.perf_counter()
            answer = await session.ask(scan)
            instrument.submit(answer.requests, time.perf_counter() - asked_at)
            session.file_answers()
            on_time(instrument.rt_s)
        else:
            await session.send(scan)
    for failure in instrument.take_failures(run_is_over=True):
        client.settle(*failure)
    await client.sync()
    judgements = [
        judge(instrument.sample, isolation, called_charges.get(isolation.request.id, ()))
        for isolation in instrument.isolations
    ]
    with open_table(folder / TRUTH, Judgement._fields) as table:
        table.add(judgements)
    session.summary["truth"] = score(instrument.sample, judgements) | (
        {"proteins_identified_live": len(identified)} if identified else {}
    )
