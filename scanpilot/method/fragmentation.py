"""The settings of the scans that are requested."""

from typing import Annotated, Any, Literal

from pydantic import Field

from scanpilot.method.section import Charge, NotNegative, Positive, Section
from scanpilot.scan import Analyzer

Activation = Literal["HCD", "CID", "ETD", "EThcD", "ETciD", "ECD", "UVPD"]
# These take a reaction time.
REACTIONS = ("ETD", "EThcD", "ETciD", "ECD", "UVPD")

Energy = Annotated[float, Field(ge=0, le=200)]
Energies = Annotated[tuple[Energy, ...], Field(max_length=5)]
InjectionMs = Annotated[float, Field(gt=0, le=8000)]
Charges = Annotated[float, Field(ge=100, le=1e8)]
Resolution = Annotated[float, Field(ge=1000, le=1e7)]
ReactionMs = Annotated[float, Field(gt=0, le=3000)]


class FragmentationSettings(Section):
    """How a precursor is fragmented, unless a rule says otherwise. The instrument fills in the rest."""

    activation: Activation = "HCD"
    """The kind of activation."""
    energy: Energy = 28.0
    """Normalised collision energy, in percent."""
    stepped_energies: Energies = ()
    """Several energies for each scan, as [25, 30, 35]. They replace `energy`."""
    reaction_time_ms: ReactionMs | None = None
    """How long ETD, ECD or UVPD lasts, in milliseconds."""
    max_injection_ms: InjectionMs = 50.0
    """Longest injection time, in milliseconds."""
    agc_target: Charges | None = None
    """The AGC target in charges: an absolute number, not a percentage."""
    analyzer: Analyzer | None = None
    """Where the fragments are measured."""
    resolution: Resolution | None = None
    """Its resolving power, as the instrument's method editor states it."""
    first_mz: Positive | None = None
    """The first mass: the lowest m/z of the fragment scan."""


class ScanChanges(Section):
    """Settings that replace those of [fragmentation] for some scans."""

    activation: Activation | None = None
    """Replaces the activation of [fragmentation]."""
    energy: Energy | None = None
    """Replaces its energy, and its stepped energies, in percent."""
    stepped_energies: Energies | None = None
    """Replaces its stepped energies."""
    reaction_time_ms: ReactionMs | None = None
    """Replaces its reaction time, in milliseconds."""
    max_injection_ms: InjectionMs | None = None
    """Replaces its injection time, in milliseconds."""
    agc_target: Charges | None = None
    """Replaces its AGC target, in charges."""
    analyzer: Analyzer | None = None
    """Replaces its analyzer, and unsets its resolution if that is another one."""
    resolution: Resolution | None = None
    """Replaces its resolution."""
    first_mz: Positive | None = None
    """Replaces its first mass, in m/z."""

    @property
    def changes(self) -> dict[str, Any]:
        """The settings of [fragmentation] that these replace."""
        return self.model_dump(include=set(FragmentationSettings.model_fields), exclude_none=True)

    def laid_over(self, usual: FragmentationSettings) -> FragmentationSettings:
        unset: dict[str, Any] = {}
        if self.energy is not None:
            unset["stepped_energies"] = ()
        if self.analyzer not in (None, usual.analyzer or "orbitrap"):
            unset["resolution"] = None
        return usual.model_copy(update=unset | self.changes)


class Rule(ScanChanges):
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
    listed: bool | None = None
    """If set, only the ions that are on an inclusion list fit, or only those that are not."""


class Ms3Settings(Section):
    """SPS-MS3: several fragments of an MS2 scan are isolated together and fragmented again."""

    trigger: Literal["off", "identified", "every"] = "off"
    """Which MS2 scans trigger one. `identified` needs a live search, and takes matched fragments that carry
    the label. `every` takes the tallest fragments of each.
    """
    notches: Annotated[int, Field(ge=1, le=20)] = 10
    """Most fragments isolated together."""
    isolation_width: Annotated[float, Field(ge=0.1, le=100)] = 2.0
    """Full width of the window on each fragment, in m/z."""
    min_mz: NotNegative = 400.0
    """Lowest m/z of a fragment that is taken. Short ones are shared by many peptides."""
    activation: Activation = "HCD"
    """The second activation."""
    energy: Energy = 55.0
    """Its normalised collision energy, in percent."""
    max_injection_ms: InjectionMs = 86.0
    """Longest injection time, in milliseconds."""
    agc_target: Charges | None = 100_000.0
    """The AGC target, in charges."""
    analyzer: Analyzer | None = "orbitrap"
    """Where the reporter ions are measured."""
    resolution: Resolution | None = 50_000.0
    """Its resolving power. 50,000 parts the N and C forms of TMT reporters."""
    first_mz: Positive | None = 100.0
    """The lowest m/z of the scan."""
