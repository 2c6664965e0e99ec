"""Running the virtual instrument against a service."""

import time
from collections.abc import Callable
from pathlib import Path

from scanpilot.formats.output import open_table
from scanpilot.formats.results import TRUTH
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
    while instrument.rt_s < duration_s:
        scan = instrument.acquire()
        for failure in instrument.take_failures():
            client.settle(*failure)
        if speed is not None:
            await wait_until(started + instrument.rt_s / speed, session)
        if scan.is_survey:
            asked_at = time.perf_counter()
            answer = await session.ask(scan)
            instrument.submit(answer.requests, time.perf_counter() - asked_at)
            session.file_answers()
            on_time(instrument.rt_s)
        else:
            await session.send(scan)
    for failure in instrument.take_failures(run_is_over=True):
        client.settle(*failure)
    judgements = [judge(instrument.sample, isolation) for isolation in instrument.isolations]
    with open_table(folder / TRUTH, Judgement._fields) as table:
        table.add(judgements)
    session.summary["truth"] = score(instrument.sample, judgements)
