"""Running a coroutine to its end from ordinary code, even where a loop runs already, as in Jupyter."""

import asyncio
import contextlib
from collections.abc import Coroutine
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from scanpilot.stream import sockets

Result = TypeVar("Result")

# On Windows, a wait without a limit cannot be interrupted.
WAKE_S = 0.2


def _is_loop_running() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def run_to_end(main: Coroutine[Any, Any, Result]) -> Result:
    """Return the coroutine's result. An interrupt cancels it, and is raised once it has tidied up."""
    if not _is_loop_running():
        return sockets.run(main)
    begun: Future[asyncio.Future[Result]] = Future()

    async def begin() -> Result:
        task = asyncio.ensure_future(main)
        begun.set_result(task)
        return await task

    with ThreadPoolExecutor(1, "scanpilot-loop") as thread:
        outcome = thread.submit(sockets.run, begin())
        try:
            while not outcome.done():
                wait([outcome], WAKE_S)
        except BaseException:
            task = begun.result()
            with contextlib.suppress(RuntimeError):  # it has ended meanwhile, and its loop is closed
                task.get_loop().call_soon_threadsafe(task.cancel)
            raise
        return outcome.result()
