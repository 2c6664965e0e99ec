"""Cutting proteins into peptides."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scanpilot.analyzers.protein import STOP
from scanpilot.analyzers.search.peptides.alphabet import LETTERS, Codes, codes_of
from scanpilot.jit.kernels import kernel, step
from scanpilot.method.search import RESIDUES, Enzyme, SearchSettings
from scanpilot.scan import Flags, Ints

Keys = NDArray[np.uint64]

BETWEEN_PROTEINS = LETTERS
METHIONINE, LEUCINE, ISOLEUCINE = codes_of("MLI").tolist()
# FNV-1a. Among ten million peptides, the probability that any two share a key is 3 in a million.
EMPTY_KEY, KEY_PRIME = np.uint64(0xCBF29CE484222325), np.uint64(0x100000001B3)


class Cleavage(NamedTuple):
    after: str = ""
    before: str = ""
    not_before: str = ""


CLEAVAGES: dict[Enzyme, Cleavage] = {
    "trypsin": Cleavage(after="KR", not_before="P"),
    "trypsin/p": Cleavage(after="KR"),
    "lys-c": Cleavage(after="K"),
    "lys-n": Cleavage(before="K"),
    "arg-c": Cleavage(after="R", not_before="P"),
    "asp-n": Cleavage(before="D"),
    "glu-c": Cleavage(after="DE", not_before="P"),
    "chymotrypsin": Cleavage(after="FWYL", not_before="P"),
    "nonspecific": Cleavage(),
}


class Proteome(NamedTuple):
    """All proteins in a row, with BETWEEN_PROTEINS around each and for each stop.

    A site is the bond before a residue.
    """

    residues: Codes
    is_known: Flags  # X, B and Z have no one mass
    is_site: Flags
    is_protein_start: Flags  # also after a first methionine, which cells mostly remove

    def ends_protein(self, start: Ints, length: Codes) -> Flags:
        is_last: Flags = self.residues[start + length] == BETWEEN_PROTEINS
        return is_last


class Rules(NamedTuple):
    min_length: int
    max_length: int
    missed_cleavages: int
    specific_ends: int
    merges_isoleucine: bool

    @classmethod
    def of(cls, settings: SearchSettings, merges_isoleucine: bool = True) -> "Rules":
        ends = 0 if settings.enzyme == "nonspecific" else 1 if settings.semi_specific else 2
        return cls(
            settings.min_length, settings.max_length, settings.missed_cleavages, ends, merges_isoleucine
        )


class Spans(NamedTuple):
    """Stretches of the proteome. Those with one key are the same peptide."""

    start: Ints
    length: Codes
    key: Keys

    @classmethod
    def empty(cls, count: int) -> "Spans":
        return cls(np.empty(count, np.int64), np.empty(count, np.uint8), np.empty(count, np.uint64))


def _among(residues: Codes, letters: str) -> Flags:
    table = np.zeros(LETTERS + 1, np.bool_)
    table[codes_of(letters)] = True
    return table[residues]


def join_proteins(sequences: Sequence[str], enzyme: Enzyme) -> Proteome:
    gap = chr(ord("A") + BETWEEN_PROTEINS)
    residues = codes_of(gap + gap.join(sequences).replace(STOP, gap) + gap)
    previous = np.roll(residues, 1)
    cleavage = CLEAVAGES[enzyme]
    is_site = _among(previous, cleavage.after) & ~_among(residues, cleavage.not_before)
    is_site |= _among(residues, cleavage.before)
    is_start = previous == BETWEEN_PROTEINS
    is_start |= np.roll(is_start, 1) & (previous == METHIONINE)
    return Proteome(residues, _among(residues, RESIDUES), is_site, is_start)


@step
def extended_key(key: np.uint64, letter: int, merges_isoleucine: bool) -> np.uint64:
    return (key ^ np.uint64(LEUCINE if merges_isoleucine and letter == ISOLEUCINE else letter)) * KEY_PRIME


@kernel
def digest(proteome: Proteome, rules: Rules, spans: Spans) -> int:
    """Fill in as many spans as the arrays hold, and return how many there are."""
    count = 0
    for start in range(len(proteome.residues) - 1):
        starts_well = int(proteome.is_site[start] or proteome.is_protein_start[start])
        if starts_well + 1 < rules.specific_ends:
            continue
        key, missed = EMPTY_KEY, 0
        for end in range(start + 1, start + rules.max_length + 1):
            if not proteome.is_known[end - 1] or missed > rules.missed_cleavages:
                break
            key = extended_key(key, proteome.residues[end - 1], rules.merges_isoleucine)
            ends_well = int(proteome.is_site[end] or proteome.residues[end] == BETWEEN_PROTEINS)
            if end - start >= rules.min_length and starts_well + ends_well >= rules.specific_ends:
                if count < len(spans.start):
                    spans.start[count] = start
                    spans.length[count] = end - start
                    spans.key[count] = key
                count += 1
            missed += proteome.is_site[end]
    return count
