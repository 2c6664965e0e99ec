"""Acquiring a list's entries throughout their time windows, whether or not the survey scans show them."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from scanpilot.method.triggers import OwnScan
from scanpilot.request import Request, unrated_request
from scanpilot.scan import Floats, to_mass
from scanpilot.selection.candidates.table import NO_LIST_ROW
from scanpilot.selection.candidates.verdicts import REASONS, Verdict
from scanpilot.selection.context import Context
from scanpilot.selection.extension import Setup
from scanpilot.selection.fragmentation import request_fields
from scanpilot.selection.permitted import is_permitted
from scanpilot.selection.priorities import Priority
from scanpilot.selection.priorities.lists.targets import Target, own_scan

LISTED_SCAN = OwnScan()


@dataclass(slots=True)
class Turns:
    """When each entry was last requested. If the slots are too few, entries of one priority take turns."""

    last_s: Floats = field(default_factory=lambda: np.empty(0))


class Scheduled(Priority):
    state: Turns

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._targets = targets = setup.lists.included
        self._mz = np.array([each.precursor_mz or np.nan for each in targets], float)
        self._start_s, self._end_s, self._priority, self._polarity = (
            np.array([getattr(each, name) for each in targets], float)
            for name in ("start_s", "end_s", "priority", "polarity")
        )
        settings = setup.method.selection
        self._is_in_range = (settings.min_mz <= self._mz) & (self._mz <= settings.max_mz)
        self.state = Turns(np.full(len(targets), -np.inf))

    @classmethod
    def is_wanted(cls, setup: Setup) -> bool:
        return setup.method.lists.scheduled and bool(setup.lists.included)

    def unmet_settings(self) -> Iterable[str]:
        if count := np.count_nonzero(np.isnan(self._mz)):
            yield f"list entries with a mass and no charge ({count:,}) are not scheduled, but taken when seen"
        if count := np.count_nonzero(~self._is_in_range & ~np.isnan(self._mz)):
            yield f"list entries outside min_mz and max_mz ({count:,}) are never acquired"

    def _request(self, target: Target, mz: float, context: Context) -> Request:
        method, scan, fragmentation = self.setup.method, context.scan, self.setup.fragmentation
        own = (target.columns and own_scan(target.columns)) or LISTED_SCAN
        request: Request = unrated_request(
            id=0,
            expires_rt_s=0.0,
            isolation_mz=mz,
            isolation_width=own.isolation_width or method.selection.usual_width,
            mono_mass=to_mass(mz, target.charge, scan.polarity) if target.charge else None,
            charge=target.charge or None,
            reason=REASONS[Verdict.SCHEDULED],
            target=target.label,
            polarity=scan.polarity,
            faims_cv=scan.faims_cv,
            **request_fields(fragmentation.under(own, fragmentation.of_unseen(mz, target.charge))),
        )
        return request

    def apply(self, context: Context) -> None:
        table, rt_s, limits = context.table, context.list_rt_s, self.setup.limits
        is_due = (
            (self._start_s <= rt_s) & (rt_s <= self._end_s) & (self._polarity * context.scan.polarity >= 0)
        )
        due = np.flatnonzero(is_due & self._is_in_range)
        for row in due[np.lexsort((self.state.last_s[due], -self._priority[due]))].tolist():
            request = self._request(self._targets[row], float(self._mz[row]), context)
            if not (is_permitted(self.setup, request, rt_s) and limits.allows(request)):
                continue
            if not context.request(limits.request_within(request)):
                break
            self.state.last_s[row] = context.survey.rt_s
        is_scheduled = np.isin(table["list_row"], due)
        table["priority"][is_scheduled], table["list_row"][is_scheduled] = 0.0, NO_LIST_ROW
        context.weigh(np.where(is_scheduled, 0.0, 1.0), Verdict.ON_SCHEDULE)
