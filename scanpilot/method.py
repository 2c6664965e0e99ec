"""Every setting, with its unit, its limits and its default."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from scanpilot.errors import MethodError, suggestion

METHOD_VERSION = 1
MAX_CHARGE = 60

Charge = Annotated[int, Field(ge=1, le=MAX_CHARGE)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Paths = Annotated[
    tuple[str, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]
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

    solver: Literal["evidence", "classic", "tact"] = "evidence"
    """`evidence` tests each envelope against chance; `classic` is Hardklör's search; `tact` is for
    proteins.
    """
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
    min_odds: Annotated[float, Field(ge=0.01)] = 1.75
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
        if self.solver == "tact" and (self.variants or self.min_charge < 3):
            raise ValueError(
                "the tact solver is for intact proteins: it takes no variants, and a min_charge of 3 or more"
            )
        return self


class TrackingSettings(Section):
    """Following a mass from scan to scan."""

    tolerance_ppm: Annotated[float, Field(gt=0, le=1000)] | None = None
    """Masses this close are the same, in ppm. Unset: 10 (Orbitrap, FT-ICR), 30 (TOF) or 200 (ion trap)."""
    isotope_slack: Annotated[int, Field(ge=0, le=5)] = 0
    """Masses up to this many isotopes apart are the same too.

    A protein's monoisotopic peak is often misread.
    """


class SelectionSettings(Section):
    """Which precursors are fragmented. These settings hold for every strategy."""

    strategy: str = "smart"
    """`smart`, `topn`, or your own as "file.py:name" or "module:name"."""
    top_n: Annotated[int, Field(ge=0, le=1000)] = 20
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
    """Full width of the isolation window, in m/z. `smart` may narrow it."""
    mz_ranges: tuple[tuple[NotNegative, Positive], ...] = ()
    """Gas-phase fractions, as [[400, 600], [600, 800]]: only monoisotopic m/z inside one is fragmented."""
    one_range_per_run: bool = False
    """Whether a service's first run takes the first of mz_ranges, its second run the second, and so on."""
    labelled: Literal["any", "prefer", "only", "avoid"] = "any"
    """What to do with envelopes that fit one of the detector's variants better than the plain model."""

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if self.strategy not in ("smart", "topn") and ":" not in self.strategy:
            raise ValueError(
                f"strategy cannot be '{self.strategy}': {suggestion(self.strategy, ['smart', 'topn'])}"
            )
        if any(low >= high for low, high in self.mz_ranges):
            raise ValueError("each of mz_ranges must run from a lower m/z to a higher one")
        if self.one_range_per_run and not self.mz_ranges:
            raise ValueError("one_range_per_run needs mz_ranges")
        if self.cycle_time_s and 1e3 * self.cycle_time_s < self.survey_time_ms + self.ms2_time_ms:
            raise ValueError("cycle_time_s leaves no room for an MS2 scan after survey_time_ms")
        return self


class TopNSettings(Section):
    """The `topn` strategy: the tallest envelopes first, as instruments choose today."""

    exclusion_s: NotNegative = 30.0
    """How long a fragmented mass and its isotopes are left alone, in seconds."""
    one_charge_per_precursor: bool = True
    """Whether fragmenting one charge state excludes the others of that mass."""


class SmartSettings(Section):
    """The `smart` strategy: each slot goes where it is expected to add the most."""

    peak_width_s: Positive = 15.0
    """First guess at the width of an elution peak at half height, in seconds. The run corrects it."""
    min_isolation_width: Annotated[float, Field(ge=0.1, le=100)] = 1.6
    """The window may narrow to this to shut out a neighbour, in m/z."""
    place_window: bool = True
    """Whether the window may move and narrow. If not, it is centred on the tallest isotope."""
    fit_window: bool = False
    """Whether the window shrinks to the width of the isotope packet, which suits intact proteins."""
    wait_for_apex: bool = True
    """Whether a peptide that is still rising yields its slot."""
    use_purity: bool = True
    """Whether a crowded window lowers the score."""
    use_confidence: bool = True
    """Whether doubt about mass or charge lowers the score."""
    learn_background: bool = True
    """Whether ions that never stop eluting are passed over."""
    max_tries: Annotated[int, Field(ge=1, le=100)] = 5
    """Most MS2 scans of one elution peak. A second needs more signal, or a poor first try."""
    max_slots_per_scan: Annotated[int, Field(ge=1, le=16)] = 6
    """A weak ion may take this many slots, and so this many times its injection time, if that gains more."""


class ListSettings(Section):
    """Masses to seek or to avoid. Paths are relative to the method file."""

    include: Paths = ()
    """Inclusion lists, CSV or TSV. Their entries go first, by priority."""
    only_included: bool = False
    """Whether slots that the inclusion lists leave free stay empty."""
    exclude: Paths = ()
    """Exclusion lists, CSV or TSV. Exclusion wins over inclusion."""
    exclude_runs: Paths = ()
    """Journals or result folders of earlier runs: what they fragmented is left out."""
    time_unit: Literal["minutes", "seconds"] = "minutes"
    """The unit of a list's time columns, where their heading gives none."""
    window_s: Positive = 120.0
    """Full width of the time window around an entry that gives only one time, in seconds."""
    correct_drift: bool = True
    """Whether the run's mass and time offsets from the lists are learned and allowed for."""
    max_drift_s: Positive = 300.0
    """The largest time offset looked for, in seconds."""

    @model_validator(mode="after")
    def _has_something_to_include(self) -> Self:
        if self.only_included and not self.include:
            raise ValueError("only_included needs a list in include")
        return self


