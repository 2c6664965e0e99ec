"""How each precursor is to be fragmented: the method's rules, as far as the instrument can follow them."""

from typing import Any

import numpy as np

from scanpilot.analyzers.tracking import Records
from scanpilot.method import Method, Rule
from scanpilot.method.fragmentation import REACTIONS, FragmentationSettings, ScanChanges
from scanpilot.request import middle_energy
from scanpilot.scan import Flags
from scanpilot.selection.candidates.survey import Survey
from scanpilot.selection.candidates.table import NO_LIST_ROW
from scanpilot.selection.limits import InstrumentLimits

# The settings that a client is sent only if it declares its kinds of request.
LATER_SETTINGS = ("stepped_energies", "reaction_time_ms", "agc_target", "analyzer", "resolution", "first_mz")


def _fits(rule: Rule, survey: Survey, table: Records) -> Flags:
    found = survey.found
    charge = found.charge if survey.resolved else np.zeros_like(found.charge)
    fits = np.ones(len(found), bool)
    if rule.listed is not None:
        fits &= (table["list_row"] != NO_LIST_ROW) == rule.listed
    for low, values, high in (
        (rule.min_charge, charge, rule.max_charge),
        (rule.min_mz, found.mono_mz, rule.max_mz),
        (rule.min_intensity, found.intensity, rule.max_intensity),
    ):
        if low is not None:
            fits &= values >= low
        if high is not None:
            fits &= values <= high
    return fits


def _within(settings: FragmentationSettings, limits: InstrumentLimits) -> FragmentationSettings:
    energies = tuple(
        min(energy, limits.max_energy) for energy in settings.stepped_energies or [settings.energy]
    )
    changes = {"energy": middle_energy(energies), "stepped_energies": energies if len(energies) > 1 else ()}
    if limits.kinds is None:
        changes |= {name: FragmentationSettings.model_fields[name].default for name in LATER_SETTINGS}
    return settings.model_copy(update=changes)


def request_fields(settings: FragmentationSettings) -> dict[str, Any]:
    """Return the fields of a request that has these settings."""
    return vars(settings) | {
        "reaction_time_ms": settings.reaction_time_ms if settings.activation in REACTIONS else None
    }


class Fragmentation:
    """`settings` has an entry for each rule, and lastly that of [fragmentation] itself."""

    def __init__(self, method: Method, limits: InstrumentLimits) -> None:
        self._rules, self._limits = method.rules, limits
        wanted = [*(rule.laid_over(method.fragmentation) for rule in method.rules), method.fragmentation]
        self.settings = [_within(settings, limits) for settings in wanted]
        self.is_possible = np.array([limits.has(settings.activation) for settings in wanted])
        self.missing_activations = sorted(
            {each.activation for each in wanted if not limits.has(each.activation)}
        )
        self._unsent = [
            name
            for name in LATER_SETTINGS
            if limits.kinds is None and any(getattr(each, name) for each in wanted)
        ]

    @property
    def usual(self) -> int:
        """The position in `settings` of those that hold where no rule fits."""
        return len(self._rules)

    def under(self, changes: ScanChanges, position: int | None = None) -> FragmentationSettings:
        """Return one of the `settings`, or the usual ones, with further changes laid over them."""
        return _within(
            changes.laid_over(self.settings[self.usual if position is None else position]), self._limits
        )

    def unmet_settings(self) -> list[str]:
        unmet = [
            f"the instrument has no {activation}, so the precursors that are due it are passed over"
            for activation in self.missing_activations
        ]
        if self._unsent:
            unmet.append(f"the client declares no kinds, so it is not sent {', '.join(self._unsent)}")
        return unmet

    def of_unseen(self, mz: float, charge: int) -> int:
        """Return the position of the settings for a list entry that no survey scan need show."""
        for position, rule in enumerate(self._rules):
            has_charge = (rule.min_charge or 0) <= charge <= (rule.max_charge or np.inf)
            has_mz = (rule.min_mz or 0.0) <= mz <= (rule.max_mz or np.inf)
            if has_charge and has_mz and rule.listed is not False and not rule.min_intensity:
                return position
        return self.usual

    def apply_rules(self, survey: Survey, table: Records) -> None:
        """Give each candidate the settings of the first rule that fits it."""
        for position in reversed(range(len(self._rules))):
            table["fragmentation"][_fits(self._rules[position], survey, table)] = position
