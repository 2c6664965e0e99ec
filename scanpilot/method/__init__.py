"""Every setting, with its unit, its limits and its default."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_validator

from scanpilot.errors import MethodError
from scanpilot.method.analysis import AnnotationSettings, IdentifySettings
from scanpilot.method.detection import DetectorSettings, PeakSettings, TrackingSettings
from scanpilot.method.fragmentation import FragmentationSettings, Ms3Settings, Rule
from scanpilot.method.library import LibrarySettings
from scanpilot.method.quality import QualitySettings
from scanpilot.method.search import SearchSettings, by_site
from scanpilot.method.section import MAX_CHARGE, Section, section_type, validated
from scanpilot.method.selection import ListSettings, SelectionSettings, SmartSettings, TopNSettings
from scanpilot.method.service import ServiceSettings
from scanpilot.method.triggers import PartnerSettings, Trigger

__all__ = [
    "MAX_CHARGE",
    "DetectorSettings",
    "IdentifySettings",
    "ListSettings",
    "Method",
    "PeakSettings",
    "Rule",
    "SearchSettings",
    "Section",
    "section_type",
    "validated",
]


class Method(Section):
    """All the settings of a run."""

    version: Literal[1] = 1
    """The version of this file's format."""
    peaks: PeakSettings = PeakSettings()
    detector: DetectorSettings = DetectorSettings()
    tracking: TrackingSettings = TrackingSettings()
    selection: SelectionSettings = SelectionSettings()
    smart: SmartSettings = SmartSettings()
    topn: TopNSettings = TopNSettings()
    lists: ListSettings = ListSettings()
    library: LibrarySettings = LibrarySettings()
    fragmentation: FragmentationSettings = FragmentationSettings()
    rules: tuple[Rule, ...] = ()
    triggers: tuple[Trigger, ...] = ()
    partners: PartnerSettings = PartnerSettings()
    ms3: Ms3Settings = Ms3Settings()
    annotation: AnnotationSettings = AnnotationSettings()
    identify: IdentifySettings = IdentifySettings()
    search: SearchSettings = SearchSettings()
    quality: QualitySettings = QualitySettings()
    service: ServiceSettings = ServiceSettings()

    @model_validator(mode="after")
    def _selects_what_it_detects(self) -> Self:
        wanted, found = self.selection, self.detector
        if wanted.min_charge > found.max_charge or wanted.max_charge < found.min_charge:
            raise ValueError(
                "[selection] and [detector] have no charge in common, so nothing could be chosen"
            )
        if wanted.labelled != "any" and not found.variants:
            raise ValueError(f'labelled = "{wanted.labelled}" needs variants under [detector]')
        if self.triggers and self.triggers[0].fallback:
            raise ValueError("the first trigger cannot be a fallback, since there is none before it")
        return self

    @property
    def identifies(self) -> bool:
        """Whether MS2 scans are searched live, for peptides or for intact proteins."""
        return bool(self.search.fasta or self.identify.fasta)

    def for_run(self, number: int) -> "Method":
        """Return the method of a service's run, counting from 0."""
        ranges = self.selection.mz_ranges
        if not self.selection.one_range_per_run:
            return self
        return self.changed(selection={"mz_ranges": [ranges[number % len(ranges)]]})

    def searching(
        self,
        fasta: Sequence[str | os.PathLike[str]] = (),
        fixed: Sequence[str] = (),
        variable: Sequence[str] = (),
    ) -> "Method":
        """Return a copy with a command's databases and modifications."""
        search = self.search.overridden([Path(path).absolute() for path in fasta], fixed, variable)
        if (fixed or variable) and not search.fasta:
            raise MethodError("modifications are for a search: pass --fasta too, or set fasta under [search]")
        return self.changed(search=search.model_dump())

    def searching_live(
        self,
        fasta: Sequence[str | os.PathLike[str]] = (),
        fixed: Sequence[str] = (),
        variable: Sequence[str] = (),
    ) -> "Method":
        """As `searching`, but a method for intact proteins identifies those, and looks for no peptides."""
        if not fasta or self.detector.solver != "tact" or self.search.fasta:
            return self.searching(fasta, fixed, variable)
        if fixed or variable:
            raise MethodError(
                "--fixed and --variable are for peptides, and this method is for intact proteins: leave them "
                "out, and set cysteine under [identify] if it is modified"
            )
        return self.changed(identify={"fasta": [str(Path(path).absolute()) for path in fasta]})

    def check_live(self) -> None:
        """Refuse what cannot run without a live search, now that no option can still add one."""
        if self.ms3.trigger == "identified" and not self.search.fasta:
            raise MethodError(
                "MS3 scans of what is identified need a search: pass --fasta, or set fasta under [search]"
            )
        if self.selection.close_out_peptides and not self.search.fasta:
            raise MethodError("close_out_peptides needs a search: pass --fasta, or set fasta under [search]")
        for trigger in (each for each in self.triggers if each.needs_search):
            if not (self.search.fasta if trigger.modification else self.identifies):
                raise MethodError("a trigger on identifications needs a search: pass --fasta")
            if trigger.modification and not set(by_site([trigger.modification])) <= set(
                by_site(self.search.variable)
            ):
                raise MethodError(
                    f"a trigger's modification, {trigger.modification}, is not among those of "
                    "`variable` under [search]: write it the same way in both"
                )
        if self.library.peptides_per_protein and not (self.library.fasta or self.search.fasta):
            raise MethodError("peptides_per_protein needs the proteins: set fasta under [library]")

    def changed(self, **sections: Mapping[str, Any] | Sequence[Mapping[str, Any]]) -> "Method":
        """Return a copy with some settings replaced, as in `changed(selection={"top_n": 10})`.

        Rules and triggers are replaced as a whole.
        """
        values = self.model_dump()
        for name, changes in sections.items():
            values[name] = {**values.get(name, {}), **changes} if isinstance(changes, Mapping) else changes
        return validated(Method, values)
