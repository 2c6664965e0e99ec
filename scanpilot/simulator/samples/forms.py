"""The modified and heavy forms of a sample's peptides."""

import re
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np

Kind = Literal["glyco", "phospho", "silac", "standards"]

PHOSPHATE_DA = 79.966331
HEAVY_DA = {"K": 8.014199, "R": 10.008269}
# The residues of glycans, and some common N-glycans: high-mannose, complex, fucosylated and sialylated.
SUGARS = {"HexNAc": "C8H13NO5", "Hex": "C6H10O5", "Fuc": "C6H10O4", "NeuAc": "C11H17NO8"}
GLYCANS = ((2, 5, 0, 0), (2, 8, 0, 0), (4, 5, 0, 0), (4, 4, 1, 0), (4, 5, 0, 1), (4, 5, 0, 2))
SEQUON = re.compile(r"N(?=[^P][ST])")
# An enrichment leaves this share of the peptides that can carry the modification with it.
ENRICHED_SHARE = 0.7
# Few peptides have a sequon, so a glycopeptide is also this much more abundant, in the natural log.
ENRICHMENT = 2.0
# A SILAC pair's ratio scatters by this much in the natural log.
PAIR_RATIO_SD = 0.6
# One peptide in so many has a standard, whose level is this far above the median's in the natural log.
PEPTIDES_PER_STANDARD, STANDARD_LEVEL = 20, 3.5


class Form(NamedTuple):
    """What one molecule adds to its sequence. A glycan's mass follows from its sugars."""

    added_da: tuple[tuple[int, float], ...] = ()  # by position
    glycan: tuple[int, ...] = ()  # the count of each of SUGARS
    site: int | None = None  # of a glycan or a phosphate
    is_heavy: bool = False


class Molecule(NamedTuple):
    """`peptide` is the position of its sequence among those drawn. Heavy and light forms elute together."""

    peptide: int
    form: Form
    log_abundance: float


PLAIN = Form()


def _heavy(sequence: str) -> Form:
    return Form(
        tuple((at, HEAVY_DA[each]) for at, each in enumerate(sequence) if each in HEAVY_DA), is_heavy=True
    )


def _glyco(sequence: str, level: float, random: np.random.Generator) -> Iterator[tuple[Form, float]]:
    if (sequon := SEQUON.search(sequence)) and random.random() < ENRICHED_SHARE:
        yield Form(glycan=GLYCANS[random.integers(len(GLYCANS))], site=sequon.start()), level + ENRICHMENT
    else:
        yield PLAIN, level


def _phospho(sequence: str, level: float, random: np.random.Generator) -> Iterator[tuple[Form, float]]:
    sites = [at for at, residue in enumerate(sequence) if residue in "ST"]
    if sites and random.random() < ENRICHED_SHARE:
        site = sites[random.integers(len(sites))]
        yield Form(((site, PHOSPHATE_DA),), site=site), level
    else:
        yield PLAIN, level


def _silac(sequence: str, level: float, random: np.random.Generator) -> Iterator[tuple[Form, float]]:
    yield PLAIN, level
    if (heavy := _heavy(sequence)).added_da:
        yield heavy, level + random.normal(0, PAIR_RATIO_SD)


def _standards(sequence: str, level: float, random: np.random.Generator) -> Iterator[tuple[Form, float]]:
    yield PLAIN, level
    is_suitable = sequence[-1] in HEAVY_DA and len(_heavy(sequence).added_da) == 1
    if is_suitable and random.integers(PEPTIDES_PER_STANDARD) == 0:
        yield _heavy(sequence), STANDARD_LEVEL


FORMS: dict[Kind, Callable[[str, float, np.random.Generator], Iterator[tuple[Form, float]]]] = {
    "glyco": _glyco,
    "phospho": _phospho,
    "silac": _silac,
    "standards": _standards,
}
# What a search must be told of, in order to find each kind. It cannot find a glycopeptide.
HEAVY_SITES = tuple(f"{site}={mass_da}" for site, mass_da in HEAVY_DA.items())
VARIABLE: dict[Kind | None, tuple[str, ...]] = {
    "phospho": (f"ST={PHOSPHATE_DA}",),
    "silac": HEAVY_SITES,
    "standards": HEAVY_SITES,
}


def molecules_of(sequences: list[str], levels: list[float], kind: Kind | None, seed: int) -> list[Molecule]:
    random = np.random.default_rng([seed, 4])
    return [
        Molecule(at, form, log_abundance)
        for at, (sequence, level) in enumerate(zip(sequences, levels, strict=True))
        for form, log_abundance in (FORMS[kind](sequence, level, random) if kind else [(PLAIN, level)])
    ]
