"""Every setting, with its unit, its limits and its default."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from scanpilot.errors import MethodError, suggestion

METHOD_VERSION = 1
MAX_CHARGE = 60

Charge = Annotated[int, Field(ge=1, le=MAX_CHARGE)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]


class Section(BaseModel):
    """A table of the method file. The string under each setting is its documentation."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _no_switch_for_a_number(cls, given: Any) -> Any:
        for name, value in given.items() if isinstance(given, Mapping) else ():
            field = cls.model_fields.get(name)
            if isinstance(value, bool) and field and field.annotation is not bool:
                raise ValueError(f"{name} cannot be {str(value).lower()}")
        return given

    @model_validator(mode="after")
    def _ranges_run_upward(self) -> Self:
        for name, low in self:
            high = getattr(self, "max_" + name[4:], None) if name.startswith("min_") else None
            if low is not None and high is not None and low > high:
                raise ValueError(f"{name} ({low:g}) is above max_{name[4:]} ({high:g})")
        return self


class PeakSettings(Section):
    """Finding peaks in profile scans. Centroided scans are used as they are."""

    signal_to_noise: NotNegative = 3.0
    """Least signal-to-noise ratio of a peak, where the instrument left the noise in. 0 keeps all."""
    segment_mz: Annotated[float, Field(ge=1)] = 25.0
    """Width of the overlapping segments in which noise is measured, in m/z."""


class DetectorSettings(Section):
    """Finding isotope envelopes."""

    solver: Literal["evidence", "classic"] = "evidence"
    """`evidence` tests each envelope against chance; `classic` is Hardklör's published search."""
    min_charge: Charge = 1
    """Lowest charge looked for."""
    max_charge: Charge = 6
    """Highest charge looked for."""
    model: Literal["peptide", "glycopeptide", "oligonucleotide", "small_molecule"] = "peptide"
    """The average molecule whose isotope pattern is expected."""
    variants: tuple[str, ...] = ()
    """Other patterns to try: extra atoms ("Cl1"), enrichment ("15N@98%"), labelled atoms ("18O1@50%")."""
    plain_model: bool = True
    """Whether the model is also tried without any variant."""
    analyzer: Literal["auto", "orbitrap", "fticr", "tof", "ion_trap"] = "auto"
    """Sets how peak width grows with m/z. `auto` asks the scan, and failing that assumes an Orbitrap."""
    resolution: Annotated[float, Field(ge=100)] | None = None
    """Resolving power at m/z 400. Unset: 60,000 (Orbitrap, FT-ICR), 20,000 (TOF) or 2,500 (ion trap)."""
    min_odds: Annotated[float, Field(ge=0.01)] = 2.0
    """`evidence`: least odds against chance. Raise it for fewer chance finds, lower it for more recall."""
    min_correlation: Fraction = 0.9
    """`classic`: least cosine between a window's peaks and the envelopes that explain them."""
    depth: Annotated[int, Field(ge=1, le=5)] = 3
    """`classic`: most envelopes combined in one window."""
    window_mz: Annotated[float, Field(ge=1.1, le=20)] = 5.0
    """`classic`: greatest width of a window, in m/z."""
    charge_method: Literal["quick", "fft", "patterson", "senko", "complete"] = "quick"
    """`classic`: how the charges worth trying are found. `senko` multiplies `fft` by `patterson`."""

    @model_validator(mode="after")
    def _has_a_model(self) -> Self:
        if not (self.plain_model or self.variants):
            raise ValueError("plain_model is false and there are no variants, so nothing could be found")
        return self


class TrackingSettings(Section):
    """Following a mass from scan to scan."""

    tolerance_ppm: Annotated[float, Field(gt=0, le=1000)] | None = None
    """Masses this close are the same, in ppm. Unset: 10 (Orbitrap, FT-ICR), 30 (TOF) or 200 (ion trap)."""


