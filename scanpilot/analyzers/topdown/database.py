"""Proteins and their scrambled twins, with every fragment indexed by mass."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scanpilot.analyzers.compiled import kernel
from scanpilot.analyzers.residues import RESIDUE_DA
from scanpilot.scan import Floats, Ints

# Heavier fragments are seldom seen, and are left out of the index. Rescoring still matches them.
MAX_INDEXED_DA = 40_000.0
BINS_PER_DA = 100
TAG_LENGTH = 4
# I and L weigh the same, and K and Q all but the same: a tag does not tell them apart.
TAG_ALPHABET = "GASPVTCLNDKEMHFRYW"
TAG_LETTERS = str.maketrans("IJQ", "LLK")


class FragmentIndex(NamedTuple):
    """Sums of residues, in bins of 0.01 Da: the proteins of bin b are protein[first[b] : first[b + 1]]."""

    first: NDArray[np.int32]
    protein: NDArray[np.int32]


class Proteins(NamedTuple):
    """Protein p has the residues starts[p] to starts[p + 1]; `running` is the mass of all before a
    residue.
    """

    starts: Ints
    running: Floats
    mass: Floats  # of its residues
    has_methionine: NDArray[np.bool_]


@kernel
def _index(proteins: Proteins, from_n_terminus: bool) -> FragmentIndex:
    """Count the fragments of each bin, then place them: no sort, and no memory beside the result."""
    first = np.zeros(int(MAX_INDEXED_DA * BINS_PER_DA) + 3, np.int32)
    entries = np.empty(0, np.int32)
    for placing in (False, True):
        for protein in range(len(proteins.mass)):
            start, end = proteins.starts[protein], proteins.starts[protein + 1]
            for skipped in range(2 if from_n_terminus and proteins.has_methionine[protein] else 1):
                for cut in range(start + skipped + 1, end):
                    low, high = (start + skipped, cut) if from_n_terminus else (cut, end)
                    mass = proteins.running[high] - proteins.running[low]
                    if mass < MAX_INDEXED_DA:
                        at = int(mass * BINS_PER_DA) + (1 if placing else 2)
                        if placing:
                            entries[first[at]] = protein
                        first[at] += 1
        if not placing:
            first = np.cumsum(first).astype(np.int32)
            entries = np.empty(first[-1], np.int32)
    return FragmentIndex(first, entries)


@kernel
def _index_tags(letters: NDArray[np.int8]) -> FragmentIndex:
    """Index each residue by the tag that starts there; `protein` then holds residue positions."""
    codes = np.full(len(letters), len(TAG_ALPHABET) ** TAG_LENGTH, np.int32)
    for start in range(len(letters) - TAG_LENGTH + 1):
        code = 0
        for letter in letters[start : start + TAG_LENGTH]:
            code = code * len(TAG_ALPHABET) + letter if min(code, letter) >= 0 else -1
        codes[start] = code if code >= 0 else codes[start]
    first = np.zeros(len(TAG_ALPHABET) ** TAG_LENGTH + 3, np.int32)
    for tag in codes:
        first[tag + 2] += 1
    first, positions = np.cumsum(first).astype(np.int32), np.empty(len(codes), np.int32)
    for start, tag in enumerate(codes):
        positions[first[tag + 1]] = start
        first[tag + 1] += 1
    return FragmentIndex(first, positions)


def _scrambled(sequence: str, random: np.random.Generator) -> str:
    """Shuffle all but the first residue, so that a twin has its methionine too."""
    return sequence[0] + random.permutation(np.frombuffer(sequence[1:].encode(), np.uint8)).tobytes().decode()


class Database:
    """Proteins from `targets` on are the scrambled twins of those before."""

    def __init__(self, headers_by_sequence: Mapping[str, str], cysteine_da: float) -> None:
        random, real = np.random.default_rng(0), list(headers_by_sequence)
        self.headers, self.targets = list(headers_by_sequence.values()), len(real)
        self.sequences = real + [_scrambled(sequence, random) for sequence in real]
        self.cysteine_da, masses = cysteine_da, np.zeros(128)
        for residue, mass in RESIDUE_DA.items():
            masses[ord(residue)] = mass + cysteine_da * (residue == "C")
        text = np.frombuffer("".join(self.sequences).encode(), np.uint8)
        starts, running = np.cumsum([0, *map(len, self.sequences)]), np.zeros(len(text) + 1)
        np.cumsum(masses[text], out=running[1:])
        self.proteins = Proteins(starts, running, np.diff(running[starts]), text[starts[:-1]] == ord("M"))
        self.sorted_masses = np.sort(self.proteins.mass)
        self.prefixes, self.suffixes = _index(self.proteins, True), _index(self.proteins, False)
        self.tag_masses: Floats = masses[np.frombuffer(TAG_ALPHABET.encode(), np.uint8)]
        self.tags = _index_tags(
            np.array([TAG_ALPHABET.find(chr(code).translate(TAG_LETTERS)) for code in range(128)], np.int8)[
                text
            ]
        )
