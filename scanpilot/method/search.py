"""The settings of the peptide search."""

import logging
import math
import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from scanpilot.errors import MethodError
from scanpilot.method.section import Fraction, Paths, Section, validated

log = logging.getLogger(__name__)

N_TERM, C_TERM, PROTEIN_N_TERM, PROTEIN_C_TERM = "n-term", "c-term", "protein-n-term", "protein-c-term"
TERMINUS = re.compile(r"(?i)(protein)?[\W_]*([nc])[\W_]*term(?:inal|inus)?")
RESIDUES = "ACDEFGHIKLMNOPQRSTUVWY"
MAX_MODIFICATION_DA = 5000.0
MAX_VARIABLE = 32
USUAL_PRECURSOR_PPM = 20.0
USUAL_ISOTOPE_ERRORS = (0, 3)

Enzyme = Literal[
    "trypsin", "trypsin/p", "lys-c", "lys-n", "arg-c", "asp-n", "glu-c", "chymotrypsin", "nonspecific"
]
Length = Annotated[int, Field(ge=4, le=100)]
Ppm = Annotated[float, Field(ge=1, le=1000)]


class Site(NamedTuple):
    """A residue, a terminus, or a terminus that has a certain residue."""

    terminus: str = ""
    residue: str = ""

    def __str__(self) -> str:
        return f"{self.terminus} {self.residue}".strip()

    @property
    def can_be_fixed(self) -> bool:
        return self.terminus in ("", N_TERM, C_TERM) and not (self.terminus and self.residue)


def _sites(where: str) -> list[Site]:
    """Return none for what is no site."""
    terminus = ""
    if found := TERMINUS.search(where):
        terminus = f"{'protein-' if found[1] else ''}{found[2].lower()}-term"
        where = where.replace(found[0], "").strip(" -_:()")
        if not where:
            return [Site(terminus)]
    # Several residues are written in capitals, so that "Cys" is not taken for three.
    are_residues = (len(where) == 1 or where.isupper()) and set(where.upper()) <= set(RESIDUES)
    if not are_residues or "TERM" in where:
        return []
    return [Site(terminus, residue) for residue in dict.fromkeys(where.upper())]


def parse_modification(text: str) -> list[tuple[Site, float | str]]:
    """Return each site of "SITE=DA" or "SITE=NAME", with the mass or the name. "STY" is three sites."""
    where, _, change = (part.strip() for part in text.replace("\u2212", "-").partition("="))
    if not (where and change):
        raise MethodError(f"'{text}' is no modification: write SITE=DA or SITE=NAME, as in M=Oxidation")
    if not (sites := _sites(where)):
        raise MethodError(
            f"'{text}': a site is a residue's letter, {N_TERM}, {C_TERM}, {PROTEIN_N_TERM} or "
            f"{PROTEIN_C_TERM}, or a terminus and its residue, as in '{N_TERM} Q'"
        )
    try:
        mass_da = float(change.replace(",", "."))
    except ValueError:
        return [(site, change) for site in sites]
    if not math.isfinite(mass_da) or abs(mass_da) > MAX_MODIFICATION_DA:
        raise MethodError(f"'{text}': a modification weighs at most {MAX_MODIFICATION_DA:g} Da")
    return [(site, mass_da) for site in sites]


def by_site(texts: Sequence[str]) -> list[tuple[Site, float | str]]:
    return list(dict.fromkeys(pair for text in texts for pair in parse_modification(text)))


def _as_list(given: Any) -> Any:
    return [given] if isinstance(given, str) else given


Modifications = Annotated[tuple[str, ...], BeforeValidator(_as_list)]


