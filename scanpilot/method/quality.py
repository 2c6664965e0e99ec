"""The limits by which an injection is judged."""

from typing import Annotated

from pydantic import Field

from scanpilot.method.section import Fraction, Positive, Section


class QualitySettings(Section):
    """How far an injection may differ from its references, the earlier sound ones of its group."""

    max_mass_shift_ppm: Positive = 5.0
    """Largest shift of the masses, in ppm."""
    max_retention_shift_s: Positive = 240.0
    """Largest shift of the retention times, in seconds."""
    max_width_ratio: Annotated[float, Field(gt=1)] = 1.5
    """Largest ratio of the peak widths to the references'."""
    min_signal_share: Fraction = 0.4
    """Least height of a survey scan's tall peaks, and least number of its envelopes, as a share of usual."""
    min_matched_share: Fraction = 0.25
    """Least share of the tall features that the references had too. Set it to 0 for unlike samples."""
    min_identified_share: Fraction = 0.4
    """Least number of identified MS2 scans, as a share of the references'."""
    max_spray_out_s: Positive = 10.0
    """Longest time without spray while the references' peptides eluted, in seconds."""
    max_polymer_percent: Positive = 10.0
    """Most polymer beyond the references', in percentage points of the envelopes' intensity."""
