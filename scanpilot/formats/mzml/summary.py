"""The terms that other programs need of every spectrum, though the schema does not."""

from collections.abc import Iterable

import numpy as np

from scanpilot.formats.mzml.parts import Document, number_of
from scanpilot.formats.mzml.precursors import COUNTS_UNIT, MZ_UNIT, remove_terms, with_unit
from scanpilot.formats.mzml.reader import arrays_of
from scanpilot.formats.mzml.repair import Element, cv_param
from scanpilot.scan import Floats

MS_LEVEL, BASE_PEAK_MZ, BASE_PEAK_INTENSITY = "MS:1000511", "MS:1000504", "MS:1000505"


def base_peak(mz: Floats, intensity: Floats) -> tuple[float, float]:
    """Return the m/z and intensity of the tallest point. Like msconvert, give zeros if there is none."""
    points = np.flatnonzero(np.isfinite(mz) & np.isfinite(intensity))
    if not len(points):
        return 0.0, 0.0
    tallest = points[intensity[points].argmax()]
    return float(mz[tallest]), float(intensity[tallest])


class Summaries:
    def __init__(self, groups: Iterable[Element]) -> None:
        self._document = Document()
        for group in groups:
            self._document.note(group)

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
