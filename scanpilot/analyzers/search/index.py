"""Every modified form of every peptide, by mass.

There is no index of fragments: a precursor's mass leaves a few hundred forms, which lie side by side in
memory and are quicker to score than to look up. A decoy is a form read backward, and takes no room.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.residues import WATER_DA
from scanpilot.analyzers.search.alphabet import C_TERMINUS, N_TERMINUS, PROTEIN_N_TERMINUS, Alphabet, Codes
from scanpilot.analyzers.search.digest import (
    BETWEEN_PROTEINS,
    CLEAVAGES,
    EMPTY_KEY,
    Keys,
    Rules,
    Spans,
    digest,
    extended_key,
    join_proteins,
)
from scanpilot.errors import InputError
from scanpilot.method.search import SearchSettings
from scanpilot.scan import Flags, Floats, Ints

# The most that building holds at once: for a span, and for a form beside two copies of its codes.
SPAN_BYTES, FORM_BYTES = 44, 48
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


class Library(NamedTuple):
    """What the kernels need of an index."""

    forms: Forms  # by rising mass
    code_mass: Floats
    code_site: Codes
    keys: Keys  # of the peptides, rising
    keeps_first: bool  # whether a decoy keeps the first residue in place, rather than the last


class Place(NamedTuple):
    protein: int  # its position among the index's headers
    start: int  # from 1
    before: str  # the residue, or "-" at a protein's end
    after: str


class Peptides(NamedTuple):
    start: Ints
    length: Codes
    starts_protein: Flags


@step
def _site_at(residues: Codes, peptides: Peptides, peptide: int, position: int) -> int:
    if position == 0:
        return PROTEIN_N_TERMINUS if peptides.starts_protein[peptide] else N_TERMINUS
    if position > peptides.length[peptide]:
        return C_TERMINUS
    return int(residues[peptides.start[peptide] + position - 1])


@kernel
def _count_forms(
    residues: Codes, peptides: Peptides, others: Codes, max_variable: int
) -> tuple[float, float]:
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
def _list_forms(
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
def _reorder(forms: Forms, order: Ints, ordered: Forms) -> None:
    for to, source in enumerate(order):
        size = forms.first[source + 1] - forms.first[source]
        ordered.mass[to] = forms.mass[source]
        ordered.peptide[to] = forms.peptide[source]
        ordered.first[to + 1] = ordered.first[to] + size
        for position in range(size):
            ordered.codes[ordered.first[to] + position] = forms.codes[forms.first[source] + position]


@step
def spell(library: Library, form: int, is_decoy: bool, codes: Codes) -> int:
    """Write out a form or its decoy, and return the number of codes."""
    first = library.forms.first[form]
    size = int(library.forms.first[form + 1] - first)
    low, high = (2, size - 2) if library.keeps_first else (1, size - 3)
    for position in range(size):
        is_mirrored = is_decoy and low <= position <= high
        codes[position] = library.forms.codes[first + (low + high - position if is_mirrored else position)]
    return size


@step
def count_below(rising: Floats | Keys, value: float | np.uint64) -> int:
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) >> 1
        if rising[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@step
def is_target(library: Library, codes: Codes, size: int) -> bool:
    """Tell whether the proteins hold a sequence, which then is no decoy."""
    key = EMPTY_KEY
    for position in range(1, size - 1):
        key = extended_key(key, library.code_site[codes[position]])
    at = count_below(library.keys, key)
    return at < len(library.keys) and library.keys[at] == key


def _require_memory(needed_bytes: float, max_bytes: float, what: str) -> None:
    if needed_bytes > max_bytes:
        raise InputError(
            f"the database is too large: its {what} need {needed_bytes / 1e9:.3g} GB of memory or more, and "
            f"{max_bytes / 1e9:.3g} GB can be had. Use fewer proteins, variable modifications or missed "
            "cleavages, or a more specific enzyme; or fewer --jobs"
        )


class PeptideIndex:
    """`proteins` gives the header of each sequence. What would take over `max_bytes` is refused unbuilt."""

    def __init__(
        self,
        proteins: Mapping[str, str],
        alphabet: Alphabet,
        settings: SearchSettings,
        max_bytes: float = np.inf,
    ) -> None:
        self.alphabet = alphabet
        self.headers = list(proteins.values())
        self._proteome = join_proteins(list(proteins), settings.enzyme)
        self._protein_starts = np.flatnonzero(self._proteome.residues == BETWEEN_PROTEINS)
        peptides, keys = self._distinct_peptides(Rules.of(settings), max_bytes)
        forms = self._forms(peptides, settings.max_variable, max_bytes)
        keeps_first = bool(CLEAVAGES[settings.enzyme].before)
        self.library = Library(forms, alphabet.mass_da, alphabet.site, keys, keeps_first)

    def _distinct_peptides(self, rules: Rules, max_bytes: float) -> tuple[Peptides, Keys]:
        count = digest(self._proteome, rules, Spans.empty(0))
        if not count:
            raise InputError(
                f"the database gives no peptide of {rules.min_length} to {rules.max_length} residues: "
                "check the enzyme and the lengths under [search]"
            )
        _require_memory(count * SPAN_BYTES, max_bytes, f"{count:,} peptides")
        spans = Spans.empty(count)
        digest(self._proteome, rules, spans)
        order = np.argsort(spans.key)
        keys = spans.key[order]
        firsts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
        # Peptide p is found at _places[_first_place[p] : _first_place[p + 1]].
        self._places = spans.start[order]
        self._first_place = np.r_[firsts, count]
        self._lengths = spans.length[order[firsts]]
        starts_protein = np.logical_or.reduceat(self._proteome.is_protein_start[self._places], firsts)
        return Peptides(np.minimum.reduceat(self._places, firsts), self._lengths, starts_protein), keys[
            firsts
        ]

    def _forms(self, peptides: Peptides, max_variable: int, max_bytes: float) -> Forms:
        residues, choices = self._proteome.residues, self.alphabet.choices()
        count, codes = map(int, _count_forms(residues, peptides, choices[1], max_variable))
        needed_bytes = len(self._places) * SPAN_BYTES + count * FORM_BYTES + 2 * codes
        _require_memory(needed_bytes, max_bytes, f"{count:,} peptide forms")
        forms, ordered = Forms.empty(count, codes), Forms.empty(count, codes)
        _list_forms(residues, peptides, choices, self.alphabet.mass_da, max_variable, forms)
        _reorder(forms, np.argsort(forms.mass), ordered)
        return ordered

    def __len__(self) -> int:
        return len(self.library.forms.mass)

    def places(self, peptide: int) -> list[Place]:
        """Return where the proteins give a peptide, taking I for L, in their order."""
        length, places = self._lengths.item(peptide), []
        for start in sorted(
            self._places[self._first_place[peptide] : self._first_place[peptide + 1]].tolist()
        ):
            protein = int(self._protein_starts.searchsorted(start)) - 1
            offset = start - self._protein_starts.item(protein)
            places.append(Place(protein, offset, self._letter(start - 1), self._letter(start + length)))
        return places

    def _letter(self, position: int) -> str:
        code = self._proteome.residues.item(position)
        return "-" if code == BETWEEN_PROTEINS else chr(ord("A") + code)

    def proteins(self, peptide: int) -> tuple[int, ...]:
        return tuple(dict.fromkeys(place.protein for place in self.places(peptide)))

    def protein_length(self, protein: int) -> int:
        return self._protein_starts.item(protein + 1) - self._protein_starts.item(protein) - 1

    def missed_cleavages(self, peptide: int) -> int:
        start = self._places.item(self._first_place.item(peptide))
        return int(np.count_nonzero(self._proteome.is_site[start + 1 : start + self._lengths.item(peptide)]))
