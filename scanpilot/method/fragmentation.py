"""The settings of the scans that are requested."""

from typing import Annotated, Literal

from pydantic import Field

from scanpilot.method.section import Charge, NotNegative, Positive, Section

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
