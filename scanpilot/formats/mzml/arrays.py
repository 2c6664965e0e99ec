"""The binary arrays of mzML and mzMLb."""

import contextlib
import re
import zlib
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scanpilot.errors import InputError
from scanpilot.formats.mzml import zstd
from scanpilot.formats.mzml.numpress import NUMPRESS, Numpress
from scanpilot.formats.source import check_array_size, inflate
from scanpilot.scan import Floats

TYPES = {
    "16-bit float": "<f2",
    "32-bit float": "<f4",
    "64-bit float": "<f8",
    "32-bit integer": "<i4",
    "64-bit integer": "<i8",
}
MOBILITY = re.compile("mobility|drift time", re.IGNORECASE)

Values = NDArray[Any]


def _undo_delta(stored: Values) -> Values:
    """From the third on, each value is stored as the first plus its step from the one before."""
    # The writer allowed for the rounding of each sum, so they are taken one by one, in its precision.
    steps = np.empty(2 * len(stored) - 3, stored.dtype)
    steps[0] = stored[1]
    steps[1::2] = stored[2:]
    steps[2::2] = -stored[0]
    return np.concatenate([stored[:1], np.add.accumulate(steps)[::2]])


def _undo_linear(stored: Values) -> Values:
    """From the third on, each value is stored as the second plus its miss of the last two's line."""
    values = stored.copy()
    for at in range(2, len(values)):
        values[at] = values[at] + 2 * values[at - 1] - values[at - 2] - values[1]
    return values


class Encoding(NamedTuple):
    content: str  # "m/z", "intensity", "mobility", or empty for an array that is not read
    item_type: str = "<f8"
    packing: str = ""  # the names of its compression, if any is named
    numpress: Numpress | None = None
    undo_prediction: Callable[[Values], Values] | None = None

    def unpacked(self, data: bytes, length: int = 0) -> Floats:
        """`length` is the number of values that the spectrum states, or 0."""
        if "zlib" in self.packing:
            data = inflate(data)
        elif "zstd" in self.packing:
            data = zstd.unpacked(data, self.packing, np.dtype(self.item_type).itemsize, length)
        elif not self.packing:
            with contextlib.suppress(zlib.error):
                data = inflate(data)
        return self.restored(np.frombuffer(data, np.uint8 if self.numpress else self.item_type))

    def restored(self, values: Values) -> Floats:
        check_array_size(8 * (self.numpress.most_values(values.nbytes) if self.numpress else len(values)))
        if self.numpress and len(values):
            values = self.numpress.decoded(values.view(np.uint8))
        elif self.undo_prediction and len(values) > 2:
            values = self.undo_prediction(values)
        return values.astype(np.float64)


@lru_cache(maxsize=64)
def encoding_of(terms: tuple[str, ...]) -> Encoding:
    """Some writers name numpress and zlib in two terms, and some name no compression at all."""
    content = next((name for name in ("m/z", "intensity") if f"{name} array" in terms), None)
    if not content:
        return Encoding("mobility" if any(map(MOBILITY.search, terms)) else "")
    packing = " ".join(term for term in terms if re.search("compression|prediction|grid encoding", term))
    numpress = next((kind for name, kind in NUMPRESS.items() if name in packing), None)
    undo_prediction = None
    if "delta prediction" in packing:
        undo_prediction = _undo_delta
    elif "linear prediction" in packing and not numpress:
        undo_prediction = _undo_linear
    is_known = numpress or undo_prediction or re.search("zlib|zstd|no compression|^$", packing)
    if not is_known or "grid encoding" in packing:
        raise InputError(f"'{packing}' is not supported: convert the file again with zlib")
    item_type = next((TYPES[term] for term in terms if term in TYPES), "<f8")
    return Encoding(content, item_type, packing, numpress, undo_prediction)
