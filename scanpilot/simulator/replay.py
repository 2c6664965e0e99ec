"""Streaming a recorded run to a service, as its instrument once would have."""

import asyncio
import math
import time
from collections.abc import Callable

from scanpilot.formats.spectra.recorded_settings import RecordedSettings
from scanpilot.formats.spectra.runs import RecordedRun
from scanpilot.simulator.session import WATCH_S, Session

# No acquisition pauses this long between two scans. One of their times is wrong, and is not waited for.
LONGEST_PAUSE_S = 600.0


class Playback:
    """Says when each scan is due on the monotonic clock, the first one at once."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._due: float | None = None
        self._last_rt_s = math.nan

    def due(self, rt_s: float) -> float:
        pause_s = rt_s - self._last_rt_s
        self._last_rt_s = rt_s
        if self._due is None:
            self._due = time.monotonic()
        elif 0 < pause_s <= LONGEST_PAUSE_S:
            self._due += pause_s / self._speed
        return self._due


async def wait_until(due: float, session: Session) -> None:
    """Sleep until a time on the monotonic clock. Even when it is past, answers get their turn."""
    await asyncio.sleep(0)
    while (left_s := due - time.monotonic()) > 0:
        session.check_link()
        await asyncio.sleep(min(left_s, WATCH_S))
    session.check_link()


async def replay(
    run: RecordedRun,
    session: Session,
    *,
    speed: float | None,
    recorded_slots: bool,
    on_scan: Callable[[], None],
) -> None:
    """Send each scan at `speed` times real time, or with None, as soon as the last is answered."""
    slots = iter(run.ms2_per_cycle() if recorded_slots else ())
    playback = Playback(speed) if speed else None
    recorded = RecordedSettings()
    try:
        for scan in run:
            recorded.add(scan)
            if playback:
                await wait_until(playback.due(scan.rt_s), session)
            if scan.is_survey:
                answer = session.ask(scan, next(slots, None))
                if speed is None:
                    await answer
            elif not scan.calibration:
                await session.send(scan)
            session.file_answers()
            on_scan()
    finally:
        session.summary["recorded"] = recorded.summary()
