"""From chosen envelopes to requests."""

from collections.abc import Container
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.arrays import by_falling
from scanpilot.analyzers.compiled import kernel
from scanpilot.analyzers.envelopes import Envelopes
from scanpilot.analyzers.purity import Windows
from scanpilot.analyzers.tracking import Records
from scanpilot.method import Method
from scanpilot.method.fragmentation import REACTIONS, FragmentationSettings
from scanpilot.request import Companion, Request
from scanpilot.scan import Floats, Ints, Scan
from scanpilot.selection.crosscheck import SecondOpinion
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.selection.ranking import Ranking
from scanpilot.selection.strategy import Catch, Rating
from scanpilot.selection.verdicts import REASONS, CandidateRecords

ZOOM_WIDTH_MZ = 10.0


class Choice(NamedTuple):
    """`opinion` runs parallel to the shortlist. The arrays cover all envelopes."""

    found: Envelopes
    rating: Rating
    ranking: Ranking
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


class Traits(NamedTuple):
    """What a pick takes of its envelope, besides the candidate's record."""

    windows: Windows
    slots: Ints
    correlation: Floats
    variant: Ints
    list_row: Ints
    fragmentation: Ints


PICK = np.dtype(list(Pick.__annotations__.items()))
COMPANION = np.dtype([("lead", int), *Companion.__annotations__.items()])


@kernel
def _write_picks(
    ranking: Ranking, records: CandidateRecords, opinion: SecondOpinion, traits: Traits, picks: Records
) -> None:
    for at, pick in enumerate(picks):
        i, place = ranking.chosen[at], ranking.places[at]
        pick["mono_mass"] = records[i]["mono_mass"]
        pick["charge"] = records[i]["charge"]
        pick["feature"] = records[i]["peptide"]
        pick["intensity"] = records[i]["intensity"]
        pick["purity"] = records[i]["purity"]
        pick["score"] = records[i]["score"]
        pick["verdict"] = records[i]["verdict"]
        pick["fourier_charge"] = opinion.charge[place]
        pick["fourier_score"] = opinion.score[place]
        pick["confidence"] = opinion.confidence[place]
        pick["center_mz"] = traits.windows.center_mz[i]
        pick["width_mz"] = traits.windows.width_mz[i]
        pick["slots"] = traits.slots[i]
        pick["correlation"] = traits.correlation[i]
        pick["variant"] = traits.variant[i]
        pick["list_row"] = traits.list_row[i]
        pick["fragmentation"] = traits.fragmentation[i]


@kernel
def _write_companions(catch: Catch, caught: Ints, records: CandidateRecords, companions: Records) -> None:
    """List the caught envelopes that lead no window, the likeliest first."""
    count = 0
    for row in by_falling(catch.chance, caught):
        if catch.envelope[row] != catch.lead[row]:
            companion, record = companions[count], records[catch.envelope[row]]
            companion["lead"] = catch.lead[row]
            companion["mono_mass"] = record["mono_mass"]
            companion["charge"] = record["charge"]
            companion["peptide"] = record["peptide"]
            companion["purity"] = catch.purity[row]
            count += 1


def _picks(choice: Choice) -> list[Pick]:
    traits = Traits(
        windows=choice.rating.windows,
        slots=choice.rating.slots,
        correlation=choice.found.correlation,
        variant=choice.found.variant,
        list_row=choice.list_rows,
        fragmentation=choice.fragmentation,
    )
    picks = np.empty(len(choice.ranking.chosen), PICK)
    _write_picks(choice.ranking, choice.records, choice.opinion, traits, picks)
    return list(map(Pick._make, picks.tolist()))


def _companions(choice: Choice) -> list[tuple[Companion, ...]]:
    """Return, for each chosen window, the envelopes that it is meant to catch besides its lead."""
    ranking = choice.ranking
    companions = np.empty(len(ranking.caught) - len(ranking.chosen), COMPANION)
    _write_companions(choice.catch, ranking.caught, choice.records, companions)
    by_lead: dict[int, tuple[Companion, ...]] = dict.fromkeys(ranking.chosen.tolist(), ())
    for row in companions.tolist():
        by_lead[row[0]] += (Companion._make(row[1:]),)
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
            request.companions = companions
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
