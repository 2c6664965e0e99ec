"""A service in a process of its own, which lives no longer than its parent."""

import asyncio
import json
import subprocess
import sys
import threading
from concurrent.futures import Future
from pathlib import Path
from typing import Self

from scanpilot.errors import LinkError, ScanpilotError
from scanpilot.method import Method
from scanpilot.stream.sockets import Addresses

STOP_WAIT_S = 30.0


class ServiceProcess:
    """The child reads its method from standard input, prints its addresses, and stops when that input
    closes.
    """

    def __init__(self, method: Method, folder: Path) -> None:
        # In a group of its own it does not get Ctrl-C: the parent ends the run in good order.
        self._child = subprocess.Popen(
            [sys.executable, "-m", "scanpilot", "serve", "--supervised", f"--out={folder}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            encoding="ascii",
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self._child.stdin and self._child.stdout
        self._input, self._output = self._child.stdin, self._child.stdout
        self._addresses: Addresses | None = None
        self._input.write(json.dumps(method.model_dump()) + "\n")
        self._input.flush()

    async def ready(self) -> Addresses:
        """Wait until the service has warmed up, and return where it listens."""
        if self._addresses:
            return self._addresses
        # A daemon thread, since one of the loop's own would hold up Ctrl-C until the child had started.
        first_line: Future[str] = Future()
        first_line.set_running_or_notify_cancel()
        threading.Thread(target=lambda: first_line.set_result(self._output.readline()), daemon=True).start()
        line = await asyncio.wrap_future(first_line)
        if not line:
            raise LinkError(f"the service stopped as it started, with status {self._child.wait()}")
        reply = json.loads(line)
        if "error" in reply:
            raise ScanpilotError(reply["error"])
        self._addresses = Addresses(**reply)
        return self._addresses

    @property
    def pid(self) -> int:
        return self._child.pid

    def status(self) -> int | None:
        """Return the exit status, or None while it runs."""
        return self._child.poll()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._input.close()
            self._child.wait(STOP_WAIT_S if self._addresses else 0)
        except (OSError, subprocess.TimeoutExpired):
            pass
        finally:
            self._child.kill()
            self._child.wait()
