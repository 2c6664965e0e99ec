"""The envelope detector: settings in, one scan at a time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scanpilot.analyzers import envelopes as rows
from scanpilot.analyzers.classic.charges import ChargeFinder
from scanpilot.analyzers.classic.combine import combine
from scanpilot.analyzers.classic.windows import split_windows
from scanpilot.analyzers.envelopes import Envelopes
from scanpilot.analyzers.evidence.parameters import Calibration, Search, Weights
from scanpilot.analyzers.evidence.scratch import KEEPER
from scanpilot.analyzers.evidence.solve import solve
from scanpilot.analyzers.instruments import OPTICS, analyzer_in_force, width_factor
from scanpilot.analyzers.patterns import DECOY, Variant, parse_variant, tabulate
from scanpilot.analyzers.peaks import centroids, clean
from scanpilot.analyzers.profile import is_profile
from scanpilot.analyzers.topdown.masses import protein_masses
from scanpilot.analyzers.topdown.tact import Tact
from scanpilot.errors import InputError
from scanpilot.method import DetectorSettings, PeakSettings, validated
from scanpilot.scan import Analyzer, Floats, Scan

# How often a `classic` envelope is right when `evidence` does not find it.
# Measured on simulated mixtures by benchmarks/calibrate_confidence.py.
UNCONFIRMED_CONFIDENCE = 0.41


class Detector:
    """Finds isotope envelopes. It keeps no memory of earlier scans.

    Keyword arguments are the settings of the method file's `[detector]` table, such as
    `Detector(max_charge=8, variants=["Cl1"])`.
    """

    def __init__(self, settings: DetectorSettings | None = None, /, **changes: Any) -> None:
        self.settings = chosen = validated(DetectorSettings, {**dict(settings or {}), **changes})
        variants = (*[Variant()] * chosen.plain_model, *map(parse_variant, chosen.variants))
        self.variant_names = tuple(variant.name for variant in variants)
        self.patterns = tabulate(chosen.model, variants, chosen.max_charge)
        self._weights, self._calibration = Weights(), Calibration()
        self._charge_finder = ChargeFinder(chosen) if chosen.solver == "classic" else None
        self._tact = Tact(chosen.min_charge, chosen.max_charge) if chosen.solver == "tact" else None
        self._searches = {
            (analyzer, polarity): Search(
                chosen.min_charge,
                chosen.max_charge,
                polarity,
                width_factor(analyzer, chosen.resolution),
                optics.width_half_powers,
                chosen.min_odds,
            )
            for analyzer, optics in OPTICS.items()
            for polarity in (1, -1)
        }

    def detect(
        self, mz: ArrayLike, intensity: ArrayLike, polarity: int = 1, analyzer: Analyzer | None = None
    ) -> Envelopes:
        """Find the envelopes among centroids. `polarity` is -1 in negative mode.

        Peaks are sorted and duplicates added up. Those with a NaN, infinite, zero or negative value
        are dropped.
        """
        search = self._searches.get((analyzer_in_force(self.settings, analyzer), polarity))
        if search is None:
            raise InputError(
                f"polarity must be 1 or -1 and analyzer one of {', '.join(OPTICS)}, not {polarity!r} and "
                f"{analyzer!r}"
            )
        positions, heights = clean(mz, intensity)
        table: Floats = np.empty((rows.ODDS + 1, 0))
        if self._tact and len(positions):
            table = protein_masses(
                positions, heights, self._tact.packets(positions, heights, polarity), self.patterns, search
            )
        elif len(positions) >= 2:
            scratch = KEEPER.room_for(len(positions), search.max_charge)
            table = solve(
                positions, heights, self.patterns, search, self._weights, self._calibration, scratch
            )
            if self._charge_finder:
                table = self._classic(positions, heights, search, self._charge_finder, table)
        reason = "" if table.shape[1] else self._why_nothing(positions, heights, np.size(mz), analyzer)
        return Envelopes(table, polarity, self.variant_names, reason)

    def detect_scan(self, scan: Scan, peaks: PeakSettings | None = None) -> Envelopes:
        """Find the envelopes of a scan, whether it holds centroids or a profile."""
        return self.detect(*centroids(scan, peaks or PeakSettings()), scan.polarity, scan.analyzer)

    def _classic(
        self, mz: Floats, intensity: Floats, search: Search, finder: ChargeFinder, evidence: Floats
    ) -> Floats:
        edges = split_windows(mz, self.settings.window_mz)
        masks = finder.masks(mz, intensity, edges)
        table = combine(
            mz,
            intensity,
            edges,
            masks,
            self.patterns,
            search,
            self.settings.depth,
            self.settings.min_correlation,
        )
        _borrow_confidence(table, evidence)
        return table

    def _why_nothing(self, mz: Floats, intensity: Floats, given: int, analyzer: Analyzer | None) -> str:
        settings = self.settings
        if given == 0:
            return "the scan is empty"
        if len(mz) < 2:
            return (
                f"only {len(mz)} of the {given} points has a positive, finite m/z and intensity; an "
                "envelope needs two"
            )
        if is_profile(mz, intensity, False):
            return "these points look like a profile: use detect_scan, which finds the centroids first"
        if np.diff(mz).min() > 1.1 / settings.min_charge:
            return (
                f"no two peaks are as close as isotopes of charge {settings.min_charge}: the scan may be "
                "deisotoped already, or too coarse to resolve them"
            )
        return (
            f"no peaks fit the {settings.model} model at charges {settings.min_charge} to "
            f"{settings.max_charge} "
            f"with {analyzer_in_force(settings, analyzer)} peak widths: the scan may hold only noise, "
            "or the analyzer, resolution, charges or model may be set wrong"
        )


class DecoyDetector(Detector):
    """Finds only what fits a 50% 15N model, which estimates a detector's false finds.

    For `classic` the decoy stands alone, as in the paper. `evidence` leans on spacing, by which any
    real envelope fits some stretch of the decoy, so there it has to beat the real models.
    """

    def __init__(self, settings: DetectorSettings) -> None:
        alone = settings.solver == "classic"
        variants = [*(() if alone else settings.variants), DECOY.name]
        super().__init__(settings, variants=variants, plain_model=settings.plain_model and not alone)

    def detect(
        self, mz: ArrayLike, intensity: ArrayLike, polarity: int = 1, analyzer: Analyzer | None = None
    ) -> Envelopes:
        found = super().detect(mz, intensity, polarity, analyzer)
        return found.only(found.variant == len(self.variant_names) - 1)


def _borrow_confidence(classic: Floats, evidence: Floats) -> None:
    """A cosine is no probability, so each `classic` envelope takes the one that `evidence` gives its mass."""
    classic[rows.CONFIDENCE] = UNCONFIRMED_CONFIDENCE
    if not evidence.shape[1]:
        return
    keys, wanted = (table[rows.CHARGE] * 1e8 + table[rows.MONO_MASS] for table in (evidence, classic))
    order = np.argsort(keys)
    slack = 0.02 + 2e-5 * classic[rows.MONO_MASS]
    match = order[np.minimum(np.searchsorted(keys[order], wanted - slack), len(keys) - 1)]
    same = np.abs(keys[match] - wanted) <= slack
    for row in (rows.CONFIDENCE, rows.RUNNER_UP_MASS, rows.RUNNER_UP_CONFIDENCE):
        classic[row, same] = evidence[row, match[same]]
