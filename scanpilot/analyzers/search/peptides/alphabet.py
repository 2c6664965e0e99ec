"""Peptides as strings of bytes: one for each residue and each terminus, modified or not."""

from collections.abc import Sequence
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scanpilot.analyzers.residues import RESIDUE_DA
from scanpilot.errors import MethodError
from scanpilot.method.search import C_TERM, N_TERM, PROTEIN_C_TERM, PROTEIN_N_TERM, Site

Codes = NDArray[np.uint8]

TERMINI = (N_TERM, C_TERM, PROTEIN_N_TERM, PROTEIN_C_TERM)
SITES = (*ascii_uppercase, *TERMINI)
LETTERS = len(ascii_uppercase)
N_TERMINUS, C_TERMINUS, PROTEIN_N_TERMINUS, PROTEIN_C_TERMINUS = range(LETTERS, len(SITES))
# Codes from here on are sites with a variable modification.
FIRST_VARIABLE = len(SITES)
# Isobaric labels weigh more than this; acetyl and dimethyl weigh less.
LABEL_DA = 100.0


class Modification(NamedTuple):
    site: Site
    mass_da: float
    name: str = ""  # Unimod's, where it was given by name
    accession: int | None = None
    loss_da: float = 0.0  # the neutral loss of b and y ions that hold it
    loss_share: float = 0.0  # of those ions

    @property
    def holder(self) -> str:
        """The terminus or the residue that carries it: one of SITES."""
        return self.site.terminus or self.site.residue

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
        always = {change.holder: change for change in self.fixed}
        sites = [*SITES, *(change.holder for change in self.variable)]
        self.modifications = [*(always.get(site) for site in SITES), *self.variable]
        self.site = np.array([SITES.index(site) for site in sites], np.uint8)
        self._letters = (self.site + ord("A")).tobytes().ljust(256)
        self.mass_da = np.array(
            [
                RESIDUE_DA.get(site, 0.0) + (change.mass_da if change else 0.0)
                for site, change in zip(sites, self.modifications, strict=True)
            ]
        )
        self.loss_da = np.array([change.loss_da if change else 0.0 for change in self.modifications])
        self.loss_share = np.array([change.loss_share if change else 0.0 for change in self.modifications])
        # I and L are one residue to the search, unless a modification tells them apart.
        changes = (*self.fixed, *self.variable)
        of_i, of_l = (
            {(each.site.terminus, each.mass_da) for each in changes if each.site.residue == residue}
            for residue in "IL"
        )
        self.merges_isoleucine = of_i == of_l

        if weightless := [
            site for site, da in zip(sites, self.mass_da, strict=True) if site in RESIDUE_DA and da <= 0
        ]:
            raise MethodError(f"with its modification, {weightless[0]} would weigh nothing")

    def _choices_at(self, site: Site) -> list[int]:
        holder = site.terminus or site.residue
        usual = holder.removeprefix("protein-")
        variants = [
            code
            for code, change in enumerate(self.variable, FIRST_VARIABLE)
            if change.holder in (holder, usual) and change.site.residue in ("", site.residue)
        ]
        return [SITES.index(usual), *variants]

    def choices(self) -> tuple[Codes, Codes]:
        """Return the codes that each site may take, its usual one first, and how many others there are.

        The rows are the residues, and then each terminus with each residue.
        """
        sites = [Site(terminus, residue) for terminus in ("", *TERMINI) for residue in ascii_uppercase]
        table = np.zeros((len(sites), len(self.variable) + 1), np.uint8)
        others = np.zeros(len(sites), np.uint8)
        for row, codes in enumerate(map(self._choices_at, sites)):
            table[row, : len(codes)] = codes
            others[row] = len(codes) - 1
        return table, others

    def respelled(self, codes: bytes, letters: str) -> bytes:
        """Return a form with the letters of another spelling, which differs in I and L alone."""
        if letters == self.letters(codes):
            return codes
        changed = bytearray(codes)
        for at, (old, new) in enumerate(zip(self.letters(codes), letters, strict=True), 1):
            if old != new:
                changed[at] = self._counterpart(codes[at], new)
                for end in {1: (0,), len(letters): (-1,)}.get(at, ()):
                    changed[end] = self._counterpart(codes[end], new)
        return bytes(changed)

    def _counterpart(self, code: int, residue: str) -> int:
        """Return the code that says of another residue what this one says of its own."""
        change = self.modifications[code]
        if code < FIRST_VARIABLE or not change:
            return SITES.index(residue) if code < LETTERS else code
        wanted = (change.site._replace(residue=change.site.residue and residue), change.mass_da)
        return FIRST_VARIABLE + [(each.site, each.mass_da) for each in self.variable].index(wanted)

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
