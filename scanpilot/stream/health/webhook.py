"""Posting each new alarm to an address that the user names."""

import json
import logging
import re
import time
import urllib.request
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import partial
from http.client import HTTPException
from urllib.parse import urlsplit

from scanpilot.errors import InputError, fault_kind
from scanpilot.stream.worker_thread import Worker

log = logging.getLogger(__name__)

TIMEOUT_S = 10.0
# The waits before each further attempt.
RETRY_AFTER_S = (2.0, 10.0, 60.0)
# An alarm that comes and goes is posted again only once it has been over for this long.
QUIET_S = 300.0
NAMES = re.compile(r"'[^']*'|\S*[/\\]\S*")


class Webhook:
    """The address is often a secret, so no message names more than its host."""

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            is_usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_usable = False
        if not is_usable:
            raise InputError("--webhook must be an address that starts with https:// or http://")
        self._url, self._host = url, parts.hostname
        self._last_seen: dict[tuple[str, ...], float] = {}
        self._worker = Worker("webhook")

    def tell(self, problems: Iterable[str], run: str | None) -> None:
        """Take all the problems that stand now. This does not wait."""
        now = time.monotonic()
        self._last_seen = {key: at for key, at in self._last_seen.items() if now - at < QUIET_S}
        for problem in problems:
            # Its figures may change from second to second, but not the runs and files that it names.
            key = (fault_kind(problem), *NAMES.findall(problem))
            if key not in self._last_seen:
                time_utc = datetime.now(UTC).isoformat(timespec="seconds")
                body = {"text": f"scanpilot: {problem}", "problem": problem, "run": run, "time": time_utc}
                self._worker.call(partial(self._post, json.dumps(body).encode()))
            self._last_seen[key] = now

    def _post(self, body: bytes) -> None:
        request = urllib.request.Request(self._url, body, {"Content-Type": "application/json"})
        for wait_s in (*RETRY_AFTER_S, None):
            try:
                with urllib.request.urlopen(request, timeout=TIMEOUT_S):
                    return
            except (OSError, HTTPException, ValueError) as error:
                cause = getattr(error, "reason", type(error).__name__)
                sequel = f"it is tried again in {wait_s:g} s" if wait_s else "the alarm is not sent"
                log.warning("the webhook at %s failed (%s); %s", self._host, cause, sequel)
                time.sleep(wait_s or 0.0)
