"""Streaming a recorded run to a service, as its instrument once would have."""

import asyncio
import time
from collections.abc import Callable

from scanpilot.formats.runs import RecordedRun
from scanpilot.simulator.session import WATCH_S, Session


async def wait_until(due: float, session: Session) -> None:
    """Sleep until a time on the monotonic clock. Even when it is past, answers get their turn."""
    await asyncio.sleep(0)
    while (left_s := due - time.monotonic()) > 0:
        session.check_link()
        await asyncio.sleep(min(left_s, WATCH_S))
    session.check_link()


async def replay(
    run: RecordedRun, session: Session, speed: float | None, recorded_slots: bool, on_scan: Callable[[], None]
) -> None:
    """Send each scan at `speed` times its recorded pace, or with None, as soon as the last is answered."""
    slots = iter(run.ms2_per_cycle() if recorded_slots else ())
    origin = None
    for scan in run:
        if speed is not None:
            origin = time.monotonic() - scan.rt_s / speed if origin is None else origin
            await wait_until(origin + scan.rt_s / speed, session)
        if scan.is_survey:
            answer = session.ask(scan, next(slots, None))
            if speed is None:
                await answer
        else:
            await session.send(scan)
        session.file_answers()
        on_scan()
