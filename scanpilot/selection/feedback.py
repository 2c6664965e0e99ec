"""What live identifications tell selection: leave what is identified, and try a failure another way."""

from collections.abc import Callable
from typing import Any

import numpy as np

from scanpilot.analyzers.envelopes import Envelopes
from scanpilot.request import Annotation, Request
from scanpilot.scan import Floats, Ints
from scanpilot.selection.verdicts import Verdict

REMEMBERED = 4096
# A charge state that has failed keeps this share of its score, so that another goes first.
FAILED_CHARGE_SHARE = 0.2
# An identified mass takes this many isotopes on each side with it.
ISOTOPES = 2.1


def _trim(memory: dict[int, Any]) -> None:
    if len(memory) > REMEMBERED:
        del memory[next(iter(memory))]


class Feedback:
    def __init__(self, max_tries: int) -> None:
        self._max_tries = max_tries
        self._expected: dict[int, tuple[Request, Callable[[], None]]] = {}
        self._identified: Floats = np.empty(0)
        self.failed: dict[int, list[int]] = {}  # the charges of each peptide that gave no identification

    def expect(self, request: Request, undo: Callable[[], None]) -> None:
        self._expected[request.id] = request, undo
        _trim(self._expected)

    def take(self, annotation: Annotation) -> None:
        if annotation.source != "identify" or annotation.request_id not in self._expected:
            return
        request, undo = self._expected.pop(annotation.request_id)
        if annotation.accepted and request.mono_mass:
            self._identified = np.sort(np.append(self._identified, request.mono_mass))
        elif not annotation.accepted:
            self.failed.setdefault(request.peptide, []).append(request.charge or 0)
            if len(self.failed[request.peptide]) < self._max_tries:
                undo()
            _trim(self.failed)

    def apply(
        self, found: Envelopes, peptide: Ints, score: Floats, verdicts: Ints, tolerance_ppm: float
    ) -> None:
        """Change a scan's scores and verdicts in place."""
        if len(self._identified):
            reach = ISOTOPES + 1e-6 * tolerance_ppm * found.mono_mass
            known = self._identified.searchsorted(found.mono_mass + reach) > self._identified.searchsorted(
                found.mono_mass - reach
            )
            verdicts[known & (verdicts == Verdict.OPEN)] = Verdict.IDENTIFIED
        if self.failed:
            for at, (number, charge) in enumerate(zip(peptide.tolist(), found.charge.tolist(), strict=True)):
                score[at] *= FAILED_CHARGE_SHARE ** self.failed.get(number, []).count(charge)
