"""The instrument method that a run was acquired with, as far as its scans show it."""

from collections import Counter, defaultdict
from collections.abc import Hashable
from typing import Any, NamedTuple

from scanpilot.analyzers.precursor.follow_ups import RecentScans
from scanpilot.formats.thermo.filter_string import collision_energy
from scanpilot.scan import Details, Scan

# The longest injection time is the method's limit if this share of the scans reach it.
LIMITED_SHARE = 0.02


class Usual(NamedTuple):
    value: Any
    scans: int
    of_scans: int  # that state any value


class RecordedSettings:
    """`counts` has, for each setting, how many scans state each value. Follow-up scans are left out."""

    def __init__(self) -> None:
        self.counts: defaultdict[str, Counter[Any]] = defaultdict(Counter)
        self.ms2_scans = self.ms3_scans = self.follow_ups = 0
        self._recent = RecentScans()

    def _count(self, **values: Hashable) -> None:
        for name, value in values.items():
            if value:
                self.counts[name][value] += 1

    def add(self, scan: Scan) -> None:
        details, ion = scan.details or Details(), scan.precursor
        if scan.is_survey:
            self._count(
                survey_analyzer=scan.analyzer, scan_range_mz=scan.scan_range_mz, faims_cv=scan.faims_cv
            )
        elif scan.ms_level > 2:
            self.ms3_scans += 1
        elif self._recent.followed_by_scan(scan) is not None:
            self.follow_ups += 1
        elif scan.ms_level == 2 and ion:
            self.ms2_scans += 1
            self._count(
                activation=ion.activation,
                energy=collision_energy(details.filter_string) or details.collision_energy,
                injection_ms=round(details.injection_ms or 0.0, 1),
                analyzer=scan.analyzer,
                resolution=details.resolution if scan.analyzer != "ion_trap" else None,
                charge=abs(ion.charge or 0),
                width_mz=round(ion.isolation_width or 0.0, 2),
            )

    def usual(self, name: str) -> Usual | None:
        """Return the value that most scans have. There is none if they differ widely, as volts do."""
        if not (counts := self.counts[name]):
            return None
        ((value, scans),) = counts.most_common(1)
        return Usual(value, scans, counts.total()) if 2 * scans >= counts.total() else None

    def longest_injection(self) -> Usual | None:
        counts = self.counts["injection_ms"]
        return Usual(max(counts), counts[max(counts)], counts.total()) if counts else None

    @property
    def shows_injection_limit(self) -> bool:
        longest = self.longest_injection()
        return longest is not None and longest.scans >= max(LIMITED_SHARE * longest.of_scans, 2)

    def summary(self) -> dict[str, Any]:
        """Return what summary.json holds as `recorded`."""
        values = {name: self.usual(name) for name in ("activation", "energy", "analyzer")}
        limit = "max_injection_ms" if self.shows_injection_limit else "longest_injection_ms"
        return {
            name: each.value for name, each in (values | {limit: self.longest_injection()}).items() if each
        }