class SearchSettings(Section):
    """Identifying peptides."""

    fasta: Paths = ()
    """Protein databases, relative to the method file. Decoys are made from them."""
    enzyme: Enzyme = "trypsin"
    """What cut the proteins."""
    semi_specific: bool = False
    """Whether one end of a peptide may lie anywhere."""
    missed_cleavages: Annotated[int, Field(ge=0, le=10)] = 2
    """Most cleavage sites inside a peptide."""
    min_length: Length = 7
    """Fewest residues of a peptide."""
    max_length: Length = 40
    """Most residues of a peptide."""
    fixed: Modifications = ("C=57.021464",)
    """What a site always carries, as "SITE=DA" or "SITE=UNIMOD NAME". A site is a residue, n-term or
    c-term."""
    variable: Modifications = ("M=15.994915",)
    """What a site may carry, in place of its fixed modification. Further sites are protein-n-term,
    protein-c-term, and a terminus with its residue, as in "n-term Q"."""
    max_variable: Annotated[int, Field(ge=0, le=5)] = 2
    """Most variable modifications on one peptide."""
    precursor_tolerance_ppm: Ppm | None = None
    """How far a precursor's mass may be off, in ppm. Unset, it is 20, or 1 m/z for ion-trap fragments
    that have no resolved survey scan."""
    isotope_errors: tuple[int, ...] = USUAL_ISOTOPE_ERRORS
    """The fewest and the most isotopes by which a recorded precursor may lie above the monoisotopic peak.
    They are tried where no survey scan confirms it."""
    fragment_tolerance_ppm: Ppm = 20.0
    """How far a resolved fragment may be off, in ppm."""
    ion_trap_tolerance_mz: Annotated[float, Field(ge=0.05, le=1.5)] = 0.5
    """How far an ion trap's fragment may be off, in m/z."""
    fragments: Literal["auto", "resolved", "ion_trap"] = "auto"
    """Which of the two applies. `auto` goes by the scan's analyzer, or failing that by its peaks."""
    activation: Literal["auto", "HCD", "CID", "ETD", "EThcD"] = "auto"
    """Which ions are looked for. `auto` goes by the scan; if that is silent, it is CID in an ion trap and
    else HCD."""
    max_peptides_per_scan: Annotated[int, Field(ge=1, le=20)] = 5
    """Most peptides that one scan may identify."""
    max_q_value: Fraction = 0.01
    """The highest false discovery rate that is accepted."""
    max_index_gb: Annotated[float, Field(gt=0)] | None = None
    """A database whose index needs more memory than this, in GB, is refused. Unset, it is what is free."""

    @model_validator(mode="after")
    def _isotope_errors_are_a_range(self) -> Self:
        errors = self.isotope_errors
        if not (len(errors) == 2 and -3 <= errors[0] <= 0 <= errors[1] <= 6):
            raise ValueError(
                "isotope_errors is the fewest, from -3 to 0, and the most, up to 6, as in [-1, 3]"
            )
        return self

    @model_validator(mode="after")
    def _modifications_are_sound(self) -> Self:
        sites = [site for site, _ in by_site(self.fixed)]
        if twice := next((site for site in sites if sites.count(site) > 1), None):
            raise ValueError(f"{twice} has two fixed modifications: make one variable, or give their sum")
        if narrow := next((site for site in sites if not site.can_be_fixed), None):
            raise ValueError(f"a modification of {narrow} can only be variable")
        if len(by_site(self.variable)) > MAX_VARIABLE:
            raise ValueError(f"there can be at most {MAX_VARIABLE} variable modifications")
        return self

    def overridden(
        self, fasta: Sequence[object] = (), fixed: Sequence[str] = (), variable: Sequence[str] = ()
    ) -> "SearchSettings":
        """Return these settings under a command's options: a site that they name loses what it had."""
        named = {site for site, _ in by_site([*fixed, *variable])}
        only_variable = named - {site for site, _ in by_site(fixed)}
        for site, change in by_site(self.fixed):
            if change and site in only_variable:
                log.warning(
                    "--variable names %s, which removes its fixed modification. To keep that, add --fixed %s",
                    site,
                    f"{site}={change}",
                )

        def kept(texts: Sequence[str]) -> list[str]:
            return [f"{site}={change}" for site, change in by_site(texts) if site not in named]

        changes = {
            "fasta": [str(path) for path in fasta] or self.fasta,
            "fixed": [*kept(self.fixed), *fixed],
            "variable": [*kept(self.variable), *variable],
        }
        return validated(SearchSettings, self.model_dump() | changes)
