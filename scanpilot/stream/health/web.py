"""A read-only HTTP endpoint, on a thread."""

import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from scanpilot.errors import LinkError
from scanpilot.stream.sockets import is_local

POLICY = "default-src 'none'; style-src 'unsafe-inline'; script-src 'self'; connect-src 'self'; img-src data:"


class Reply(NamedTuple):
    body: bytes
    content_type: str
    status: int = 200
    on_sent: Callable[[], None] = lambda: None


class _Server(ThreadingHTTPServer):
    # On Windows this option would allow binding a port that another program is serving.
    allow_reuse_address = sys.platform != "win32"


class WebEndpoint:
    """Answers GET for the paths in `routes`.

    `address` is HOST:PORT, or a port on loopback; port 0 takes a free one. `option` is what sets it.
    """

    def __init__(self, address: str, routes: dict[str, Callable[[], Reply]], option: str = "") -> None:
        host, _, port = address.rpartition(":")
        host = host or "127.0.0.1"

        class Handler(BaseHTTPRequestHandler):
            timeout = 10

            def do_GET(self) -> None:
                named = self.headers.get("Host", host)
                # Against DNS rebinding, by which a page elsewhere could read the run.
                if is_local(f"tcp://{host}:0") and not is_local(f"tcp://{urlsplit('//' + named).hostname}:0"):
                    return self.send_error(403)
                if not (route := routes.get(urlsplit(self.path).path)):
                    return self.send_error(404)
                body, content_type, status, on_sent = route()
                self.send_response(status)
                headers = {
                    "Content-Type": content_type,
                    "Content-Length": len(body),
                    "Cache-Control": "no-store",
                    "Content-Security-Policy": POLICY,
                }
                for name, value in headers.items():
                    self.send_header(name, str(value))
                self.end_headers()
                with suppress(ConnectionError):
                    self.wfile.write(body)
                on_sent()

            def log_message(self, *_: Any) -> None:
                pass

        try:
            self._server = _Server((host, int(port)), Handler)
        except (OSError, ValueError, OverflowError) as error:
            cause = getattr(error, "strerror", "write it as HOST:PORT")
            remedy = f"; choose another with {option}" if option else ""
            raise LinkError(f"cannot serve HTTP at '{address}': {cause}{remedy}") from None
        self.url = f"http://{host}:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