class SelectionSettings(Section):
    """Which precursors are fragmented. These settings hold for every strategy."""

    strategy: str = "topn"
    """`topn`."""
    top_n: Annotated[int, Field(ge=0, le=1000)] = 15
    """Most MS2 scans requested after each survey scan."""
    cycle_time_s: Positive | None = None
    """If set, replaces top_n: request as many MS2 scans as fit in a cycle this long, in seconds."""
    survey_time_ms: Positive = 250.0
    """With cycle_time_s: how long a survey scan takes, in milliseconds."""
    ms2_time_ms: Annotated[float, Field(ge=1)] = 60.0
    """With cycle_time_s: how long an MS2 scan takes, in milliseconds."""
    min_charge: Charge = 2
    """Lowest charge fragmented."""
    max_charge: Charge = 6
    """Highest charge fragmented."""
    min_mz: NotNegative = 0.0
    """Lowest monoisotopic m/z fragmented."""
    max_mz: Positive = 10_000.0
    """Highest monoisotopic m/z fragmented."""
    min_intensity: NotNegative = 0.0
    """Least summed height of an envelope, in the instrument's units."""
    isolation_width: Annotated[float, Field(ge=0.1, le=100)] = 2.0
    """Full width of the isolation window, in m/z."""


class TopNSettings(Section):
    """The `topn` strategy: the tallest envelopes first, as instruments choose today."""

    exclusion_s: NotNegative = 30.0
    """How long a fragmented mass and its isotopes are left alone, in seconds."""
    one_charge_per_precursor: bool = True
    """Whether fragmenting one charge state excludes the others of that mass."""


class ServiceSettings(Section):
    """Keeping up with the instrument."""

    budget_ms: Positive = 10.0
    """Time allowed from receiving a survey scan to answering it, in milliseconds."""
    expiry_s: Positive = 5.0
    """A request must start within this long of its survey scan, in seconds."""


class Method(Section):
    """All the settings of a run."""

    version: Literal[1] = 1
    """The version of this file's format."""
    peaks: PeakSettings = PeakSettings()
    detector: DetectorSettings = DetectorSettings()
    tracking: TrackingSettings = TrackingSettings()
    selection: SelectionSettings = SelectionSettings()
    topn: TopNSettings = TopNSettings()
    service: ServiceSettings = ServiceSettings()

    @model_validator(mode="after")
    def _selects_what_it_detects(self) -> Self:
        wanted, found = self.selection, self.detector
        if wanted.min_charge > found.max_charge or wanted.max_charge < found.min_charge:
            raise ValueError(
                "[selection] and [detector] have no charge in common, so nothing could be chosen"
            )
        return self

    def changed(self, **sections: Mapping[str, Any]) -> "Method":
        """Return a copy with some settings replaced, as in `changed(selection={"top_n": 10})`."""
        values = self.model_dump()
        for name, changes in sections.items():
            values[name] = {**values.get(name, {}), **changes}
        return validated(Method, values)


AnySection = TypeVar("AnySection", bound=Section)


def section_type(annotation: Any) -> type[Section] | None:
    """Return the kind of table that a setting holds, or holds a list of."""
    kinds = (annotation, *get_args(annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Section)), None)


def _unknown_key(root: type[Section], path: list[str]) -> str:
    table = root
    for name in path[:-1]:
        table = section_type(table.model_fields[name].annotation) or table
    homes = [
        f"[{name}]"
        for name, field in root.model_fields.items()
        if (kind := section_type(field.annotation)) and path[-1] in kind.model_fields
    ]
    remedy = f"it belongs under {' or '.join(homes)}" if homes else suggestion(path[-1], table.model_fields)
    return f"unknown setting '{'.'.join(path)}': {remedy}"


def _explain(root: type[Section], error: ErrorDetails) -> str:
    path = [part for part in error["loc"] if isinstance(part, str)]
    name, value = ".".join(path), error["input"]
    if error["type"] == "extra_forbidden":
        return _unknown_key(root, path)
    if path == ["version"]:
        return (
            f"the method is of version {value!r}, and this release reads {METHOD_VERSION}: upgrade scanpilot"
        )
    if error["type"] == "literal_error":
        return f"{name} cannot be {value!r}: {suggestion(str(value), error['ctx']['expected'].split(chr(39))[1::2])}"
    if error["type"] == "value_error":
        return (f"[{name}] " if name else "") + str(error["ctx"]["error"])
    if error["type"] == "missing":
        return f"{name} is missing"
    wording = error["msg"].replace("Input", "it").replace("a valid tuple", "a list in [brackets]")
    return f"{name} cannot be {value!r}: {wording}"


def validated(kind: type[AnySection], values: Mapping[str, Any]) -> AnySection:
    """Build settings from plain values, or raise a MethodError that names each fault."""
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        raise MethodError("; ".join(_explain(kind, fault) for fault in error.errors())) from None
