"""The zstd arrays of mzML: plain, byte-shuffled, and dictionary-encoded."""

import io
import struct
import sys

import numpy as np

from scanpilot.errors import InputError
from scanpilot.formats.source import MAX_ARRAY_BYTES, check_array_size

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

# Where the indices start, and the number of distinct values.
DICTIONARY_HEAD = struct.Struct("<QQ")
DAMAGED = "a zstd array is cut short or damaged"


def _decompress(data: bytes) -> bytes:
    if not data:
        return data
    try:
        with zstd.ZstdFile(io.BytesIO(data)) as file:
            pieces, size_bytes = [], 0
            while size_bytes <= MAX_ARRAY_BYTES and (piece := file.read(2**20)):
                pieces.append(piece)
                size_bytes += len(piece)
    except (zstd.ZstdError, EOFError):
        raise InputError(DAMAGED) from None
    check_array_size(size_bytes)
    return b"".join(pieces)


def _unshuffled(data: bytes, item_bytes: int) -> bytes:
    """A shuffled array holds the first byte of every item, then every second byte, and so on."""
    if len(data) % item_bytes:
        raise InputError(DAMAGED)
    return np.frombuffer(data, np.uint8).reshape(item_bytes, -1).T.tobytes()


def _looked_up(data: bytes, item_bytes: int, length: int) -> bytes:
    """Undo dictionary encoding: the distinct values, then each item's index among them, both shuffled.

    An index is the narrowest integer that will do. Writers differ on whether a byte does for exactly 256
    values, so the `length` that the spectrum states decides where it can.
    """
    if not data:
        return data
    indices_at, distinct = DICTIONARY_HEAD.unpack_from(data.ljust(DICTIONARY_HEAD.size))
    if indices_at != DICTIONARY_HEAD.size + distinct * item_bytes or indices_at > len(data):
        raise InputError(DAMAGED)
    stored = data[indices_at:]
    width = next(width for width in (1, 2, 4, 8) if distinct < 256**width)
    if length and len(stored) == length * width // 2 and distinct == 256 ** (width // 2):
        width //= 2
    check_array_size(len(stored) // width * item_bytes)
    values = np.frombuffer(
        _unshuffled(data[DICTIONARY_HEAD.size : indices_at], item_bytes), f"<u{item_bytes}"
    )
    indices = np.frombuffer(_unshuffled(stored, width), f"<u{width}")
    if len(indices) and indices.max() >= distinct:
        raise InputError(DAMAGED)
    return values.take(indices).tobytes()


def unpacked(data: bytes, packing: str, item_bytes: int, length: int) -> bytes:
    """Return an array's plain bytes. `packing` is the name of its compression."""
    data = _decompress(data)
    if "dictionary" in packing:
        return _looked_up(data, item_bytes, length)
    return _unshuffled(data, item_bytes) if "shuffled" in packing else data
