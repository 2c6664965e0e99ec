"""What the engine says about a survey scan, and the analyzers about other scans."""

from dataclasses import dataclass, field
from typing import Literal

Status = Literal["ok", "superseded", "failed"]
Outcome = Literal["acquired", "expired", "refused", "unknown", "shadow"]


@dataclass(slots=True)
class Request:
    """One scan to acquire. The wire protocol's page describes each field."""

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
    kind: Literal["ms2", "zoom"] = "ms2"


@dataclass(slots=True)
class Annotation:
    """What one analyzer concluded about an MS2 or zoom scan. With no charges, `note` says why."""

    scan_index: int
    request_id: int | None
    source: Literal["refine", "cid", "etd", "zoom", "identify"]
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


@dataclass(slots=True)
class Answer:
    """The reply to one survey scan: its requests, best first, and what had to be cut to keep the budget."""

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

    @property
    def decisions(self) -> list[Request]:
        """What was chosen, whether or not it was requested."""
        return self.requests or self.shadow_requests
