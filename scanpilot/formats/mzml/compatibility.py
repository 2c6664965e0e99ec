"""What other programs need of every spectrum, though the schema does not."""

import zlib
from base64 import b64decode, b64encode
from collections.abc import Sequence

import numpy as np

from scanpilot.formats.mzml import zstd
from scanpilot.formats.mzml.arrays import TYPES
from scanpilot.formats.mzml.parts import Document, Parts, number_of
from scanpilot.formats.mzml.precursors import COUNTS_UNIT, MZ_UNIT, remove_terms, with_unit
from scanpilot.formats.mzml.reader import arrays_of
from scanpilot.formats.mzml.repair import Element, child, cv_param
from scanpilot.scan import Floats

MS_LEVEL, BASE_PEAK_MZ, BASE_PEAK_INTENSITY = "MS:1000511", "MS:1000504", "MS:1000505"
# Each kind of zstd, with the zlib that takes its place. Comet crashes on zstd.
ZLIB_FOR_ZSTD = {
    **dict.fromkeys(("MS:1003780", "MS:1003781", "MS:1003782"), "MS:1000574"),
    **{"MS:1003783": "MS:1002746", "MS:1003784": "MS:1002747", "MS:1003785": "MS:1002748"},
}


def base_peak(mz: Floats, intensity: Floats) -> tuple[float, float]:
    """Return the m/z and intensity of the tallest point. Like msconvert, give zeros if there is none."""
    points = np.flatnonzero(np.isfinite(mz) & np.isfinite(intensity))
    if not len(points):
        return 0.0, 0.0
    tallest = points[intensity[points].argmax()]
    return float(mz[tallest]), float(intensity[tallest])


def _name_zlib(element: Element) -> None:
    for param in element.iter("cvParam"):
        if accession := ZLIB_FOR_ZSTD.get(param.get("accession", "")):
            param.attrib.update({"accession": accession, "name": cv_param(accession).get("name", "")})


def _repack(element: Element, parts: Parts) -> None:
    for array, terms in zip(element.iter("binaryDataArray"), parts.arrays, strict=True):
        if packing := next((name for name in terms if "zstd" in name), None):
            item_bytes = np.dtype(next((TYPES[name] for name in terms if name in TYPES), "<f8")).itemsize
            length = int(number_of(parts.terms, "length") or 0)
            data = zstd.unpacked(b64decode(terms.get("binary", "")), packing, item_bytes, length)
            child(array, "binary").text = b64encode(zlib.compress(data)).decode()
            _name_zlib(array)


class Compatibility:
    """It changes the file's `groups` of terms to suit."""

    def __init__(self, groups: Sequence[Element]) -> None:
        self._document = Document()
        for group in groups:
            self._document.note(group)
            _name_zlib(group)

    def repack(self, chromatogram: Element) -> None:
        _repack(chromatogram, self._document.parts(chromatogram))

    def complete(self, spectrum: Element, ms_level: int | None) -> None:
        """`ms_level` is as it was read. What is no mass spectrum, such as a UV spectrum, has level 0."""
        parts = self._document.parts(spectrum)
        if None in (number_of(parts.terms, "base peak m/z"), number_of(parts.terms, "base peak intensity")):
            arrays = arrays_of(parts)
            mz, height = (
                base_peak(arrays["m/z"], arrays["intensity"])
                if {"m/z", "intensity"} <= arrays.keys()
                else (0.0, 0.0)
            )
            remove_terms(spectrum, (BASE_PEAK_MZ, BASE_PEAK_INTENSITY))
            spectrum.append(with_unit(cv_param(BASE_PEAK_MZ, mz), MZ_UNIT))
            spectrum.append(with_unit(cv_param(BASE_PEAK_INTENSITY, height), COUNTS_UNIT))
        if not number_of(parts.terms, "ms level"):
            remove_terms(spectrum, (MS_LEVEL,))
            # The later mobility scans of a frame are read as a part of the first.
            spectrum.insert(0, cv_param(MS_LEVEL, ms_level or int("m/z" in arrays_of(parts))))
        _repack(spectrum, parts)
