"""An identified peptide's mass and fragments, from the ProForma text that the search wrote."""

import re
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.instruments import resolves_isotopes
from scanpilot.analyzers.residues import RESIDUE_DA, WATER_DA
from scanpilot.analyzers.search.scoring.ions import SERIES, SHIFT_DA
from scanpilot.analyzers.signal.peaks import centroids
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.formats.proteins.unimod import alphabet_of
from scanpilot.method import Method
from scanpilot.scan import ISOTOPE_STEP_DA, Floats, Scan, to_mz

RESOLVED, UNRESOLVED = Tolerance.of_ppm(20), Tolerance.of_da(0.5)
MAX_CHARGE = 2
SERIES_OF = {"etd": "cz", "ecd": "cz", "ethcd": "bycz", "etcid": "bycz"}
N_TERMINAL = "bc"
# A residue or a modification. A name may hold brackets of its own, as Cation:Fe[II] does.
PART = re.compile(r"[A-Z]|\[(?:[^][]|\[[^]]*\])*\]")


class Annotated(NamedTuple):
    mz: Floats
    intensity: Floats
    labels: dict[int, str]  # by peak


class PeptideMasses:
    def __init__(self, method: Method) -> None:
        self._method = method
        changes = alphabet_of(method.search).modifications
        self._part_da = RESIDUE_DA | {change.proforma: change.mass_da for change in changes if change}
        self._loss_da = {
            change.site.residue + change.proforma: change.loss_da
            for change in changes
            if change and change.loss_da
        }

    def _residues_da(self, proforma: str) -> list[float]:
        """A terminus's modification counts with the residue beside it."""
        residues_da: list[float] = []
        n_terminal_da = 0.0
        for part in PART.findall(proforma):
            if part.isalpha():
                residues_da.append(self._part_da[part] + (0.0 if residues_da else n_terminal_da))
            elif residues_da:
                residues_da[-1] += self._part_da.get(part, np.nan)
            else:
                n_terminal_da += self._part_da.get(part, np.nan)
        return residues_da

    def _losses_da(self, proforma: str) -> list[float]:
        """Return each residue's neutral loss."""
        losses_da: list[float] = []
        for before, part in pairwise(["", *PART.findall(proforma)]):
            if part.isalpha():
                losses_da.append(0.0)
            elif losses_da:
                losses_da[-1] += self._loss_da.get(before + part, 0.0)
        return losses_da

    def _fragments(self, proforma: str, series: str) -> Iterator[tuple[str, float, str]]:
        """Yield the name, mass and loss of each fragment of a series."""
        from_its_end = slice(-1) if series in N_TERMINAL else slice(None, 0, -1)
        masses = accumulate(self._residues_da(proforma)[from_its_end])
        losses_da = self._losses_da(proforma)[from_its_end]
        for length, residues_da in enumerate(masses, 1):
            mass = residues_da + SHIFT_DA[SERIES.index(series)]
            yield f"{series}{length}", mass, ""
            for loss_da in accumulate(filter(None, losses_da[:length] if series in "by" else ())):
                yield f"{series}{length}", mass - loss_da, f"-{loss_da:.0f}"

    def error_ppm(self, proforma: str, measured_da: float) -> float:
        """Return how far a measured mass lies from the nearest of the peptide's isotopes."""
        mass = sum(self._residues_da(proforma)) + WATER_DA
        half_da = ISOTOPE_STEP_DA / 2
        return 1e6 * ((measured_da - mass + half_da) % ISOTOPE_STEP_DA - half_da) / mass

    def annotate(self, scan: Scan, proforma: str, charge: int) -> Annotated:
        """Label the tallest peak near each fragment. Singly charged fragments have the first claim."""
        mz, intensity = centroids(scan, self._method.peaks)
        as_scanned = self._method.detector.model_copy(update={"analyzer": "auto", "resolution": None})
        tolerance = RESOLVED if resolves_isotopes(as_scanned, scan.analyzer, mz) else UNRESOLVED
        activation = (scan.precursor and scan.precursor.activation) or ""
        labels: dict[int, str] = {}
        for fragment_charge in range(1, min(max(charge - 1, 1), MAX_CHARGE) + 1):
            for series in SERIES_OF.get(activation.lower(), "by"):
                for name, mass, loss in self._fragments(proforma, series):
                    ion_mz = to_mz(mass, fragment_charge, scan.polarity)
                    low, high = np.searchsorted(mz, tolerance.bounds(float(ion_mz)))
                    if high > low:
                        signs = "+" * fragment_charge if fragment_charge > 1 else ""
                        labels.setdefault(int(low + intensity[low:high].argmax()), name + loss + signs)
        return Annotated(mz, intensity, labels)
