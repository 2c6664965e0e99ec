"""From chosen envelopes to requests."""

from collections.abc import Container
from dataclasses import replace
from typing import NamedTuple

from scanpilot.analyzers.envelopes import Envelopes
from scanpilot.method import Method
from scanpilot.method.fragmentation import REACTIONS, FragmentationSettings
from scanpilot.request import Request
from scanpilot.scan import Ints, Scan
from scanpilot.selection.crosscheck import SecondOpinion
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.selection.strategy import Rating
from scanpilot.selection.verdicts import REASONS, CandidateRecords

ZOOM_WIDTH_MZ = 10.0


class Choice(NamedTuple):
    """`opinion` runs parallel to `chosen`; the other arrays cover all envelopes."""

    found: Envelopes
    rating: Rating
    chosen: Ints
    opinion: SecondOpinion
    records: CandidateRecords
    list_rows: Ints
    fragmentation: Ints


class Pick(NamedTuple):
    """One chosen envelope, in plain numbers."""

    # Its candidate record.
    mono_mass: float
    feature: int
    intensity: float
    detector_confidence: float
    purity: float
    score: float
    charge: int
    verdict: int
    # The second opinion.
    fourier_charge: int
    fourier_score: float
    confidence: float

    center_mz: float
    width_mz: float
    slots: int
    correlation: float
    variant: int
    list_row: int
    fragmentation: int


def _picks(choice: Choice) -> list[Pick]:
    found, rating, chosen = choice.found, choice.rating, choice.chosen
    others = (
        rating.windows.center_mz,
        rating.windows.width_mz,
        rating.slots,
        found.correlation,
        found.variant,
        choice.list_rows,
        choice.fragmentation,
    )
    columns = [*choice.opinion, *(values.take(chosen) for values in others)]
    rows = zip(choice.records.take(chosen).tolist(), *(values.tolist() for values in columns), strict=True)
    return [Pick(*record, *rest) for record, *rest in rows]


class RequestWriter:
    """Writes requests that keep to the instrument's limits. `labels` are those of the list entries."""

    def __init__(
        self,
        method: Method,
        limits: InstrumentLimits,
        fragmentation: list[FragmentationSettings],
        labels: list[str],
    ) -> None:
        self._expiry_s = method.service.expiry_s
        retry_activation = method.identify.retry_activation
        self._retry_activation = (
            retry_activation if retry_activation and limits.has(retry_activation) else None
        )
        self._limits = limits
        self._fragmentation = fragmentation
        self._labels = labels

    def write(
        self, scan: Scan, choice: Choice, first_id: int, failed_features: Container[int]
    ) -> list[Request]:
        """Return an MS2 request for each choice. One of unknown charge has a zoom scan before it."""
        requests: list[Request] = []
        for pick in _picks(choice):
            request = self._ms2(scan, pick, choice.found, is_retry=pick.feature in failed_features)
            if not pick.charge and self._limits.acquires("zoom"):
                zoom_width = self._limits.width_within(ZOOM_WIDTH_MZ)
                requests.append(replace(request, kind="zoom", isolation_width=zoom_width))
            requests.append(request)
        for request_id, request in enumerate(requests, first_id):
            request.id = request_id
        return requests

    def _ms2(self, scan: Scan, pick: Pick, found: Envelopes, is_retry: bool) -> Request:
        settings = self._fragmentation[pick.fragmentation]
        activation = self._retry_activation if is_retry and self._retry_activation else settings.activation
        return Request(
            id=0,
            expires_rt_s=scan.rt_s + self._expiry_s,
            isolation_mz=pick.center_mz,
            isolation_width=self._limits.width_within(pick.width_mz),
            mono_mass=pick.mono_mass if pick.charge else None,
            charge=pick.charge or None,
            reason="retry" if is_retry else REASONS[pick.verdict],
            score=pick.score,
            intensity=pick.intensity,
            purity=pick.purity,
            confidence=pick.confidence,
            correlation=pick.correlation,
            fourier_charge=pick.fourier_charge or None,
            fourier_score=pick.fourier_score if pick.fourier_charge else None,
            peptide=pick.feature,
            variant=found.variant_names[pick.variant],
            target=self._labels[pick.list_row] if pick.list_row >= 0 else "",
            activation=activation,
            energy=settings.energy,
            max_injection_ms=min(pick.slots * settings.max_injection_ms, self._limits.max_injection_ms),
            polarity=scan.polarity,
            faims_cv=scan.faims_cv,
            stepped_energies=settings.stepped_energies,
            reaction_time_ms=settings.reaction_time_ms if activation in REACTIONS else None,
            agc_target=settings.agc_target,
            analyzer=settings.analyzer,
            resolution=settings.resolution,
            first_mz=settings.first_mz,
        )
