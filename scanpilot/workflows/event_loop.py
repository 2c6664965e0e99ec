"""Running a coroutine to its end from ordinary code, even where a loop runs already, as in Jupyter."""

import asyncio
import contextlib
from collections.abc import Coroutine
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from scanpilot.stream import sockets
from scanpilot.workflows.termination import exit_on_signal, putting_off

Result = TypeVar("Result")

# On Windows, a wait without a limit cannot be interrupted.
WAKE_S = 0.2


def _is_loop_running() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def _run_on_this_thread(main: Coroutine[Any, Any, Result]) -> Result:
    """Have a signal that ends the program cancel the coroutine first, as asyncio has only Ctrl-C do."""
    with contextlib.ExitStack() as signals:

        async def cancellable() -> Result:
            task = asyncio.ensure_future(main)

            def cancel() -> None:
                if not task.done():  # afterwards its loop may be closed
                    task.get_loop().call_soon_threadsafe(task.cancel)

            signals.enter_context(putting_off(exit_on_signal, on_signal=cancel))
            return await task

        return sockets.run(cancellable())


def run_to_end(main: Coroutine[Any, Any, Result]) -> Result:
    """Return the coroutine's result. An interrupt cancels it, and is raised once it has tidied up."""
    if not _is_loop_running():
        return _run_on_this_thread(main)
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
