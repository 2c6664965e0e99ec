"""SPS-MS3: a scan of several fragments at once, after every MS2 scan or after an identification."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from scanpilot.analyzers.search.match import Match
from scanpilot.analyzers.search.notches import labelled_notches
from scanpilot.analyzers.search.searcher import Searched
from scanpilot.analyzers.signal.peaks import centroids
from scanpilot.request import Annotation, PeptideMatch, Request, Stage, Window, unrated_request, with_headline
from scanpilot.scan import Scan, to_mass
from scanpilot.selection.extension import Setup
from scanpilot.selection.handlers import FragmentScan, Handler, Identification, MatchDetails

# Unfragmented precursors and their losses of water and ammonia lie this far below and above the window's
# centre. They are as impure as the window was, so they make no notch.
BELOW_PRECURSOR_MZ, ABOVE_PRECURSOR_MZ = 18.0, 5.0


def _give_same_ions(activation: str, other: str) -> bool:
    return activation == other or {activation, other} == {"CID", "HCD"}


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

    def _as_request(self, scan: Scan) -> Request | None:
        """Describe an MS2 scan of the instrument's own as a request, if it can be isolated again.

        A scan does not say its energy, so the request has the method's activation and energy together.
        """
        precursor, usual = scan.precursor, self._method.fragmentation
        if not (precursor and (center_mz := precursor.center_mz)):
            return None
        activation = usual.activation
        if not _give_same_ions(precursor.activation or activation, activation):
            return None
        charge = abs(precursor.charge or 0) or None
        return unrated_request(
            id=0,
            expires_rt_s=scan.rt_s,
            isolation_mz=center_mz,
            isolation_width=precursor.isolation_width or self._method.selection.usual_width,
            mono_mass=to_mass(precursor.mz, charge, scan.polarity) if charge and precursor.mz else None,
            charge=charge,
            activation=activation,
            energy=usual.energy,
            max_injection_ms=usual.max_injection_ms,
            polarity=scan.polarity,
            faims_cv=scan.faims_cv,
        )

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
        settings, parent = self._method.ms3, event.request or self._as_request(event.scan)
        if not (parent and (notches_mz := self._notches(parent, fragments_mz))):
            return []
        windows = tuple(Window(mz, self._width_mz) for mz in notches_mz)
        request = replace(
            parent,
            kind="ms3",
            companions=(),
            later_stages=(Stage(windows, settings.activation, (settings.energy,)),),
            max_injection_ms=settings.max_injection_ms,
            agc_target=settings.agc_target,
            analyzer=settings.analyzer,
            resolution=settings.resolution,
            first_mz=settings.first_mz,
        )
        return [request]
