"""The live page's server: a process of its own that reads the journal, so the service never knows of it."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from scanpilot.helper_processes import HelperProcess


def _serve(folder: Path, port: int) -> str:
    from jinja2 import Environment, PackageLoader

    from scanpilot.report.live.state import LiveState
    from scanpilot.stream.health.web import Reply, WebEndpoint

    pages = Environment(loader=PackageLoader("scanpilot.report"), autoescape=True)
    page, script = (pages.get_template(name).render().encode() for name in ("live.html", "live.js"))
    state = LiveState(folder)
    routes = {
        "/": lambda: Reply(page, "text/html; charset=utf-8"),
        "/live.js": lambda: Reply(script, "text/javascript; charset=utf-8"),
        "/state": lambda: Reply(json.dumps(state.read()).encode(), "application/json"),
    }
    return WebEndpoint(f"127.0.0.1:{port}", routes, option="--dashboard-port").url


@contextmanager
def showing(folder: Path, announce: Callable[[str], None], *, port: int | None = None) -> Iterator[None]:
    """Serve the latest run under a folder, on loopback. Without a port, a free one is taken."""
    with HelperProcess() as helper:
        announce(f"Live page at {helper.submit(_serve, folder.absolute(), port or 0).result()}")
        yield
