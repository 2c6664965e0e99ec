"""How each precursor is to be fragmented: the method's rules, as far as the instrument can follow them."""

import numpy as np

from scanpilot.analyzers.tracking import Records
from scanpilot.method import Method, Rule
from scanpilot.method.fragmentation import FragmentationSettings
from scanpilot.request import middle_energy
from scanpilot.scan import Flags
from scanpilot.selection.candidates.survey import Survey
from scanpilot.selection.limits import InstrumentLimits

# The settings that a client is sent only if it declares its kinds of request.
LATER_SETTINGS = ("stepped_energies", "reaction_time_ms", "agc_target", "analyzer", "resolution", "first_mz")


def _fits(rule: Rule, survey: Survey) -> Flags:
    found = survey.found
    charge = found.charge if survey.resolved else np.zeros_like(found.charge)
    fits = np.ones(len(found), bool)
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

    def under(self, rule: Rule, position: int) -> FragmentationSettings:
        """Return one of the `settings` with a further rule laid over it."""
        return _within(rule.laid_over(self.settings[position]), self._limits)

    def unmet_settings(self) -> list[str]:
        unmet = [
            f"the instrument has no {activation}, so the precursors that are due it are passed over"
            for activation in self.missing_activations
        ]
        if self._unsent:
            unmet.append(f"the client declares no kinds, so it is not sent {', '.join(self._unsent)}")
        return unmet

    def apply_rules(self, survey: Survey, table: Records) -> None:
        """Give each candidate the settings of the first rule that fits it."""
        for position in reversed(range(len(self._rules))):
            table["fragmentation"][_fits(self._rules[position], survey)] = position
