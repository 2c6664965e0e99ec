"""What the engine asks of an instrument, and what the analyzers say about its scans."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Literal, NamedTuple

from scanpilot.scan import Analyzer, Precursor

Status = Literal["ok", "superseded", "failed"]
Kind = Literal["ms2", "zoom", "ms3"]
# What a client that declares no kinds is taken to acquire.
FIRST_KINDS: tuple[Kind, ...] = ("ms2", "zoom")
Failure = Literal["expired", "refused", "superseded"]
Outcome = Literal["acquired", Failure, "unknown", "shadow"]


class Window(NamedTuple):
    """An isolation window: its centre and its full width, in m/z."""

    mz: float
    width: float


class Stage(NamedTuple):
    """One round of isolation and activation. Several energies are stepped through in one scan."""

    windows: tuple[Window, ...]
    activation: str
    energies: tuple[float, ...]
    reaction_time_ms: float | None = None


class Companion(NamedTuple):
    """A co-isolated precursor: one that a request's window is meant to isolate besides its target."""

    mono_mass: float
    charge: int
    peptide: int
    purity: float


@dataclass(slots=True)
class Request:
    """One scan to acquire. The wire protocol's page describes each field.

    It is a list of `stages`. The plain fields hold the first window of the first stage, which is all that
    most requests have. None leaves a setting to the instrument.
    """

    id: int
    expires_rt_s: float
    isolation_mz: float
    isolation_width: float
    mono_mass: float | None
    charge: int | None
    reason: str
    score: float
    intensity: float
    purity: float
    confidence: float
    correlation: float
    fourier_charge: int | None
    fourier_score: float | None
    peptide: int
    variant: str
    target: str
    activation: str
    energy: float
    max_injection_ms: float
    polarity: int
    faims_cv: float | None
    kind: Kind = "ms2"
    _: KW_ONLY
    stepped_energies: tuple[float, ...] = ()
    reaction_time_ms: float | None = None
    other_windows: tuple[Window, ...] = ()
    later_stages: tuple[Stage, ...] = ()
    companions: tuple[Companion, ...] = ()
    agc_target: float | None = None
    analyzer: Analyzer | None = None
    resolution: float | None = None
    first_mz: float | None = None
    trigger: str = ""  # which trigger or plug-in drew it, and by what

    @property
    def stages(self) -> tuple[Stage, ...]:
        windows = (Window(self.isolation_mz, self.isolation_width), *self.other_windows)
        energies = self.stepped_energies or (self.energy,)
        return Stage(windows, self.activation, energies, self.reaction_time_ms), *self.later_stages

    def with_stages(self, stages: Sequence[Stage]) -> "Request":
        """Return a copy that isolates and activates as these stages do."""
        first, *later = stages
        window, *other_windows = first.windows
        return replace(
            self,
            isolation_mz=window.mz,
            isolation_width=window.width,
            other_windows=tuple(other_windows),
            activation=first.activation,
            energy=middle_energy(first.energies),
            stepped_energies=first.energies if len(first.energies) > 1 else (),
            reaction_time_ms=first.reaction_time_ms,
            later_stages=tuple(later),
        )

    @property
    def precursors(self) -> tuple[Precursor, ...]:
        """The precursors of the scan that fulfils this request, stage by stage."""
        first, *others = (
            Precursor(window.mz, None, window.mz, window.width, stage.activation, stage=number)
            for number, stage in enumerate(self.stages, 1)
            for window in stage.windows
        )
        return replace(first, charge=self.charge), *others


# For a request that no strategy chose, and which therefore has no scores.
unrated_request = partial(
    Request,
    reason="tallest",
    score=0.0,
    intensity=0.0,
    purity=0.0,
    confidence=0.0,
    correlation=0.0,
    fourier_charge=None,
    fourier_score=None,
    peptide=-1,
    variant="",
    target="",
)


def middle_energy(energies: Sequence[float]) -> float:
    """Return the one energy that stands for several steps."""
    return sorted(energies)[len(energies) // 2]


@dataclass(slots=True, kw_only=True)
class PeptideMatch:
    """A peptide that the live search found in a scan. `mono_mass` is its precursor's, as measured."""

    peptide: str
    proforma: str
    proteins: list[str]
    mono_mass: float
    charge: int
    probability: float
    q_value: float  # of the peptide, by the scans so far
    accepted: bool


@dataclass(slots=True)
class Annotation:
    """What one analyzer concluded about an MS2 or zoom scan. With no charges, `note` says why."""

    scan_index: int
    request_id: int | None
    source: Literal["refine", "cid", "etd", "zoom", "identify", "search"]
    # Parallel lists, best first. Masses are there only where isotopes were resolved.
    charges: list[int] = field(default_factory=list)
    probabilities: list[float] = field(default_factory=list)
    mono_masses: list[float] = field(default_factory=list)
    purity: float | None = None
    quality: str = ""
    protein: str = ""
    proforma: str = ""
    q_value: float | None = None
    accepted: bool = False
    note: str = ""
    _: KW_ONLY
    # From the search: its matches, the accepted ones first.
    matches: list[PeptideMatch] = field(default_factory=list)
    # From the handlers: the fragments for an MS3 scan, best first, and the peptide masses of any protein
    # closed since the last searched scan.
    notches_mz: list[float] = field(default_factory=list)
    closed_masses: list[float] = field(default_factory=list)
    # For the handlers, and not sent to a client: each accepted match's fragments that suit an MS3 scan, by
    # its ProForma; and the masses of the likeliest peptides of each protein at its first match.
    notches_by_peptide: dict[str, list[float]] = field(default_factory=dict)
    masses_by_protein: dict[str, list[float]] = field(default_factory=dict)

    @property
    def is_identification(self) -> bool:
        return self.source in ("search", "identify")


@dataclass(slots=True)
class Answer:
    """The reply to one scan: its requests, best first, and what had to be cut to keep the budget.

    Every survey scan gets one. A scan of a higher `ms_level` gets one only if it triggers requests, and
    `survey_index` is then that scan's index.
    """

    survey_index: int
    rt_s: float
    status: Status = "ok"
    requests: list[Request] = field(default_factory=list)
    shadow_requests: list[Request] = field(default_factory=list)
    peaks: int = 0
    envelopes: int = 0
    cuts: list[str] = field(default_factory=list)
    note: str = ""
    latency_ms: float = 0.0
    late: bool = False
    _: KW_ONLY
    ms_level: int = 1
    is_continued: bool = False  # whether the rest of its requests are still to come

    @property
    def decisions(self) -> list[Request]:
        """What was chosen, whether or not it was requested."""
        return self.requests or self.shadow_requests


def with_headline(annotation: Annotation) -> Annotation:
    """Repeat the first accepted match in the fields that every annotation has."""
    if not annotation.matches:
        annotation.note = "no peptide fits"
        return annotation
    first = annotation.matches[0]
    annotation.charges = [match.charge for match in annotation.matches]
    annotation.probabilities = [match.probability for match in annotation.matches]
    annotation.mono_masses = [match.mono_mass for match in annotation.matches]
    annotation.protein = first.proteins[0]
    annotation.proforma = first.proforma
    annotation.q_value = first.q_value
    annotation.accepted = first.accepted
    return annotation
