"""From chosen envelopes to requests."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.arrays import by_falling
from scanpilot.analyzers.compiled import kernel, step
from scanpilot.analyzers.envelopes import Envelopes
from scanpilot.analyzers.purity import Windows
from scanpilot.analyzers.tracking import Records
from scanpilot.method import Method
from scanpilot.method.fragmentation import REACTIONS, FragmentationSettings
from scanpilot.request_table import COMPANION, ROW, RequestTable, Template
from scanpilot.scan import Flags, Floats, Ints, Scan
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


class Traits(NamedTuple):
    """What a request takes of its envelope. The arrays cover all envelopes."""

    records: CandidateRecords
    windows: Windows
    slots: Ints
    correlation: Floats
    variant: Ints
    list_row: Ints
    fragmentation: Ints
    has_failed: Flags  # whether an earlier scan of its feature gave no identification


class Bounds(NamedTuple):
    """The instrument's limits, and the time of one slot under each fragmentation setting."""

    narrowest_mz: float
    widest_mz: float
    max_injection_ms: float
    slot_ms: Floats
    may_zoom: bool


class Cause(NamedTuple):
    """All that a request's template depends on."""

    is_zoom: int
    has_failed: int
    fragmentation: int
    verdict: int
    variant: int
    list_row: int


class Draft(NamedTuple):
    """Room for an answer's tables."""

    rows: Records
    companions: Records
    causes: Ints  # a row for each template


@step
def _template_for(cause: Cause, causes: Ints, count: int) -> int:
    """Return the position of a cause among the first `count`. A new one is put after them."""
    for at in range(count):
        differences = 0
        for column, value in enumerate(cause):
            differences += causes[at, column] != value
        if not differences:
            return at
    for column, value in enumerate(cause):
        causes[count, column] = value
    return count


@step
def _describe(row: Records, traits: Traits, i: int, opinion: SecondOpinion, place: int) -> None:
    record = traits.records[i]
    row["isolation_mz"] = traits.windows.center_mz[i]
    row["charge"] = record["charge"]
    row["mono_mass"] = record["mono_mass"] if record["charge"] else 0.0
    row["fourier_charge"] = opinion.charge[place]
    row["fourier_score"] = opinion.score[place]
    row["score"] = record["score"]
    row["intensity"] = record["intensity"]
    row["purity"] = record["purity"]
    row["confidence"] = opinion.confidence[place]
    row["correlation"] = traits.correlation[i]
    row["peptide"] = record["peptide"]


@step
def _add_companions(
    catch: Catch, caught: Ints, lead: int, request_id: int, records: CandidateRecords, into: Records
) -> int:
    """List the envelopes that a lead's window is meant to catch besides it, and return how many."""
    count = 0
    for at in caught:
        if catch.lead[at] == lead and catch.envelope[at] != lead:
            companion, record = into[count], records[catch.envelope[at]]
            companion["id"] = request_id
            companion["mono_mass"] = record["mono_mass"]
            companion["charge"] = record["charge"]
            companion["peptide"] = record["peptide"]
            companion["purity"] = catch.purity[at]
            count += 1
    return count


@kernel
def _fill(
    ranking: Ranking,
    catch: Catch,
    opinion: SecondOpinion,
    traits: Traits,
    bounds: Bounds,
    first_id: int,
    draft: Draft,
) -> tuple[int, int]:
    """Return the numbers of rows and of templates. A choice of unknown charge has a zoom scan before it."""
    likeliest_first = by_falling(catch.chance, ranking.caught)
    rows = templates = companions = 0
    for at, i in enumerate(ranking.chosen):
        needs_zoom = bounds.may_zoom and traits.records[i]["charge"] == 0
        for is_zoom in range(1 if needs_zoom else 0, -1, -1):
            row = draft.rows[rows]
            row["id"] = first_id + rows
            _describe(row, traits, i, opinion, ranking.places[at])
            width_mz = ZOOM_WIDTH_MZ if is_zoom else traits.windows.width_mz[i]
            row["isolation_width"] = min(max(width_mz, bounds.narrowest_mz), bounds.widest_mz)
            fill_ms = traits.slots[i] * bounds.slot_ms[traits.fragmentation[i]]
            row["max_injection_ms"] = min(fill_ms, bounds.max_injection_ms)
            cause = Cause(
                is_zoom=is_zoom,
                has_failed=1 if traits.has_failed[i] else 0,
                fragmentation=traits.fragmentation[i],
                verdict=np.int64(traits.records[i]["verdict"]).item(),
                variant=traits.variant[i],
                list_row=traits.list_row[i],
            )
            row["template"] = _template_for(cause, draft.causes, templates)
            templates = max(templates, row["template"] + 1)
            rows += 1
        companions += _add_companions(
            catch, likeliest_first, i, first_id + rows - 1, traits.records, draft.companions[companions:]
        )
    return rows, templates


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
        self._bounds = Bounds(
            narrowest_mz=float(limits.min_isolation_width),
            widest_mz=float(limits.max_isolation_width),
            max_injection_ms=float(limits.max_injection_ms),
            slot_ms=np.array([settings.max_injection_ms for settings in fragmentation], float),
            may_zoom=limits.has_room_for_zoom,
        )
        self._fragmentation = fragmentation
        self._labels = labels

    def write(
        self, scan: Scan, choice: Choice, first_id: int, failed_features: Collection[int]
    ) -> RequestTable:
        ranking, found = choice.ranking, choice.found
        has_failed = np.zeros(len(found), bool)
        if failed_features:
            features = choice.records["peptide"][ranking.chosen].tolist()
            has_failed[ranking.chosen] = [feature in failed_features for feature in features]
        traits = Traits(
            records=choice.records,
            windows=choice.rating.windows,
            slots=choice.rating.slots,
            correlation=found.correlation,
            variant=found.variant,
            list_row=choice.list_rows,
            fragmentation=choice.fragmentation,
            has_failed=has_failed,
        )
        most_rows = 2 * len(ranking.chosen)
        draft = Draft(
            rows=np.empty(most_rows, ROW),
            companions=np.empty(len(ranking.caught) - len(ranking.chosen), COMPANION),
            causes=np.empty((most_rows, len(Cause._fields)), np.int64),
        )
        rows, templates = _fill(ranking, choice.catch, choice.opinion, traits, self._bounds, first_id, draft)
        causes = map(Cause._make, draft.causes[:templates].tolist())
        return RequestTable(
            draft.rows[:rows], draft.companions, [self._template(scan, cause, found) for cause in causes]
        )

    def _template(self, scan: Scan, cause: Cause, found: Envelopes) -> Template:
        settings = self._fragmentation[cause.fragmentation]
        activation = settings.activation
        if cause.has_failed and self._retry_activation:
            activation = self._retry_activation
        return {
            "kind": "zoom" if cause.is_zoom else "ms2",
            "expires_rt_s": scan.rt_s + self._expiry_s,
            "reason": "retry" if cause.has_failed else REASONS[cause.verdict],
            "variant": found.variant_names[cause.variant],
            "target": self._labels[cause.list_row] if cause.list_row >= 0 else "",
            "activation": activation,
            "energy": settings.energy,
            "polarity": scan.polarity,
            "faims_cv": scan.faims_cv,
            "stepped_energies": settings.stepped_energies,
            "reaction_time_ms": settings.reaction_time_ms if activation in REACTIONS else None,
            "agc_target": settings.agc_target,
            "analyzer": settings.analyzer,
            "resolution": settings.resolution,
            "first_mz": settings.first_mz,
        }
