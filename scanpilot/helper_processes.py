"""Helper processes: the one way in which scanpilot starts, calls, watches and stops another process.

A helper is a fresh interpreter that reads pickled calls from a pipe. When the pipe closes, by design
or because the parent was killed, it stops. multiprocessing is not used, since it would run the
user's script again in each helper, and a script need not guard against that.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from functools import partial
from typing import IO, Any, NoReturn, ParamSpec, Self, TypeVar

import psutil

from scanpilot.errors import LinkError
from scanpilot.jit import compiling

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

NICENESS = 10
# Idle BLAS threads spin, on the cores that the answers need. These matrices are too small for them.
ONE_BLAS_THREAD = {"OPENBLAS_NUM_THREADS": "1"}
# A helper sends this in place of a reply, once, when it begins to compile.
COMPILING = b""
# The helper gets the parent's import path as its arguments, so that both run the same code.
BOOTSTRAP = "import sys; sys.path[:0] = sys.argv[1:]; from scanpilot.helper_processes import main; main()"


class HelperStoppedError(LinkError, BrokenExecutor):
    """A helper process ended with calls unanswered."""


def _write(pipe: IO[bytes], message: bytes) -> None:
    # Pickled once more as a frame: a message that cannot be unpickled then leaves the pipe in step.
    pickle.dump(message, pipe)
    pipe.flush()


class HelperProcess:
    """One process that runs calls in the order given. It leaves Ctrl-C to its parent, and never outlives it.

    Functions must be importable by name. What they print goes to standard error.
    """

    def __init__(self, *, low_priority: bool = True) -> None:
        self._child = subprocess.Popen(
            [sys.executable, "-c", BOOTSTRAP, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=ONE_BLAS_THREAD | dict(os.environ),
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self._child.stdin and self._child.stdout
        self._calls = self._child.stdin
        self._replies = self._child.stdout
        # Calls are sent without waiting for the last one's reply. On a busy computer, each such wait would
        # cost several time slices.
        self._sender = ThreadPoolExecutor(1, "scanpilot-helper-calls")
        self._receiver = ThreadPoolExecutor(1, "scanpilot-helper-replies")
        self._submitting = threading.Lock()
        if low_priority:
            self.submit(lower_priority)

    def submit(
        self, function: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        """Queue a call. It fails with `HelperStoppedError` if the process ends before it has replied."""
        return self._queue(partial(function, *args, **kwargs), lasting=False)

    def start(self, function: Callable[["Parent"], None]) -> Future[Any]:
        """Give the process to a function that replies once it is ready, and then runs on until stopped."""
        return self._queue(function, lasting=True)

    def _queue(self, function: Callable[..., Any], lasting: bool) -> Future[Any]:
        outcome: Future[Any] = Future()
        outcome.set_running_or_notify_cancel()  # its reply has to be read, so it cannot be cancelled
        with self._submitting:
            self._receiver.submit(self._settle, outcome, self._sender.submit(self._send, function, lasting))
        return outcome

    def _send(self, function: Callable[..., Any], lasting: bool) -> None:
        message = pickle.dumps((function, lasting), pickle.HIGHEST_PROTOCOL)
        try:
            _write(self._calls, message)
        except (OSError, ValueError):
            self._child.kill()  # which the wait for the reply reports

    def _settle(self, outcome: Future[Any], sent: Future[None]) -> None:
        try:
            sent.result()
            outcome.set_result(self._reply())
        except Exception as error:
            outcome.set_exception(error)

    def _reply(self) -> Any:
        try:
            while (reply := pickle.load(self._replies)) == COMPILING:
                compiling.announce()
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            self._child.kill()
            raise HelperStoppedError(f"a helper process stopped with status {self._child.wait()}") from None
        result, error = pickle.loads(reply)
        if error:
            raise error
        return result

    def status(self) -> int | None:
        """Return the exit status, or None while it runs."""
        return self._child.poll()

    def close(self, grace_s: float = 0.0) -> None:
        """End the process, which fails the waiting calls. A started function has `grace_s` to finish."""
        self._sender.shutdown(wait=False)
        try:
            if grace_s:
                with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                    self._calls.close()
                    self._child.wait(grace_s)
        finally:
            self._child.kill()
            self._child.wait()
            self._sender.shutdown()
            self._receiver.shutdown()
            for pipe in (self._calls, self._replies):
                with contextlib.suppress(OSError):
                    pipe.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class HelperPool(Executor):
    """Up to `size` helpers, started as needed. One that dies fails only its own call, and is replaced."""

    def __init__(self, size: int) -> None:
        self._threads = ThreadPoolExecutor(size, "scanpilot-pool")
        self._helpers: dict[int, HelperProcess] = {}  # by the thread that calls it
        self._lock = threading.Lock()
        self._is_closed = False

    def submit(
        self, function: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        return self._threads.submit(lambda: self._own_helper().submit(function, *args, **kwargs).result())

    def _own_helper(self) -> HelperProcess:
        thread = threading.get_ident()
        with self._lock:
            if self._is_closed:
                raise HelperStoppedError("the helper processes were stopped")
            if thread in self._helpers and self._helpers[thread].status() is not None:
                self._helpers.pop(thread).close()
            if thread not in self._helpers:
                self._helpers[thread] = HelperProcess()
            return self._helpers[thread]

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Without `wait`, calls that are under way fail."""
        self._threads.shutdown(wait, cancel_futures=cancel_futures)
        with self._lock:
            self._is_closed = True
            for helper in self._helpers.values():
                helper.close()


def lower_priority() -> None:
    process = psutil.Process()
    process.nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", None) or max(NICENESS, process.nice()))


def _exit() -> NoReturn:
    with contextlib.suppress(OSError, AttributeError):
        sys.stderr.flush()
    os._exit(0)


def _take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Move the pipes off standard input and output, where libraries and further children would find them.

    On Windows, a read that waits on a pipe blocks every other use of it. Each new process, and each
    DLL with a C runtime of its own, inspects standard input as it starts, and would hang.
    """
    calls = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(2 if sys.stderr else nowhere, 1)
    sys.stdout = sys.stderr
    return calls, replies


class Parent:
    """The parent process, as its helper sees it."""

    def __init__(self) -> None:
        # Runs on another thread once the parent has closed the helper, or died. A function that
        # must finish in good order replaces it, and then returns.
        self.on_leaving: Callable[[], None] = _exit
        self._calls, self._replies = _take_pipes()
        self._replying = threading.Lock()
        compiling.on_first(partial(self._send, COMPILING))
        self._inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self) -> None:
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._inbox.put(pickle.load(self._calls))
        self.on_leaving()

    def reply(self, result: object, error: Exception | None = None) -> None:
        self._send(pickle.dumps((result, error), pickle.HIGHEST_PROTOCOL))

    def _send(self, message: bytes) -> None:
        with self._replying, contextlib.suppress(OSError):  # the parent is gone, which `_watch` deals with
            _write(self._replies, message)

    def answer_calls(self) -> None:
        lasting = False
        while not lasting:
            try:
                function, lasting = pickle.loads(self._inbox.get())
                if lasting:
                    function(self)
                else:
                    self.reply(function())
            except Exception as error:
                self.reply(None, _sendable(error))


def _sendable(error: Exception) -> Exception:
    """Return the error with its traceback as a note, or a stand-in if it would not survive pickling."""
    where = "".join(traceback.format_exception(error))
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(repr(error))
    copy.add_note(f"In a helper process:\n{where}")
    return copy


def main() -> None:
    for name in ("SIGINT", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    Parent().answer_calls()
    _exit()
