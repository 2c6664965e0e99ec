"""The live page's server: a process of its own that reads the journal, so the service never knows of it."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from scanpilot.stream.workers import HelperProcess


def _serve(folder: Path) -> str:
    from jinja2 import Environment, PackageLoader

    from scanpilot.report.live_state import live_state
    from scanpilot.stream.web import Reply, WebEndpoint

    pages = Environment(loader=PackageLoader(__package__), autoescape=True)
    page, script = (pages.get_template(name).render().encode() for name in ("live.html", "live.js"))
    routes = {
        "/": lambda: Reply(page, "text/html; charset=utf-8"),
        "/live.js": lambda: Reply(script, "text/javascript; charset=utf-8"),
        "/state": lambda: Reply(json.dumps(live_state(folder)).encode(), "application/json"),
    }
    return WebEndpoint("127.0.0.1:0", routes).url


@contextmanager
def showing(folder: Path, announce: Callable[[str], None]) -> Iterator[None]:
    """Serve the latest run under a folder, on a free port of loopback."""
    with HelperProcess() as helper:
        announce(f"Live page at {helper.submit(_serve, folder.absolute()).result()}")
        yield
