"""From chosen envelopes to requests."""

from collections.abc import Container
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.envelopes import Envelopes
from scanpilot.method import Method
from scanpilot.method.fragmentation import REACTIONS, FragmentationSettings
from scanpilot.request import Companion, Request
from scanpilot.scan import Ints, Scan
from scanpilot.selection.crosscheck import SecondOpinion
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.selection.strategy import Catch, Rating
from scanpilot.selection.verdicts import REASONS, CandidateRecords

ZOOM_WIDTH_MZ = 10.0


class Choice(NamedTuple):
    """`opinion` runs parallel to `chosen`; the other arrays cover all envelopes."""

    found: Envelopes
    rating: Rating
    chosen: Ints
    catch: Catch
    opinion: SecondOpinion
    records: CandidateRecords
    list_rows: Ints
    listed_as: Ints
    fragmentation: Ints


class Pick(NamedTuple):
    """One chosen envelope, in plain numbers."""

    mono_mass: float
    charge: int
    feature: int
    intensity: float
    purity: float
    score: float
    verdict: int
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
    chosen, windows = choice.chosen, choice.rating.windows
    records = choice.records.take(chosen)
    columns = {
        **{
            name: records[name] for name in ("mono_mass", "charge", "intensity", "purity", "score", "verdict")
        },
        "feature": records["peptide"],
        "fourier_charge": choice.opinion.charge,
        "fourier_score": choice.opinion.score,
        "confidence": choice.opinion.confidence,
        "center_mz": windows.center_mz[chosen],
        "width_mz": windows.width_mz[chosen],
        "slots": choice.rating.slots[chosen],
        "correlation": choice.found.correlation[chosen],
        "variant": choice.found.variant[chosen],
        "list_row": choice.list_rows[chosen],
        "fragmentation": choice.fragmentation[chosen],
    }
    return list(map(Pick, *(columns[name].tolist() for name in Pick._fields)))


def _companions(choice: Choice) -> list[list[Companion]]:
    """Return, for each chosen window, the envelopes that it is meant to catch besides its lead."""
    by_lead: dict[int, list[Companion]] = {lead: [] for lead in choice.chosen.tolist()}
    catch = choice.catch
    rows = np.flatnonzero(catch.envelope != catch.lead)
    rows = rows[np.argsort(-catch.chance[rows], kind="stable")]
    records = choice.records[catch.envelope[rows]]
    columns = (
        catch.lead[rows],
        records["mono_mass"],
        records["charge"],
        records["peptide"],
        catch.purity[rows],
    )
    for lead, *values in zip(*(column.tolist() for column in columns), strict=True):
        by_lead[lead].append(Companion(*values))
    return list(by_lead.values())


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
        for pick, companions in zip(_picks(choice), _companions(choice), strict=True):
            request = self._ms2(scan, pick, choice.found, is_retry=pick.feature in failed_features)
            request.companions = tuple(companions)
            if not pick.charge and self._limits.has_room_for_zoom:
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
