"""The wire protocol, version 1: messages to frames and back. docs/protocol.md is its specification."""

from typing import Annotated

import msgpack
import numpy as np
from pydantic import Field

from scanpilot.errors import ProtocolError
from scanpilot.formats.records import (
    MAX_NAME,
    MAX_POINTS,
    Body,
    Bounded,
    Count,
    Frame,
    Header,
    Name,
    ScanRecord,
)
from scanpilot.request import Failure

VERSION = 1
HEARTBEAT_S = 1.0
MAX_FRAME_BYTES = 8 * MAX_POINTS
MAX_HEADER_BYTES = 2**20
MAX_ITEMS = 4096
# A scan has three frames. Later versions may add more, which are skipped unread.
MAX_FRAMES, READ_FRAMES = 8, 3
RUN_START_NEEDED = "nothing is requested until this run's run_start has come"

Positive = Annotated[float, Field(gt=0, le=1e9)]


class Envelope(Body):
    """The fields of every message."""

    type: Name
    sender: Name
    seq: Count
    # Of an instrument that can send its messages again.
    serial: Count | None = None
    clock_s: Annotated[float, Field(ge=-1e12, le=1e12)] | None = None


class Hello(Body):
    nonce: Name


class Heartbeat(Body):
    problem: Annotated[str, Field(max_length=1024)] = ""


class OfRun(Body):
    run: Name


class LimitsBody(Body):
    """What a client declares of `InstrumentLimits`, which holds the defaults."""

    min_mz: Bounded | None = None
    max_mz: Bounded | None = None
    min_isolation_width: Bounded | None = None
    max_isolation_width: Positive | None = None
    max_injection_ms: Positive | None = None
    max_energy: Bounded | None = None
    max_requests: Count | None = None
    activations: Annotated[tuple[Name, ...], Field(strict=False)] | None = None


class RunStart(OfRun):
    name: Annotated[str, Field(max_length=1024)] = ""
    deadline: bool = True
    lossless: bool = False
    shadow: bool = False
    limits: LimitsBody = LimitsBody()
    kinds: Annotated[tuple[Name, ...], Field(strict=False)] | None = None
    request_records: bool = False
    continuations: bool = False


class RunEnd(OfRun):
    aborted: bool = False


class Resending(OfRun):
    round: Count
    first: Count


class Settled(OfRun):
    request_id: Count
    outcome: Failure


class ScanBody(OfRun, ScanRecord):
    slots: Count | None = None


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise ProtocolError(f"a {type(value).__name__} cannot be sent")


def pack(header: Header) -> bytes:
    return msgpack.packb(header, default=_plain)


def unpack_any_version(frame: Frame) -> Header:
    """Return a header without its nil fields: they count as absent."""
    if len(frame) > MAX_HEADER_BYTES:
        raise ProtocolError(f"a header of {len(frame)} bytes is over the limit of {MAX_HEADER_BYTES}")
    try:
        header = msgpack.unpackb(frame, max_array_len=MAX_ITEMS, max_map_len=MAX_ITEMS)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise ProtocolError(f"the header is not valid msgpack: {error or type(error).__name__}") from None
    if not isinstance(header, dict):
        raise ProtocolError("the header is not a map")
    return {key: value for key, value in header.items() if value is not None}


def name_in(header: Header, field: str) -> str | None:
    """Return the sender or the run of a header that may be wrong in other ways."""
    name = header.get(field)
    return name if isinstance(name, str) and 0 < len(name) <= MAX_NAME else None


def check_version(header: Header) -> None:
    if header.get("v") != VERSION:
        raise ProtocolError(
            f"protocol version {header.get('v')!r:.20} is not supported: this side speaks {VERSION}"
        )


def unpack(frame: Frame) -> Header:
    header = unpack_any_version(frame)
    check_version(header)
    return header
