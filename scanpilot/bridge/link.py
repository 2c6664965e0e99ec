"""A bridge's way to the service."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from scanpilot.bridge.instrument import MethodValues
from scanpilot.formats import records
from scanpilot.stream.client import Client

SILENCE_S = 3.0


class BridgeClient(Client):
    """Also passes on the method of every `run_started`: a service may restart in mid-run with another."""

    on_method: Callable[[MethodValues], None] | None = None

    def _handle(self, header: records.Header) -> None:
        super()._handle(header)
        is_ours = header.get("to") == self._sockets.sender
        if self.on_method and is_ours and header.get("type") == "run_started":
            self.on_method(header["method"])


class Link(NamedTuple):
    scans: str
    answers: str
    key: Path | None
    service_key: Path | None

    def client(self) -> BridgeClient:
        return BridgeClient(self.scans, self.answers, SILENCE_S, self.key, self.service_key)
