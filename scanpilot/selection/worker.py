"""A thread for a user's code, so that the engine can stop waiting for it."""

import ctypes
import queue
import threading
import time
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

Result = TypeVar("Result")
Calls = queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]


def _work(calls: Calls) -> None:
    while call := calls.get():
        function, future = call
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)
        del call, function, future  # they would keep the run's memory alive


class Worker:
    """Runs all calls on one thread, as code that holds a connection needs. It does not hold up an exit."""

    def __init__(self) -> None:
        self._calls: Calls = queue.SimpleQueue()
        self._thread = threading.Thread(target=_work, args=(self._calls,), name="plug-in", daemon=True)
        self._thread.start()
        self._latest: Future[Any] | None = None
        self._called_at = 0.0
        weakref.finalize(self, self._calls.put, None)

    def call(self, function: Callable[[], Result]) -> Future[Result]:
        future: Future[Result] = Future()
        self._latest, self._called_at = future, time.monotonic()
        self._calls.put((function, future))
        return future

    def busy_s(self) -> float | None:
        """Return how long the last call has run, or None if it has ended."""
        return None if self._latest is None or self._latest.done() else time.monotonic() - self._called_at

    def abandon(self) -> None:
        """Break off a call that spins, and so takes the GIL from every answer. One that blocks is left."""
        thread_id = ctypes.c_ulong(self._thread.ident or 0)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(thread_id, ctypes.py_object(SystemExit))
