"""The fragments of an identified peptide that an SPS-MS3 scan should isolate."""

from itertools import compress

import numpy as np

from scanpilot.analyzers.search.match import Fragment, Match
from scanpilot.analyzers.search.peptides.alphabet import LABEL_DA, Alphabet
from scanpilot.analyzers.search.searcher import Searched
from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.method.fragmentation import Ms3Settings
from scanpilot.method.search import N_TERM
from scanpilot.scan import ISOTOPE_STEP_DA, Flags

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


def _stand_clear(
    fragments: list[Fragment], searched: Searched, width_mz: float, tolerance: Tolerance
) -> Flags:
    """The arrays are by [fragment, peak]."""
    fragment_mz = np.array([each.mz for each in fragments])[:, None]
    height = np.array([each.intensity for each in fragments])[:, None]
    charge = np.array([each.charge for each in fragments])[:, None]
    offset_mz, spacing_mz = searched.mz - fragment_mz, ISOTOPE_STEP_DA / charge
    passed = searched.intensity * ((-width_mz / 2 <= offset_mz) & (offset_mz < width_mz / 2))
    isotope = np.rint(offset_mz / spacing_mz).clip(0, OWN_ISOTOPES)
    is_own = np.abs(offset_mz - isotope * spacing_mz) <= tolerance.at(fragment_mz)
    # A peak at an isotope's place that is taller than the fragment itself is mostly something else.
    is_clear: Flags = (np.minimum(passed, height) * is_own).sum(1) >= CLEAR_SHARE * passed.sum(1)
    return is_clear


def labelled_notches(
    searched: Searched, match: Match, alphabet: Alphabet, settings: Ms3Settings
) -> list[float]:
    """Return the m/z of each matched fragment that carries the label and stands clear, the tallest first."""
    positions = label_positions(match, alphabet)
    tolerance = ION_TRAP if match.kind.is_ion_trap else RESOLVED
    labelled = [
        fragment
        for fragment in searched.fragments(match)
        if fragment.mz >= settings.min_mz and carries_label(fragment, match, positions)
    ]
    usable = compress(labelled, _stand_clear(labelled, searched, settings.isolation_width, tolerance))
    return [fragment.mz for fragment in sorted(usable, key=lambda fragment: -fragment.intensity)]
