"""SPS-MS3: a scan of several fragments at once, after every MS2 scan or after an identification."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from scanpilot.analyzers.search.match import Match
from scanpilot.analyzers.search.notches import labelled_notches
from scanpilot.analyzers.search.searcher import Searched
from scanpilot.analyzers.signal.peaks import centroids
from scanpilot.request import Annotation, PeptideMatch, Request, Stage, Window, with_headline
from scanpilot.selection.extension import Setup
from scanpilot.selection.handlers import FragmentScan, Handler, Identification, MatchDetails
from scanpilot.selection.handlers.follow_up import as_request, can_isolate_fragments

# Unfragmented precursors and their losses of water and ammonia lie this far below and above the window's
# centre. They are as impure as the window was, so they make no notch.
BELOW_PRECURSOR_MZ, ABOVE_PRECURSOR_MZ = 18.0, 5.0


class Notches(MatchDetails):
    def add(self, annotation: Annotation, accepted: PeptideMatch, match: Match, searched: Searched) -> None:
        if self.method.ms3.trigger == "identified":
            notches_mz = labelled_notches(searched, match, self.index.alphabet, self.method.ms3)
            annotation.notches_by_peptide.setdefault(accepted.proforma, notches_mz)


class SpsMs3(Handler):
    match_details = Notches

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._method, self._limits = setup.method, setup.limits
        self._width_mz = setup.limits.width_within(setup.method.ms3.isolation_width)

    @classmethod
    def is_wanted(cls, setup: Setup) -> bool:
        return setup.method.ms3.trigger != "off"

    def unmet_settings(self) -> Iterable[str]:
        activation = self._method.ms3.activation
        if not (self._limits.acquires("ms3") and self._limits.has(activation)):
            yield f"the instrument declares no {activation} MS3 scans, so [ms3] has no effect"

    def on_ms2(self, event: FragmentScan) -> Iterable[Request]:
        if self._method.ms3.trigger != "every":
            return ()
        mz, intensity = centroids(event.scan, self._method.peaks)
        return self._requests(event, mz[np.argsort(-intensity, kind="stable")].tolist())

    def on_identification(self, event: Identification) -> Iterable[Request]:
        """An MS3 scan quantifies one peptide, whose mass its request then has."""
        if self._method.ms3.trigger != "identified" or not (match := event.quantifiable()):
            return ()
        event.annotation.matches.sort(key=lambda each: each is not match)
        with_headline(event.annotation).notches_mz = event.annotation.notches_by_peptide[match.proforma]
        return [
            replace(request, reason="identified", mono_mass=match.mono_mass, charge=match.charge)
            for request in self._requests(event.of, event.annotation.notches_mz)
        ]

    def _notches(self, parent: Request, fragments_mz: Iterable[float]) -> list[float]:
        """Return the first fragments that can be isolated, and whose windows do not overlap."""
        lowest_mz = max(self._method.ms3.min_mz, self._limits.min_mz)
        chosen: list[float] = []
        for mz in fragments_mz:
            is_precursor = -BELOW_PRECURSOR_MZ <= mz - parent.isolation_mz <= ABOVE_PRECURSOR_MZ
            if is_precursor or not lowest_mz <= mz <= self._limits.max_mz:
                continue
            if all(abs(mz - other) >= self._width_mz for other in chosen):
                chosen.append(mz)
                if len(chosen) == self._method.ms3.notches:
                    break
        return chosen

    def _requests(self, event: FragmentScan, fragments_mz: Iterable[float]) -> list[Request]:
        """Return the MS3 scan of an MS2 scan's fragments, which come best first, if it can have one."""
        settings, parent = self._method.ms3, event.request or as_request(event.scan, self._method)
        if parent and not (event.request or can_isolate_fragments(event.scan, parent)):
            return []
        if not (parent and (notches_mz := self._notches(parent, fragments_mz))):
            return []
        windows = tuple(Window(mz, self._width_mz) for mz in notches_mz)
        request = replace(
            parent,
            kind="ms3",
            companions=(),
            trigger="",
            later_stages=(Stage(windows, settings.activation, (settings.energy,)),),
            max_injection_ms=settings.max_injection_ms,
            agc_target=settings.agc_target,
            analyzer=settings.analyzer,
            resolution=settings.resolution,
            first_mz=settings.first_mz,
        )
        return [request]
