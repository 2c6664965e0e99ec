"""The fragments of an identified peptide that an SPS-MS3 scan should isolate."""

import numpy as np

from scanpilot.analyzers.search.match import Fragment, Match
from scanpilot.analyzers.search.peptides.alphabet import LABEL_DA, Alphabet
from scanpilot.analyzers.search.searcher import Searched
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.method.fragmentation import Ms3Settings
from scanpilot.method.search import N_TERM
from scanpilot.scan import ISOTOPE_STEP_DA

# A fragment stands clear if it and its isotopes are this much of all that its notch lets through.
CLEAR_SHARE = 0.7
OWN_ISOTOPES = 2
RESOLVED, ION_TRAP = Tolerance(ppm=20.0, da=0.003), Tolerance.of_da(0.25)
# Isobaric labels react with amines.
LABELLED_SITES = (N_TERM, "K")


def label_positions(match: Match, alphabet: Alphabet) -> list[int]:
    """Return where a peptide carries the label: 0 is its N terminus, and 1 its first residue."""
    return [
        position
        for position, change in alphabet.changes(match.codes)
        if change.holder in LABELLED_SITES and change.mass_da > LABEL_DA
    ]


def carries_label(fragment: Fragment, match: Match, positions: list[int]) -> bool:
    residues = len(match.codes) - 2
    if fragment.series in "abc":
        return any(position <= fragment.length for position in positions)
    return any(position > residues - fragment.length for position in positions)


def _stands_clear(fragment: Fragment, searched: Searched, width_mz: float, tolerance: Tolerance) -> bool:
    inside = slice(*searched.mz.searchsorted([fragment.mz - width_mz / 2, fragment.mz + width_mz / 2]))
    mz, intensity = searched.mz[inside], searched.intensity[inside]
    spacing_mz = ISOTOPE_STEP_DA / fragment.charge
    isotope = np.rint((mz - fragment.mz) / spacing_mz).clip(0, OWN_ISOTOPES)
    is_own = np.abs(mz - fragment.mz - isotope * spacing_mz) <= tolerance.at(fragment.mz)
    # A peak at an isotope's place that is taller than the fragment itself is mostly something else.
    own = np.minimum(intensity[is_own], fragment.intensity).sum()
    return bool(own >= CLEAR_SHARE * intensity.sum())


def labelled_notches(
    searched: Searched, match: Match, alphabet: Alphabet, settings: Ms3Settings
) -> list[float]:
    """Return the m/z of each matched fragment that carries the label and stands clear, the tallest first."""
    positions = label_positions(match, alphabet)
    tolerance = ION_TRAP if match.kind.is_ion_trap else RESOLVED
    usable = [
        fragment
        for fragment in searched.fragments(match)
        if fragment.mz >= settings.min_mz
        and carries_label(fragment, match, positions)
        and _stands_clear(fragment, searched, settings.isolation_width, tolerance)
    ]
    return [fragment.mz for fragment in sorted(usable, key=lambda fragment: -fragment.intensity)]