Activation = Literal["HCD", "CID", "ETD", "EThcD", "ETciD", "ECD", "UVPD"]


class FragmentationSettings(Section):
    """How a precursor is fragmented, unless a rule says otherwise."""

    activation: Activation = "HCD"
    """The kind of activation."""
    energy: Annotated[float, Field(ge=0, le=200)] = 28.0
    """Normalised collision energy, in percent."""
    max_injection_ms: Annotated[float, Field(gt=0, le=8000)] = 50.0
    """Longest time spent gathering ions, in milliseconds."""


class Rule(Section):
    """Fragmentation for the precursors within some limits. The first rule that fits is used."""

    min_charge: Charge | None = None
    """Lowest charge that fits."""
    max_charge: Charge | None = None
    """Highest charge that fits."""
    min_mz: NotNegative | None = None
    """Lowest monoisotopic m/z that fits."""
    max_mz: Positive | None = None
    """Highest monoisotopic m/z that fits."""
    min_intensity: NotNegative | None = None
    """Least summed height that fits, in the instrument's units."""
    max_intensity: Positive | None = None
    """Greatest summed height that fits, in the instrument's units."""
    activation: Activation | None = None
    """Replaces the activation of [fragmentation]."""
    energy: Annotated[float, Field(ge=0, le=200)] | None = None
    """Replaces its energy, in percent."""
    max_injection_ms: Annotated[float, Field(gt=0, le=8000)] | None = None
    """Replaces its injection time, in milliseconds."""


class AnnotationSettings(Section):
    """What is worked out about MS2 and zoom scans during a run, in a process of its own."""

    refine: bool = False
    """Whether each MS2 scan gets its corrected precursor, purity and quality flag."""
    charge: bool = False
    """Whether zoom scans, and CID and ETD scans of unknown charge, get a charge."""
    cid_model: str | None = None
    """A model from `scanpilot train` in place of the shipped one, relative to the method file."""
    etd_model: str | None = None
    """The same for ETD."""


class IdentifySettings(Section):
    """Identifying intact proteins. With a FASTA file here, it also happens live and guides selection."""

    fasta: Paths = ()
    """Protein databases, relative to the method file."""
    cysteine: Literal["none", "carbamidomethyl"] | Annotated[float, Field(ge=-100, le=5000)] = "none"
    """What every cysteine carries: a name, or a mass in Da."""
    tolerance_ppm: Annotated[float, Field(gt=0, le=100)] = 15.0
    """How far a fragment's mass may be off, in ppm."""
    max_fragment_charge: Charge = 40
    """Highest charge looked for among raw fragments."""
    min_fragments: Annotated[int, Field(ge=1)] = 11
    """Fewest fragment masses worth a search."""
    score: Literal["probability", "delta_sc"] = "probability"
    """What ranks proteins. `delta_sc` is the paper's rule, which accepts from min_delta_sc up."""
    min_delta_sc: Fraction = 0.2
    """With score = "delta_sc": the least that is accepted."""
    max_q_value: Fraction = 0.01
    """With score = "probability": the highest false discovery rate that is accepted."""
    both_ends: bool = True
    """Whether a spectrum that fits no protein is searched again for one changed at both ends."""
    retry_activation: Activation | None = None
    """Live: the activation of a second try, after a spectrum that identified nothing."""


class ServiceSettings(Section):
    """Keeping up with the instrument."""

    budget_ms: Positive = 10.0
    """Time allowed from receiving a survey scan to answering it, in milliseconds."""
    expiry_s: Positive = 5.0
    """A request must start within this long of its survey scan, in seconds."""
    shadow: bool = False
    """Whether to only listen: choices are recorded beside the instrument's own, and none is requested."""
    busy_poll: bool = False
    """Whether to keep one core awake during a run. It answers about a quarter sooner."""


class Method(Section):
    """All the settings of a run."""

    version: Literal[1] = 1
    """The version of this file's format."""
    peaks: PeakSettings = PeakSettings()
    detector: DetectorSettings = DetectorSettings()
    tracking: TrackingSettings = TrackingSettings()
    selection: SelectionSettings = SelectionSettings()
    smart: SmartSettings = SmartSettings()
    topn: TopNSettings = TopNSettings()
    lists: ListSettings = ListSettings()
    fragmentation: FragmentationSettings = FragmentationSettings()
    rules: tuple[Rule, ...] = ()
    annotation: AnnotationSettings = AnnotationSettings()
    identify: IdentifySettings = IdentifySettings()
    service: ServiceSettings = ServiceSettings()

    @model_validator(mode="after")
    def _selects_what_it_detects(self) -> Self:
        wanted, found = self.selection, self.detector
        if wanted.min_charge > found.max_charge or wanted.max_charge < found.min_charge:
            raise ValueError(
                "[selection] and [detector] have no charge in common, so nothing could be chosen"
            )
        if wanted.labelled != "any" and not found.variants:
            raise ValueError(f'labelled = "{wanted.labelled}" needs variants under [detector]')
        return self

    def for_run(self, number: int) -> "Method":
        """Return the method of a service's run, counting from 0."""
        ranges = self.selection.mz_ranges
        if not self.selection.one_range_per_run:
            return self
        return self.changed(selection={"mz_ranges": [ranges[number % len(ranges)]]})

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
        return (
            f"{name} cannot be {value!r}: "
            f"{suggestion(str(value), error['ctx']['expected'].split(chr(39))[1::2])}"
        )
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
