"""The settings for choosing precursors."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from scanpilot.errors import suggestion
from scanpilot.method.section import Charge, Fraction, NotNegative, Paths, Positive, Section

USUAL_WIDTH_MZ = 2.0
# Each is a module of selection/strategies.
STRATEGIES = ["smart", "topn"]


class SelectionSettings(Section):
    """Which precursors are fragmented. These settings hold for every strategy."""

    strategy: str = "smart"
    """`smart`, `topn`, or your own as "file.py:name" or "module:name"."""
    top_n: Annotated[int, Field(ge=0, le=1000)] = 20
    """Most MS2 scans requested after each survey scan. It is fewer if fewer fit in the cycle."""
    cycle_time_s: Positive | None = None
    """If set, replaces top_n: request as many MS2 scans as fit in a cycle this long, in seconds."""
    survey_time_ms: Positive = 250.0
    """With cycle_time_s: how long a survey scan takes, in milliseconds, until the run has shown it."""
    ms2_time_ms: Annotated[float, Field(ge=1)] = 60.0
    """With cycle_time_s: how long an MS2 scan takes, in milliseconds, until the run has shown it."""
    replay_recorded_slots: bool = False
    """Whether a replay gives each cycle the MS2 scans that the instrument had, as --budget recorded does."""
    min_charge: Charge = 2
    """Lowest charge fragmented."""
    max_charge: Charge = 6
    """Highest charge fragmented."""
    min_mz: NotNegative = 0.0
    """Lowest monoisotopic m/z fragmented."""
    max_mz: Positive = 10_000.0
    """Highest monoisotopic m/z fragmented."""
    min_mass: NotNegative = 0.0
    """Lowest neutral mass fragmented, in Da."""
    max_mass: Positive | None = None
    """Highest neutral mass fragmented, in Da."""
    min_intensity: NotNegative = 0.0
    """Least summed height of an envelope, in the instrument's units."""
    isolation_width: Annotated[float, Field(ge=0.1, le=100)] | None = None
    """Full width of the isolation window, in m/z. `smart` may narrow it, and never widens it. Unset, it is
    2, or up to 4 where windows are shared.
    """
    mz_ranges: tuple[tuple[NotNegative, Positive], ...] = ()
    """Gas-phase fractions, as [[400, 600], [600, 800]]: only monoisotopic m/z inside one is fragmented."""
    one_range_per_run: bool = False
    """Whether a service's first run takes the first of mz_ranges, its second run the second, and so on."""
    labelled: Literal["any", "prefer", "only", "avoid"] = "any"
    """What to do with envelopes that fit one of the detector's variants better than the plain model."""
    close_out_peptides: Annotated[int, Field(ge=1)] | None = None
    """With a live search: a protein with this many peptides is closed. Its other peptides trigger no MS3
    scan, and envelopes that are likely to be among them score lower.
    """
    max_triggered_share: Annotated[float, Field(gt=0, lt=1)] = 0.5
    """The greatest share of a cycle's scans that triggers and a plug-in may request."""

    @property
    def has_plugin(self) -> bool:
        return self.strategy not in STRATEGIES

    @property
    def builds_on_smart(self) -> bool:
        """A plug-in ranks the windows that `smart` places."""
        return self.strategy == "smart" or self.has_plugin

    @property
    def usual_width(self) -> float:
        """The width of a single-target window, and of a recorded one that states none."""
        return self.isolation_width or USUAL_WIDTH_MZ

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if self.has_plugin and ":" not in self.strategy:
            raise ValueError(f"strategy cannot be '{self.strategy}': {suggestion(self.strategy, STRATEGIES)}")
        if any(low >= high for low, high in self.mz_ranges):
            raise ValueError("each of mz_ranges must run from a lower m/z to a higher one")
        if self.one_range_per_run and not self.mz_ranges:
            raise ValueError("one_range_per_run needs mz_ranges")
        if self.cycle_time_s and 1e3 * self.cycle_time_s < self.survey_time_ms + self.ms2_time_ms:
            raise ValueError("cycle_time_s leaves no time for an MS2 scan after survey_time_ms")
        return self


class TopNSettings(Section):
    """The `topn` strategy: the tallest envelopes first, as instruments choose today."""

    exclusion_s: NotNegative = 30.0
    """How long a fragmented mass and its isotopes are left alone, in seconds."""
    signal_to_noise: NotNegative = 0.0
    """Least summed height of an envelope, over the noise: the height of the scan's weakest tenth of peaks."""
    one_charge_per_precursor: bool = True
    """Whether fragmenting one charge state excludes the others of that mass."""


class SmartSettings(Section):
    """The `smart` strategy: each slot (one MS2 scan's time) goes where it adds the most identifications."""

    peak_width_s: Positive = 15.0
    """First guess at the width of an elution peak at half height, in seconds. The run corrects it."""
    share_windows: bool = True
    """Whether a window may hold several peptides on purpose. Turn it off for isobaric labels."""
    coisolated_weight: Fraction = 0.6
    """What a peptide counts that is not the strongest of its window. Set it to 0 for a search that finds one
    peptide in a scan, and up to 1 for one that finds them all.
    """
    min_isolation_width: Annotated[float, Field(ge=0.1, le=100)] | None = None
    """The window may narrow to this to shut out a neighbour, in m/z. Unset, it is 1.6, or 1.2 where windows
    are shared.
    """
    chance_model: str | None = None
    """The results of a run with a live search, whose identification probabilities this run starts from."""
    place_window: bool = True
    """Whether the window may move and narrow. If not, it is centred on the tallest isotope."""
    center_on_isotope: bool = True
    """Whether each window is centred on one of its target's first four isotopes. If not, it moves freely, and
    the instrument's file cannot be searched until it is refined.
    """
    fit_window: bool = False
    """Whether the window shrinks to the width of the isotope packet, which suits intact proteins."""
    wait_for_apex: bool = True
    """Whether a peptide that is still rising is deferred until nearer its apex."""
    use_purity: bool = True
    """Whether a crowded window lowers the score."""
    use_confidence: bool = True
    """Whether doubt about mass or charge lowers the score."""
    learn_background: bool = True
    """Whether ions that never stop eluting are passed over."""
    max_tries: Annotated[int, Field(ge=1, le=100)] = 5
    """Most MS2 scans of one elution peak. A second needs more signal, or a poor first one. Scans that an
    unlisted ion has since outgrown count as one: fiftyfold where windows are shared, and else fourfold.
    """
    max_slots_per_scan: Annotated[int, Field(ge=1, le=16)] = 6
    """A weak ion may take this many slots, and so this many times its injection time, if that gains more."""


class ListSettings(Section):
    """Masses to seek or to avoid. Paths are relative to the method file."""

    include: Paths = ()
    """Inclusion lists, CSV or TSV. Their entries go first, by priority."""
    only_included: bool = False
    """Whether slots that the inclusion lists leave free stay empty."""
    scheduled: bool = False
    """Whether an entry is acquired in every cycle of its time window, even if no survey scan shows it."""
    exclude: Paths = ()
    """Exclusion lists, CSV or TSV. Exclusion wins over inclusion."""
    exclude_runs: Paths = ()
    """Journals or result folders of earlier runs, or a service's --out folder: the precursors of their MS2
    scans are left out.
    """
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
        if self.scheduled and not self.include:
            raise ValueError("scheduled needs a list in include")
        return self
