"""The settings for scans that follow from an MS2 scan, and for labelled partners."""

from itertools import combinations, combinations_with_replacement
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from scanpilot.method.fragmentation import ScanChanges
from scanpilot.method.search import Ppm, parse_modification
from scanpilot.method.section import Charge, Fraction, Positive, Section

Width = Annotated[float, Field(ge=0.1, le=100)]
GREATEST_OFFSET_DA = 5000
Offset = Annotated[float, Field(ge=-GREATEST_OFFSET_DA, le=GREATEST_OFFSET_DA)]
Numbers = Annotated[
    tuple[Positive, ...], BeforeValidator(lambda given: [given] if isinstance(given, int | float) else given)
]


class OwnScan(ScanChanges):
    """The settings of one scan that has its own."""

    isolation_width: Width | None = None
    """Full width of its window, in m/z. Unset, it is the triggering scan's, or 2 for a fragment."""


class Trigger(OwnScan):
    """A further scan, if an MS2 scan meets every condition that is set. It goes ahead of waiting requests."""

    name: Annotated[str, Field(max_length=60)] = ""
    """What the decisions call it."""
    ions: Numbers = ()
    """Condition: product ions, by m/z."""
    losses: Numbers = ()
    """Condition: neutral losses from the precursor, in Da. They count together with the ions."""
    target_fragments: bool = False
    """Condition: the fragments that an inclusion list gives for this precursor. They count too."""
    min_matched: Annotated[int, Field(ge=1, le=100)] = 1
    """How many of them must show."""
    top_peaks: Annotated[int, Field(ge=1)] | None = None
    """They count only among this many of the tallest peaks."""
    min_relative_height: Fraction = 0.0
    """They count only from this share of the tallest peak."""
    tolerance_ppm: Ppm = 20.0
    """How far one may be off, in ppm."""
    ion_trap_tolerance_mz: Annotated[float, Field(ge=0.05, le=1.5)] = 0.5
    """How far one may be off in an ion trap, in m/z."""
    min_charge: Charge | None = None
    """Condition: the lowest charge of the precursor."""
    max_charge: Charge | None = None
    """Condition: its highest charge."""
    identified: bool | None = None
    """Condition: whether the live search identifies the scan."""
    modification: str | None = None
    """Condition: an identified peptide carries this, written as in `variable` under [search]."""
    isolate: Literal["precursor", "fragment"] = "precursor"
    """`fragment` makes it an MS3 scan of the tallest ion or loss that showed."""
    offset_da: Offset = 0.0
    """A mass to add to the precursor's. The `offset` column of an inclusion list replaces it."""
    offsets_by_residue: tuple[str, ...] = ()
    """Offsets by the last residue of a list entry's sequence, as ["K=-8.0142"]. They replace offset_da."""
    repeat: bool = False
    """Whether the scan is repeated in each cycle, for as long as the survey scans show the precursor."""
    fallback: bool = False
    """Whether it is used only if the instrument cannot acquire the trigger before it."""

    @property
    def has_fragment_condition(self) -> bool:
        return bool(self.ions or self.losses or self.target_fragments)

    @property
    def needs_search(self) -> bool:
        return self.identified is not None or self.modification is not None

    @property
    def residue_offsets_da(self) -> dict[str, float]:
        pairs = (pair for text in self.offsets_by_residue for pair in parse_modification(text))
        return {
            site.residue: change for site, change in pairs if not (site.terminus or isinstance(change, str))
        }

    @model_validator(mode="after")
    def _can_fire(self) -> Self:
        if not (self.has_fragment_condition or self.needs_search):
            raise ValueError("a trigger needs ions, losses, target_fragments, identified or modification")
        if not self.target_fragments and self.min_matched > max(len(self.ions) + len(self.losses), 1):
            raise ValueError(f"min_matched is {self.min_matched}, which is more than its ions and losses")
        if self.top_peaks and self.top_peaks < self.min_matched:
            raise ValueError(f"min_matched is {self.min_matched}, which is more than top_peaks")
        if self.modification is not None:
            parse_modification(self.modification)
            if self.identified is False or "unimod:" in self.modification.lower():
                raise ValueError("modification is a name or a mass, and needs the scan to be identified")
        if len(self.residue_offsets_da) < len(self.offsets_by_residue):
            raise ValueError('each of offsets_by_residue is one residue and a mass, as in "K=-8.0142"')
        if self.isolate == "fragment":
            if not self.has_fragment_condition:
                raise ValueError('isolate = "fragment" needs ions, losses or target_fragments')
            if self.offset_da or self.offsets_by_residue or self.repeat:
                raise ValueError('isolate = "fragment" takes no offset, and cannot repeat')
        return self


def _as_labels(given: Any) -> Any:
    """One label's shifts may stand by themselves."""
    if isinstance(given, int | float):
        return [[given]]
    is_flat = (
        isinstance(given, list | tuple) and given and all(isinstance(each, int | float) for each in given)
    )
    return [given] if is_flat else given


class PartnerSettings(Section):
    """Light and heavy forms of a peptide, as in SILAC or dimethyl labelling. Only the better one is taken."""

    shifts_da: Annotated[
        tuple[Annotated[Numbers, Field(min_length=1)], ...], BeforeValidator(_as_labels)
    ] = ()
    """What each heavy label adds at each kind of site, in Da: [[8.0142, 10.0083]] for K8 and R10, and
    [[4.0251, 6.0201], [8.0142, 10.0083]] with a medium label too.
    """
    max_sites: Annotated[int, Field(ge=1, le=6)] = 2
    """Most labelled sites of a peptide."""

    @model_validator(mode="after")
    def _labels_are_alike(self) -> Self:
        if len(set(map(len, self.shifts_da))) > 1:
            raise ValueError("each label of shifts_da needs a shift for each kind of site, in the same order")
        return self

    @property
    def differences_da(self) -> list[float]:
        """The masses by which two forms of one peptide may differ."""
        kinds = range(len(self.shifts_da[0]) if self.shifts_da else 0)
        differences = set()
        for count in range(1, self.max_sites + 1):
            for sites in combinations_with_replacement(kinds, count):
                forms_da = [0.0, *(sum(label[site] for site in sites) for label in self.shifts_da)]
                differences |= {round(abs(one - other), 4) for one, other in combinations(forms_da, 2)}
        return sorted(differences - {0.0})
