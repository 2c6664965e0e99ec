"""Warnings about what may happen at every scan."""

import logging
from collections import defaultdict

log = logging.getLogger(__name__)

MAX_OF_A_KIND = 10


class WarningLog:
    """Logs each message once, and only the first few of each kind."""

    def __init__(self) -> None:
        self._said: defaultdict[str, set[str]] = defaultdict(set)

    def warn(self, kind: str, message: str) -> None:
        said = self._said[kind]
        if message not in said and len(said) < MAX_OF_A_KIND:
            said.add(message)
            log.warning("%s", message, extra={"event": kind})

    def forget(self, kind: str) -> None:
        self._said.pop(kind, None)

    def forget_all(self) -> None:
        self._said.clear()
