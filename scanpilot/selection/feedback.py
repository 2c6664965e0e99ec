"""What identified intact proteins tell selection: leave them alone, and try a failure another way."""

import numpy as np

from scanpilot.analyzers.tolerance import Tolerance
from scanpilot.request import Annotation
from scanpilot.scan import Floats
from scanpilot.selection.ledger import Entry
from scanpilot.selection.ranking import CandidateTable
from scanpilot.selection.tries import TryEvent
from scanpilot.selection.verdicts import Verdict

REMEMBERED = 4096
# A charge state that has failed keeps this share of its score, so that another goes first.
FAILED_CHARGE_SHARE = 0.2
# An identified mass takes two isotopes on each side with it.
ISOTOPES_DA = 2.1


class Feedback:
    def __init__(self, max_tries: int) -> None:
        self._max_tries = max_tries
        self._identified: Floats = np.empty(0)
        self.failed: dict[int, list[int]] = {}  # the charges of each feature that gave no identification

    def take(self, annotation: Annotation, entry: Entry) -> None:
        """Take the identification of a request's scan, or its failure."""
        request = entry.request
        if annotation.accepted:
            entry.tell(TryEvent.IDENTIFIED)
            if request.mono_mass:
                self._identified = np.sort(np.append(self._identified, request.mono_mass))
            return
        failed_charges = self.failed.setdefault(request.peptide, [])
        failed_charges.append(request.charge or 0)
        if len(failed_charges) < self._max_tries:
            entry.tell(TryEvent.TO_RETRY)
        if len(self.failed) > REMEMBERED:
            del self.failed[next(iter(self.failed))]

    def apply(self, table: CandidateTable, tolerance: Tolerance) -> None:
        """Change a scan's scores and verdicts in place."""
        if len(self._identified):
            lowest, highest = tolerance.widened(extra_da=ISOTOPES_DA).bounds(table.mono_mass)
            is_known = self._identified.searchsorted(highest) > self._identified.searchsorted(lowest)
            table.verdict[is_known & (table.verdict == Verdict.OPEN)] = Verdict.IDENTIFIED
        if self.failed:
            pairs = zip(table.feature.tolist(), table.charge.tolist(), strict=True)
            for at, (feature, charge) in enumerate(pairs):
                table.score[at] *= FAILED_CHARGE_SHARE ** self.failed.get(feature, []).count(charge)
