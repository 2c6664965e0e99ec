"""An entry of a protein database."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

STOP = "*"


class Protein(NamedTuple):
    """A STOP in its sequence ends one chain and starts another."""

    header: str
    sequence: str

    @property
    def accession(self) -> str:
        return self.header.partition(" ")[0]

    @property
    def description(self) -> str:
        return self.header.partition(" ")[2]


def as_proteins(headers_by_sequence: Mapping[str, str]) -> list[Protein]:
    return [Protein(header, sequence) for sequence, header in headers_by_sequence.items()]


def _chains(protein: Protein) -> Iterator[Protein]:
    if STOP not in protein.sequence:
        yield protein
        return
    for chain in re.finditer(f"[^{STOP}]+", protein.sequence):
        yield Protein(f"{protein.header} (residues {chain.start() + 1} to {chain.end()})", chain[0])


def distinct_chains(proteins: Iterable[Protein]) -> dict[str, str]:
    """Return each chain's header by its sequence. One that several entries hold has all their headers."""
    headers: dict[str, list[str]] = {}
    for protein in proteins:
        for header, sequence in _chains(protein):
            headers.setdefault(sequence, []).append(header)
    return {sequence: "; ".join(own) for sequence, own in headers.items()}
