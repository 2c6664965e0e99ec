"""The forms of peptides: each choice of variable modifications, spelled out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scanpilot.analyzers.residues import WATER_DA
from scanpilot.analyzers.search.peptides.alphabet import (
    C_TERMINUS,
    LETTERS,
    N_TERMINUS,
    PROTEIN_C_TERMINUS,
    PROTEIN_N_TERMINUS,
    Codes,
)
from scanpilot.jit.kernels import kernel, step
from scanpilot.scan import Flags, Floats, Ints

# The longest peptide that the settings allow, and its termini.
MAX_CODES = 102


class Forms(NamedTuple):
    """Form f is codes[first[f] : first[f + 1]]: its N terminus, its residues and its C terminus."""

    mass: Floats
    peptide: NDArray[np.int32]
    first: Ints
    codes: Codes

    @classmethod
    def empty(cls, count: int, codes: int) -> "Forms":
        first = np.zeros(count + 1, np.int64)
        return cls(np.empty(count), np.empty(count, np.int32), first, np.empty(codes, np.uint8))


class Peptides(NamedTuple):
    start: Ints
    length: Codes
    starts_protein: Flags
    ends_protein: Flags


@step
def _site_at(residues: Codes, peptides: Peptides, peptide: int, position: int) -> int:
    """Return the row of a position among an alphabet's choices."""
    start, length = peptides.start[peptide], peptides.length[peptide]
    if position == 0:
        terminus = PROTEIN_N_TERMINUS if peptides.starts_protein[peptide] else N_TERMINUS
        residue = residues[start]
    elif position > length:
        terminus = PROTEIN_C_TERMINUS if peptides.ends_protein[peptide] else C_TERMINUS
        residue = residues[start + length - 1]
    else:
        return int(residues[start + position - 1])
    return int((terminus - N_TERMINUS + 1) * LETTERS + residue)


@kernel
def count_forms(residues: Codes, peptides: Peptides, others: Codes, max_variable: int) -> tuple[float, float]:
    """Return the number of forms and of their codes, without listing them."""
    forms = codes = 0.0
    ways = np.zeros(max_variable + 1)  # to place each number of modifications
    for peptide in range(len(peptides.start)):
        ways[:] = 0.0
        ways[0] = count = 1.0
        size = peptides.length[peptide] + 2
        for position in range(size):
            variants = others[_site_at(residues, peptides, peptide, position)]
            if variants > 0:
                for placed in range(max_variable, 0, -1):
                    ways[placed] += variants * ways[placed - 1]
                    count += variants * ways[placed - 1]
        forms += count
        codes += count * size
    return forms, codes


@step
def _advance(chosen: Ints, limits: Ints, size: int, max_variable: int) -> bool:
    """Step to the next choice of modifications, like an odometer. After the last, all are 0 again."""
    placed = 0
    for position in range(size):
        placed += int(chosen[position] > 0)
    for position in range(size):
        if chosen[position] < limits[position] and (chosen[position] > 0 or placed < max_variable):
            chosen[position] += 1
            return True
        placed -= int(chosen[position] > 0)
        chosen[position] = 0
    return False


@kernel
def list_forms(
    residues: Codes,
    peptides: Peptides,
    choices: tuple[Codes, Codes],
    code_mass: Floats,
    max_variable: int,
    forms: Forms,
) -> None:
    table, others = choices
    sites, limits, chosen = np.zeros((3, MAX_CODES), np.int64)
    form = 0
    for peptide in range(len(peptides.start)):
        size = peptides.length[peptide] + 2
        for position in range(size):
            sites[position] = _site_at(residues, peptides, peptide, position)
            limits[position] = others[sites[position]]
        while True:
            mass = WATER_DA
            for position in range(size):
                code = table[sites[position], chosen[position]]
                forms.codes[forms.first[form] + position] = code
                mass += code_mass[code]
            forms.mass[form] = mass
            forms.peptide[form] = peptide
            forms.first[form + 1] = forms.first[form] + size
            form += 1
            if not _advance(chosen, limits, size, max_variable):
                break


@kernel
def reorder(forms: Forms, order: Ints, ordered: Forms) -> None:
    for to, source in enumerate(order):
        size = forms.first[source + 1] - forms.first[source]
        ordered.mass[to] = forms.mass[source]
        ordered.peptide[to] = forms.peptide[source]
        ordered.first[to + 1] = ordered.first[to] + size
        for position in range(size):
            ordered.codes[ordered.first[to] + position] = forms.codes[forms.first[source] + position]
