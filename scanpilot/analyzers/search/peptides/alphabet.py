"""Peptides as strings of bytes: one for each residue and each terminus, modified or not."""

from collections.abc import Sequence
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scanpilot.analyzers.residues import RESIDUE_DA
from scanpilot.errors import MethodError
from scanpilot.method.search import C_TERM, N_TERM, PROTEIN_N_TERM

Codes = NDArray[np.uint8]

SITES = (*ascii_uppercase, N_TERM, C_TERM, PROTEIN_N_TERM)
LETTERS = len(ascii_uppercase)
N_TERMINUS, C_TERMINUS, PROTEIN_N_TERMINUS = range(LETTERS, len(SITES))
# Codes from here on are sites with a variable modification.
FIRST_VARIABLE = len(SITES)
# Isobaric labels weigh more than this; acetyl and dimethyl weigh less.
LABEL_DA = 100.0


class Modification(NamedTuple):
    site: str
    mass_da: float
    name: str = ""  # Unimod's, where it was given by name
    accession: int | None = None

    @property
    def proforma(self) -> str:
        return f"[{self.name}]" if self.name else f"[{self.mass_da:+.6f}".rstrip("0").rstrip(".") + "]"


def codes_of(letters: str) -> Codes:
    return np.frombuffer(letters.encode("ascii"), np.uint8) - np.uint8(ord("A"))


class Alphabet:
    """What each code weighs and stands for. A variable modification takes the place of a fixed one."""

    def __init__(self, fixed: Sequence[Modification] = (), variable: Sequence[Modification] = ()) -> None:
        self.fixed = [change for change in fixed if change.mass_da]
        self.variable = [change for change in variable if change.mass_da]
        always = {change.site: change for change in self.fixed}
        sites = [*SITES, *(change.site for change in self.variable)]
        self.modifications = [*(always.get(site) for site in SITES), *self.variable]
        self.site = np.array([SITES.index(site) for site in sites], np.uint8)
        self._letters = (self.site + ord("A")).tobytes().ljust(256)
        self.mass_da = np.array(
            [
                RESIDUE_DA.get(site, 0.0) + (change.mass_da if change else 0.0)
                for site, change in zip(sites, self.modifications, strict=True)
            ]
        )

        if weightless := [
            site for site, da in zip(sites, self.mass_da, strict=True) if site in RESIDUE_DA and da <= 0
        ]:
            raise MethodError(f"with its modification, {weightless[0]} would weigh nothing")

    def choices(self) -> tuple[Codes, Codes]:
        """Return the codes that each site may take, its usual one first, and how many others there are."""
        table = np.zeros((len(SITES), len(self.variable) + 1), np.uint8)
        others = np.zeros(len(SITES), np.uint8)
        for site in range(len(SITES)):
            usual = N_TERMINUS if site == PROTEIN_N_TERMINUS else site
            variants = FIRST_VARIABLE + np.flatnonzero(np.isin(self.site[FIRST_VARIABLE:], (site, usual)))
            table[site, : len(variants) + 1] = [usual, *variants]
            others[site] = len(variants)
        return table, others

    def letters(self, codes: bytes) -> str:
        return codes[1:-1].translate(self._letters).decode()

    def changes(self, codes: bytes) -> list[tuple[int, Modification]]:
        """Return the modifications by position: 0 is the N terminus, and 1 the first residue."""
        return [(at, change) for at, code in enumerate(codes) if (change := self.modifications[code])]

    def proforma(self, codes: bytes) -> str:
        parts = ["", *self.letters(codes), ""]
        for at, change in self.changes(codes):
            parts[at] += change.proforma
        if parts[0]:
            parts[0] += "-"
        if parts[-1]:
            parts[-1] = "-" + parts[-1]
        return "".join(parts)
