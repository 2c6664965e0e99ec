"""A bridge's way to the service."""

from pathlib import Path
from typing import NamedTuple

from scanpilot.stream.client import Client

SILENCE_S = 3.0


class Link(NamedTuple):
    scans: str
    answers: str
    key: Path | None
    service_key: Path | None

    def client(self) -> Client:
        return Client(self.scans, self.answers, SILENCE_S, self.key, self.service_key)
