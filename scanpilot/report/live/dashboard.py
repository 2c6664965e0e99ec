"""The live page's server: a process of its own that reads the journal, so the service never knows of it."""

import json
import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

from scanpilot.helper_processes import HelperProcess

# A page that asked this recently is still open. It gets as long to learn how the run ended.
OPEN_PAGE_S = 2.0


class Visits:
    """When the page last asked for the state."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._last_s = -math.inf

    def note(self, asked_s: float) -> None:
        with self._changed:
            self._last_s = max(self._last_s, asked_s)
            self._changed.notify_all()

    def wait_for_next(self) -> None:
        now_s = time.monotonic()
        with self._changed:
            if now_s - self._last_s < OPEN_PAGE_S:
                self._changed.wait_for(lambda: self._last_s > now_s, OPEN_PAGE_S)


# These run in the helper process.
@cache
def _visits() -> Visits:
    return Visits()


def _serve(folder: Path, port: int) -> str:
    from jinja2 import Environment, PackageLoader

    from scanpilot.report.live.state import LiveState
    from scanpilot.stream.health.web import Reply, WebEndpoint

    pages = Environment(loader=PackageLoader("scanpilot.report"), autoescape=True)
    page, script = (pages.get_template(name).render().encode() for name in ("live.html", "live.js"))
    state = LiveState(folder)

    def reply_with_state() -> Reply:
        on_sent = partial(_visits().note, time.monotonic())
        return Reply(json.dumps(state.read()).encode(), "application/json", on_sent=on_sent)

    routes = {
        "/": lambda: Reply(page, "text/html; charset=utf-8"),
        "/live.js": lambda: Reply(script, "text/javascript; charset=utf-8"),
        "/state": reply_with_state,
    }
    return WebEndpoint(f"127.0.0.1:{port}", routes, option="--dashboard-port").url


def _wait_for_page() -> None:
    _visits().wait_for_next()


@contextmanager
def showing(folder: Path, announce: Callable[[str], None], *, port: int | None = None) -> Iterator[None]:
    """Serve the latest run under a folder, on loopback. Without a port, a free one is taken."""
    with HelperProcess() as helper:
        announce(f"Live page at {helper.submit(_serve, folder.absolute(), port or 0).result()}")
        try:
            yield
        finally:
            wait([helper.submit(_wait_for_page)], 2 * OPEN_PAGE_S)
