"""The analyzers of MS2 and zoom scans, as they run live: each sees only the scans before its own."""

from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

from scanpilot.analyzers.charge.calls import ChargeCall
from scanpilot.analyzers.charge.fragments import (
    ACTIVATIONS,
    ChargerCharge,
    FragmentCharge,
    Kind,
    charge_analyzer,
)
from scanpilot.analyzers.charge.zoom import ZoomCharge, is_of_same_ion
from scanpilot.analyzers.precursor.correction import Refiner, with_precursor
from scanpilot.analyzers.precursor.neighbours import Neighbours
from scanpilot.analyzers.search.peptides.index import PeptideIndex
from scanpilot.analyzers.topdown.database import Database
from scanpilot.analyzers.topdown.fdr import is_accepted, q_values
from scanpilot.analyzers.topdown.identifier import Identifier, Match, cysteine_da, recorded_precursor
from scanpilot.formats.proteins.database import load_database, load_index
from scanpilot.formats.results.charge_model import read_model
from scanpilot.method import Method
from scanpilot.request import Annotation, Request
from scanpilot.scan import Scan
from scanpilot.stream.annotation.live_search import LiveSearch

# A live q-value rests on this many of the latest matches.
RECENT_MATCHES = 2000


def _of_charge(scan: Scan, source: Literal["cid", "etd", "zoom"], call: ChargeCall) -> Annotation:
    return Annotation(
        scan.index,
        scan.request_id,
        source,
        charges=[int(charge) for charge, _ in call.charges],
        probabilities=[probability for _, probability in call.charges],
        note=call.note,
    )


class Loaded(NamedTuple):
    """What the files that a method names held when they were read."""

    charge_models: dict[Kind, FragmentCharge | ChargerCharge]
    database: Database | None
    peptides: PeptideIndex | None

    @classmethod
    def of(cls, method: Method) -> "Loaded":
        paths = {"cid": method.annotation.cid_model, "etd": method.annotation.etd_model}
        classifiers = {"cid": None, "etd": method.annotation.etd_classifier}
        identify = method.identify
        return cls(
            {
                kind: charge_analyzer(
                    kind, read_model(Path(path)) if (path := paths[kind]) else None, classifiers[kind]
                )
                for kind in ACTIVATIONS
            },
            load_database(identify.fasta, cysteine_da(identify)) if identify.fasta else None,
            load_index(method.search) if method.search.fasta else None,
        )


class Annotator:
    """The memory of one run."""

    def __init__(self, method: Method, loaded: Loaded | None = None) -> None:
        self._fragment_charge, database, index = loaded or Loaded.of(method)
        self._settings = method.annotation
        self._neighbours = Neighbours(method)
        self._refiner = Refiner(method)
        self._zoom_charge = ZoomCharge()
        self._last_zoom: Scan | None = None
        self._identifier = None if database is None else Identifier(database, method.identify, method)
        self._matches: deque[Match] = deque(maxlen=RECENT_MATCHES)
        self._search = None if index is None else LiveSearch(method, index)

    def annotate(self, scan: Scan, request: Request | None) -> list[Annotation]:
        if scan.is_survey:
            if self._settings.refine or self._search:
                self._neighbours.add_survey(scan)
            if self._search:
                self._search.learn()
            return []
        if scan.zoom:
            self._last_zoom = scan
            return [_of_charge(scan, "zoom", self._zoom_charge.call(scan))] if self._settings.charge else []
        if scan.ms_level != 2:
            return []
        if request and request.mono_mass and request.charge:
            scan = with_precursor(scan, request.mono_mass, request.charge, request.isolation_mz)
            if scan.precursor and not scan.precursor.isolation_width:
                scan = replace(
                    scan, precursor=replace(scan.precursor, isolation_width=request.isolation_width)
                )
        annotations = []
        if self._search:
            annotations.append(self._search.annotate(self._neighbours.around(scan)))
        if self._settings.refine:
            annotations.append(self._refine(scan))
        if self._settings.charge and not (scan.precursor and scan.precursor.charge):
            annotations += self._charges(scan)
        if self._identifier:
            annotations.append(self._identify(scan, self._identifier))
        return annotations

    def _refine(self, scan: Scan) -> Annotation:
        result = self._refiner.refine(*self._neighbours.around(scan))
        return Annotation(
            scan.index,
            scan.request_id,
            "refine",
            charges=[each.charge for each in result.listed],
            probabilities=[each.probability for each in result.listed],
            mono_masses=[each.mono_mass for each in result.listed],
            purity=result.listed[0].purity if result.listed else None,
            quality=result.quality,
            note=result.note,
        )

    def _charges(self, scan: Scan) -> list[Annotation]:
        activation = scan.precursor and scan.precursor.activation
        kind: Kind = next((kind for kind, names in ACTIVATIONS.items() if activation in names), "cid")
        annotations = [_of_charge(scan, kind, self._fragment_charge[kind].call(scan))]
        if self._last_zoom and is_of_same_ion(self._last_zoom, scan):
            annotations.append(_of_charge(scan, "zoom", self._zoom_charge.call(self._last_zoom, scan)))
        self._last_zoom = None
        return annotations

    def _identify(self, scan: Scan, identifier: Identifier) -> Annotation:
        annotation = Annotation(scan.index, scan.request_id, "identify")
        fragments = identifier.fragments(scan, "raw")
        if note := identifier.why_not(fragments):
            annotation.note = note
            return annotation
        self._matches.append(match := identifier.match(fragments, scan, recorded_precursor(scan)))
        annotation.q_value = float(q_values(self._matches, identifier.settings.score == "delta_sc")[-1])
        annotation.protein = identifier.database.headers[match.protein]
        annotation.accepted = is_accepted(match, annotation.q_value, identifier.settings)
        if annotation.accepted and (
            found := identifier.describe(fragments, scan, match.protein, recorded_precursor(scan))
        ):
            annotation.proforma = found.proteoform.proforma(identifier.database.cysteine_da)
            annotation.charges = [found.charge]
            annotation.mono_masses = [found.precursor_mass]
        return annotation
