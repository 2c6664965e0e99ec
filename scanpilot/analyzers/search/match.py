"""A peptide matched to a scan."""

from typing import Literal, NamedTuple

from scanpilot.analyzers.search.apexes import Apex
from scanpilot.analyzers.search.precursors import PrecursorIon
from scanpilot.scan import Floats

Activation = Literal["HCD", "CID", "ETD", "EThcD"]


class ScanKind(NamedTuple):
    """Scans whose matches can be judged by one model."""

    activation: Activation
    is_ion_trap: bool
    has_coarse_precursor: bool


class Match(NamedTuple):
    """`rank` counts from 0 in the order in which a scan's peptides took their peaks."""

    scan_index: int
    scan_number: int | None
    polarity: int
    rt_s: float
    kind: ScanKind
    rank: int
    peptide: int  # its number in the index; a decoy has that of its target
    is_decoy: bool
    codes: bytes  # which the index's alphabet spells out
    mass: float
    precursor: PrecursorIon
    fragments: int
    fragment_error_ppm: float
    hydrophobicity: float
    features: Floats  # see features.py
    proteins: tuple[int, ...] = ()  # that can give this form, once it is `credited`
    apex: Apex | None = None  # known only after the run

    @property
    def key(self) -> int:
        """The same for all matches of one sequence, whatever their charges and modifications."""
        return 2 * self.peptide + self.is_decoy

    @property
    def error_ppm(self) -> float:
        return 1e6 * (self.precursor.mono_mass / self.mass - 1)


class Fragment(NamedTuple):
    """A b or c ion holds the first `length` residues and the N terminus; a y or z ion the last."""

    mz: float  # as measured
    intensity: float
    series: str
    length: int
    charge: int
