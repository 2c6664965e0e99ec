"""Every modified form of every peptide, by mass.

There is no index of fragments: a precursor's mass leaves a few hundred forms, which lie side by side in
memory and are quicker to score than to look up. A decoy is a form read backward, and is not stored.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.arrays import count_below
from scanpilot.analyzers.protein import Protein
from scanpilot.analyzers.search.peptides.alphabet import (
    PROTEIN_C_TERMINUS,
    PROTEIN_N_TERMINUS,
    Alphabet,
    Codes,
)
from scanpilot.analyzers.search.peptides.digest import (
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
from scanpilot.analyzers.search.peptides.forms import Forms, Peptides, count_forms, list_forms, reorder
from scanpilot.analyzers.search.peptides.sizing import distinct_share, forms_per_span
from scanpilot.errors import InputError
from scanpilot.jit.kernels import step
from scanpilot.method.search import SearchSettings
from scanpilot.scan import Floats

# The most that building holds at once: for a span, and for a form beside two copies of its codes.
SPAN_BYTES, FORM_BYTES = 44, 48


class NoPeptidesError(InputError):
    """The proteins give no peptide under the settings."""


class Library(NamedTuple):
    """What the kernels need of an index."""

    forms: Forms  # by rising mass
    code_mass: Floats
    code_site: Codes
    code_loss: Floats
    code_loss_share: Floats
    keys: Keys  # of the peptides, rising
    keeps_first: bool  # whether a decoy keeps the first residue in place, rather than the last
    merges_isoleucine: bool


class Place(NamedTuple):
    protein: int  # its position among the index's proteins
    start: int  # from 1
    letters: str
    before: str  # the residue, or "-" at a chain's end
    after: str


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
def is_target(library: Library, codes: Codes, size: int) -> bool:
    """Tell whether the proteins hold a sequence, which then is no decoy."""
    key = EMPTY_KEY
    for position in range(1, size - 1):
        key = extended_key(key, library.code_site[codes[position]], library.merges_isoleucine)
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
    """What would take over `max_bytes` is refused unbuilt."""

    def __init__(
        self,
        proteins: Sequence[Protein],
        alphabet: Alphabet,
        settings: SearchSettings,
        max_bytes: float = np.inf,
    ) -> None:
        self.alphabet = alphabet
        self.proteins = proteins
        sequences = [protein.sequence for protein in proteins]
        self._proteome = join_proteins(sequences, settings.enzyme)
        self._protein_starts = np.cumsum([0, *(len(sequence) + 1 for sequence in sequences)])
        rules = Rules.of(settings, alphabet.merges_isoleucine)
        count = self._count_spans(rules)
        _require_memory(count * SPAN_BYTES, max_bytes, f"{count:,} peptides")
        self._refuse_too_many_forms(sequences, settings, count, max_bytes)
        peptides, keys = self._distinct_peptides(rules, count)
        forms = self._forms(peptides, settings.max_variable, max_bytes)
        keeps_first = bool(CLEAVAGES[settings.enzyme].before)
        self.library = Library(
            forms=forms,
            code_mass=alphabet.mass_da,
            code_site=alphabet.site,
            code_loss=alphabet.loss_da,
            code_loss_share=alphabet.loss_share,
            keys=keys,
            keeps_first=keeps_first,
            merges_isoleucine=alphabet.merges_isoleucine,
        )

    def _count_spans(self, rules: Rules) -> int:
        count = digest(self._proteome, rules, Spans.empty(0))
        if not count:
            raise NoPeptidesError(
                f"the database gives no peptide of {rules.min_length} to {rules.max_length} residues: "
                "check the enzyme and the lengths under [search]"
            )
        return count

    def _refuse_too_many_forms(
        self, sequences: list[str], settings: SearchSettings, spans: int, max_bytes: float
    ) -> None:
        """Go by an estimate, since sorting the spans for an exact count may take minutes and many GB."""
        forms, codes = (spans * each for each in forms_per_span(sequences, self.alphabet, settings))
        form_bytes = forms * FORM_BYTES + 2 * codes
        if spans * SPAN_BYTES + form_bytes > max_bytes:
            share = distinct_share(sequences)
            what = f"roughly {share * forms:,.0f} peptide forms"
            _require_memory(spans * SPAN_BYTES + share * form_bytes, max_bytes, what)

    def _distinct_peptides(self, rules: Rules, count: int) -> tuple[Peptides, Keys]:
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
        ends_protein = np.logical_or.reduceat(
            self._proteome.ends_protein(spans.start, spans.length)[order], firsts
        )
        first_places = np.minimum.reduceat(self._places, firsts)
        return Peptides(first_places, self._lengths, starts_protein, ends_protein), keys[firsts]

    def _forms(self, peptides: Peptides, max_variable: int, max_bytes: float) -> Forms:
        residues, choices = self._proteome.residues, self.alphabet.choices()
        count, codes = map(int, count_forms(residues, peptides, choices[1], max_variable))
        needed_bytes = len(self._places) * SPAN_BYTES + count * FORM_BYTES + 2 * codes
        _require_memory(needed_bytes, max_bytes, f"{count:,} peptide forms")
        forms, ordered = Forms.empty(count, codes), Forms.empty(count, codes)
        list_forms(residues, peptides, choices, self.alphabet.mass_da, max_variable, forms)
        reorder(forms, np.argsort(forms.mass), ordered)
        return ordered

    def __len__(self) -> int:
        return len(self.library.forms.mass)

    def places(self, peptide: int, codes: bytes) -> list[Place]:
        """Return where the proteins give a form of a peptide, taking I for L, in their order."""
        length, proteome = self._lengths.item(peptide), self._proteome
        starts = sorted(self._places[self._first_place[peptide] : self._first_place[peptide + 1]].tolist())
        if self.alphabet.site[codes[0]] == PROTEIN_N_TERMINUS:
            starts = [start for start in starts if proteome.is_protein_start[start]]
        if self.alphabet.site[codes[-1]] == PROTEIN_C_TERMINUS:
            starts = [start for start in starts if self._letter(start + length) == "-"]
        places = []
        for start in starts:
            protein = int(self._protein_starts.searchsorted(start)) - 1
            offset = start - self._protein_starts.item(protein)
            letters = self.proteins[protein].sequence[offset - 1 : offset - 1 + length]
            places.append(
                Place(protein, offset, letters, self._letter(start - 1), self._letter(start + length))
            )
        return places

    def is_possible(self, peptide: int, codes: bytes) -> bool:
        """The index holds a form that needs both termini of a protein, even if each is another protein's."""
        return self.alphabet.site[codes[-1]] != PROTEIN_C_TERMINUS or bool(self.places(peptide, codes))

    def _letter(self, position: int) -> str:
        code = self._proteome.residues.item(position)
        return "-" if code == BETWEEN_PROTEINS else chr(ord("A") + code)

    def missed_cleavages(self, peptide: int) -> int:
        start = self._places.item(self._first_place.item(peptide))
        return int(np.count_nonzero(self._proteome.is_site[start + 1 : start + self._lengths.item(peptide)]))


def likeliest_masses(proteins: Sequence[Protein], alphabet: Alphabet, settings: SearchSettings) -> Floats:
    """Return the masses of the proteins' fully cleaved peptides, with no variable modification."""
    if proteins and settings.enzyme != "nonspecific":
        likeliest = settings.model_copy(
            update={"missed_cleavages": 0, "max_variable": 0, "semi_specific": False}
        )
        with suppress(NoPeptidesError):
            return PeptideIndex(proteins, alphabet, likeliest).library.forms.mass
    return np.empty(0)
