"""A run's state as saved in its journal, so that a resume need not go through the whole run again.

It is plain data in msgpack. Its types come from the code's annotations, never from the file. Kernels index
arrays by what it holds, so it is also signed, with a key that is kept with the compiled kernels. Thus only
the very code that saved it reads it, and it is no stored format.
"""

import hmac
import logging
import os
import secrets
import zlib
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, get_origin

import msgspec
import numpy as np

from scanpilot.analyzers.envelopes.table import Envelopes, table_of
from scanpilot.jit.cache import kernel_folder
from scanpilot.journal.packing import ZLIB_LEVEL
from scanpilot.journal.reader import Journal
from scanpilot.selection.engine import Engine
from scanpilot.selection.handlers import Awaiting, FragmentScan
from scanpilot.selection.state.memory import Memory
from scanpilot.stream.health.metrics import Metrics, Times
from scanpilot.stream.service.rerun import Replayable, rerun

log = logging.getLogger(__name__)

# A checkpoint is due after this many survey scans or scans of any kind. Going through them takes about 1 s.
SURVEYS_APART, SCANS_APART = 200, 4000
KEY_BYTES = SIGNATURE_BYTES = 32


@dataclass
class State:
    memory: Memory
    unidentified: Awaiting[FragmentScan]
    extensions: list[msgspec.Raw]  # each of the type of its extension's `state`
    metrics: Metrics


@cache
def _key() -> bytes:
    path, fresh = kernel_folder() / "checkpoint.key", secrets.token_bytes(KEY_BYTES)
    with suppress(OSError), open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(fresh)
    with suppress(OSError):
        if len(kept := path.read_bytes()) == KEY_BYTES:
            return kept
    return fresh


@cache
def _layout_of(kind: np.dtype[Any]) -> Any:
    return [(name, kind[name].base.str, kind[name].shape) for name in kind.names] if kind.names else kind.str


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return _layout_of(value.dtype), value.dtype.isalignedstruct, value.shape, value.tobytes()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Envelopes):
        return table_of(value), value.polarity, value.variant_names, value.empty_reason
    if isinstance(value, Times):
        return value.as_pairs()
    raise TypeError(f"a checkpoint cannot hold a {type(value).__name__}")


def _from_plain(wanted: Any, value: Any) -> Any:
    kind = get_origin(wanted) or wanted
    if kind is np.ndarray:
        layout, is_aligned, shape, data = value
        fields = (
            layout if isinstance(layout, str) else [(name, base, tuple(size)) for name, base, size in layout]
        )
        return np.frombuffer(bytearray(data), np.dtype(fields, align=is_aligned)).reshape(shape)
    if kind is Envelopes:
        table, polarity, variant_names, empty_reason = value
        return Envelopes(_from_plain(np.ndarray, table), polarity, tuple(variant_names), empty_reason)
    if kind is Times:
        return Times.from_pairs(value)
    if kind is Counter:
        return Counter(value)
    raise TypeError(f"a checkpoint cannot hold a {kind}")


def saved(engine: Engine, metrics: Metrics) -> bytes:
    encode = msgspec.msgpack.Encoder(enc_hook=_plain).encode
    extensions = [msgspec.Raw(encode(extension.state)) for extension in engine.extensions]
    return encode(State(engine.memory, engine.unidentified, extensions, metrics))


def sealed(state: bytes) -> bytes:
    """Compress and sign what was `saved`. This is slow, and any thread may do it."""
    packed = zlib.compress(state, ZLIB_LEVEL)
    return hmac.digest(_key(), packed, "sha256") + packed


def load(stored: bytes, engine: Engine) -> Metrics:
    """Change nothing unless all of it can be read."""
    signature, packed = stored[:SIGNATURE_BYTES], stored[SIGNATURE_BYTES:]
    if not hmac.compare_digest(signature, hmac.digest(_key(), packed, "sha256")):
        raise ValueError("it is damaged, or another installation or build of scanpilot saved it")
    state = msgspec.msgpack.decode(zlib.decompress(packed), type=State, dec_hook=_from_plain)
    own_states = [
        msgspec.msgpack.decode(raw, type=type(extension.state), dec_hook=_from_plain)
        for extension, raw in zip(engine.extensions, state.extensions, strict=True)
    ]
    # In place, since the extensions and the strategies hold it.
    vars(engine.memory).update(vars(state.memory))
    engine.unidentified = state.unidentified
    for extension, own_state in zip(engine.extensions, own_states, strict=True):
        extension.state = own_state
    return state.metrics


def restore(journal: Journal, engine: Engine, plugin: Replayable | None = None) -> tuple[Metrics, int]:
    """Bring a new engine to where a journal ends. Return the counts so far, and the id of its last scan."""
    last_scan_id, metrics = 0, Metrics()
    if found := journal.checkpoint():
        try:
            last_scan_id, metrics = found[0], load(found[1], engine)
        except (ValueError, TypeError, msgspec.DecodeError) as error:
            log.warning(
                "the checkpoint in %s is of no use (%s), so the whole run is gone through",
                journal.path,
                error,
            )
    for _, annotation in journal.annotations(last_scan_id):
        metrics.add_annotation(annotation)
    for step in rerun(journal, engine, plugin, last_scan_id):
        last_scan_id = step.scan_id
        if step.recorded:
            metrics.add(step.recorded.answer, [])
        else:
            metrics.counts["other_scans"] += 1
        metrics.counts["decisions"] += sum(len(answer.decisions) for answer in step.follow_ups)
    engine.warnings.clear()
    metrics.outcomes.update(outcome for _, outcome in engine.memory.ledger.drain())
    # Counts of events without a row in the journal were saved each second, and as the run was closed.
    for noted in (journal.meta.get("link", {}), journal.meta.get("summary", {})):
        for name in Metrics.UNRECORDED:
            metrics.counts[name] = max(metrics.counts[name], noted.get(name, 0))
    return metrics, last_scan_id
