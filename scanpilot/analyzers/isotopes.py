"""Elements, formulas, and the isotope distribution of a composition."""

import re
from collections.abc import Mapping
from functools import cache

import numpy as np
from IsoSpecPy import PeriodicTbl

from scanpilot.errors import MethodError
from scanpilot.scan import Floats

# (mass, abundance) of each stable isotope, lightest first.
Element = tuple[tuple[float, float], ...]


@cache
def element(symbol: str) -> Element:
    if symbol not in PeriodicTbl.symbol_to_masses:
        raise MethodError(f"'{symbol}' is not an element")
    pairs = zip(PeriodicTbl.symbol_to_masses[symbol], PeriodicTbl.symbol_to_probs[symbol], strict=True)
    return tuple(sorted(pairs))


def enriched(natural: Element, position: int, fraction: float) -> Element:
    """Return an element with `fraction` of its atoms replaced by the isotope at `position`."""
    return tuple(
        (mass, abundance * (1 - fraction) + (fraction if at == position else 0.0))
        for at, (mass, abundance) in enumerate(natural)
    )


def parse_formula(formula: str) -> dict[str, int]:
    """Return the atom counts of a formula such as C2H3Cl. A count may be negative, as in H-1."""
    if not re.fullmatch(r"([A-Z][a-z]?(-?\d+)?)+", formula):
        raise MethodError(f"'{formula}' is not a formula such as Cl2 or C2H3Br")
    counts: dict[str, int] = {}
    for symbol, count in re.findall(r"([A-Z][a-z]?)(-?\d+)?", formula):
        element(symbol)
        counts[symbol] = counts.get(symbol, 0) + int(count or 1)
    return counts


def light_mass(counts: Mapping[str, float]) -> float:
    """Return the mass with every atom at its lightest isotope."""
    return sum(element(symbol)[0][0] * count for symbol, count in counts.items())


def distributions(atoms: list[tuple[Element, Floats]], isotopes: int) -> tuple[Floats, Floats]:
    """Return the abundance of each nominal isotope, and its mean mass above the lightest form.

    `atoms` pairs each element with its count in every molecule; the results have a row a molecule.
    As in Rockwood's Mercury, the convolution over atoms is a product of Fourier transforms.
    """
    size = isotopes | 1  # an odd size avoids the zero that a 50:50 element has at the Nyquist frequency
    phase = -2j * np.pi * np.fft.rfftfreq(size)
    log_transform = mass_transform = np.zeros((1, 1), complex)
    for isotope_list, counts in atoms:
        masses, abundances = np.array(isotope_list).T
        extra = masses - masses[0]
        waves = abundances[:, None] * np.exp(np.rint(extra)[:, None] * phase)
        # A fraction of an atom is a fair interpolation only where the lightest isotope dominates.
        number = (counts if abundances[0] > 0.9 else np.rint(counts))[:, None]
        log_transform = log_transform + number * np.log(waves.sum(0))
        mass_transform = mass_transform + number * (extra @ waves) / waves.sum(0)
    transform = np.exp(log_transform)
    abundance = np.fft.irfft(transform, size)
    weighted = np.fft.irfft(transform * mass_transform, size)
    present = abundance > 1e-7
    nominal = np.arange(size, dtype=float)
    shift = np.where(present, weighted / np.where(present, abundance, 1), nominal * 1.0029)
    return np.where(present, abundance, 0.0), np.clip(shift, nominal * 0.99, nominal * 1.01)
