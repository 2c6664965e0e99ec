"""The expected identifications of scanpilot's windows and of the instrument's, by the same model."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scanpilot.analyzers.identifiability import (
    RUN_INTENSITY,
    IdentificationModel,
    add_to_run_intensity,
    predictors_of,
)
from scanpilot.journal.columns import Run, best_of_each
from scanpilot.journal.reader import Journal
from scanpilot.report.accounts.identified import Identification
from scanpilot.report.accounts.missed import Coverage, Missed, identified_by_instrument, missed_of
from scanpilot.report.accounts.picks import Attempts
from scanpilot.report.accounts.slots import Gauged, Held
from scanpilot.scan import Flags, Floats, Ints

# Features this close in mass and time are one peptide, whose elution was followed in pieces.
SAME_PEPTIDE_PPM, SAME_PEPTIDE_S = 10.0, 120.0
# The range of a gain is between these percentiles, over so many draws of the model's weights.
RANGE_PERCENTILES, DRAWS = (10, 90), 40
# An assumption that affects a smaller share of the slots is not reported.
TELLING_SHARE = 0.02


class Isolated(NamedTuple):
    """Each peptide's envelope in each window."""

    window: Ints
    peptide: Ints
    predictors: Floats
    confidence: Floats
    is_strongest: Flags  # in its window


def _typical_intensities(gauged: Gauged) -> Floats:
    """Return the height of the run's typical feature, as it was known at each survey scan."""
    level, typical = np.zeros(1, RUN_INTENSITY)[0], []
    for mean_log, count in zip(gauged.mean_log_heights.tolist(), gauged.feature_counts.tolist(), strict=True):
        add_to_run_intensity(level, mean_log, count)
        typical.append(level["run_intensity"])
    return np.array(typical)


def _peptides_by_feature(run: Run) -> dict[int, int]:
    """Number the distinct peptides."""
    features, of_sighting = np.unique(run.sightings["peptide"], return_inverse=True)
    weights = run.sightings["intensity"].astype(float).clip(1e-30)
    mass, rt_s = (
        np.bincount(of_sighting, weights * values) / np.bincount(of_sighting, weights)
        for values in (
            run.sightings["mono_mass"],
            run.surveys["rt_s"][run.survey_of(np.arange(len(run.sightings)))],
        )
    )
    by_mass = np.argsort(mass)
    cluster = np.empty(len(mass), int)
    cluster[by_mass] = np.cumsum(np.diff(mass[by_mass], prepend=0) > 1e-6 * SAME_PEPTIDE_PPM * mass[by_mass])
    order = np.lexsort((rt_s, cluster))
    is_new = (np.diff(cluster[order], prepend=-1) > 0) | (np.diff(rt_s[order], prepend=0) > SAME_PEPTIDE_S)
    return dict(zip(features[order].tolist(), np.cumsum(is_new).tolist(), strict=True))


def _isolated(run: Run, gauged: Gauged, peptides: dict[int, int]) -> Isolated:
    is_peptide = run.sightings["charge"][gauged.held.sighting] > 1
    window, sighting, signal, purity = Held._make(column[is_peptide] for column in gauged.held)
    found = run.sightings[sighting]
    typical = _typical_intensities(gauged)[gauged.windows["survey"][window]]
    predictors = predictors_of(signal / typical, purity, found["charge"], found["mono_mass"])
    is_strongest = np.zeros(len(window), bool)
    is_strongest[best_of_each(window, signal)] = True
    peptide = np.array([peptides[each] for each in found["peptide"].tolist()], np.int64)
    return Isolated(window, peptide, predictors, found["confidence"], is_strongest)


class Tally:
    """What some of the windows promise. Each peptide counts at its highest identification probability."""

    def __init__(self, isolated: Isolated, is_counted: Flags) -> None:
        self._isolated = Isolated._make(column[is_counted[isolated.window]] for column in isolated)
        self.slots = int(is_counted.sum())
        self.empty_slots = self.slots - int(self._isolated.is_strongest.sum())

    def best(self, model: IdentificationModel, only_strongest: bool = False) -> Floats:
        """Return the probabilities by the peptides' numbers."""
        _, peptide, predictors, confidence, is_strongest = self._isolated
        best = np.zeros(peptide.max(initial=0) + 1)
        counts = is_strongest if only_strongest else 1.0
        np.maximum.at(best, peptide, model.probabilities(predictors) * confidence * counts)
        return best

    def expected(self, model: IdentificationModel, only_strongest: bool = False) -> float:
        return float(self.best(model, only_strongest).sum())


def _within_their_slots(surveys: Ints, is_ours: Flags, is_theirs: Flags) -> Flags:
    """Mark scanpilot's best windows in each cycle, as many as the instrument had MS2 scans there."""
    cycle_starts, cycle_ends = (np.searchsorted(surveys, surveys, side) for side in ("left", "right"))
    ours_before, theirs_before = (np.append(0, np.cumsum(flags)) for flags in (is_ours, is_theirs))
    rank = ours_before[:-1] - ours_before[cycle_starts]
    within: Flags = is_ours & (rank < theirs_before[cycle_ends] - theirs_before[cycle_starts])
    return within


class Comparison:
    """All the instrument's scans count, and in each cycle at most as many of scanpilot's windows."""

    def __init__(
        self, journal: Journal, run: Run, gauged: Gauged, attempts: Attempts, identified: list[Identification]
    ) -> None:
        self._model = journal.identification_model(final=True)
        self._is_own_model = self._model.scans > journal.identification_model().scans
        self._is_searched = bool(journal.method.search.fasta)
        self._usual_width_mz = journal.method.selection.usual_width
        windows = gauged.windows
        is_ours, is_theirs = windows["is_ours"], ~windows["is_ours"]
        if journal.was_in_control():
            is_ours, is_theirs = is_ours & windows["is_acquired"], np.zeros(len(windows), bool)
            identified = []
        peptides = _peptides_by_feature(run)
        isolated = _isolated(run, gauged, peptides)
        self._ours = Tally(isolated, is_ours)
        self._ours_compared = Tally(isolated, _within_their_slots(windows["survey"], is_ours, is_theirs))
        self._theirs = Tally(isolated, is_theirs)
        self._unstated_widths = int((is_theirs & ~windows["is_width_stated"]).sum())
        coverage = Coverage(
            peptides,
            selected={peptides[each] for each in run.features_of(attempts.sighting).tolist()},
            in_any_window=self._ours.best(self._model),
            in_compared_windows=self._ours_compared.best(self._model),
        )
        self.identified = identified_by_instrument(identified)
        self.missed: list[Missed] = list(missed_of(self.identified, coverage, run))

    def _assumptions(self) -> list[str]:
        assumed = []
        if self._unstated_widths:
            assumed.append(
                f"{self._unstated_widths:,} of the instrument's scans state no isolation width, "
                f"and are taken to have {self._usual_width_mz:g} m/z"
            )
        telling_slots = TELLING_SHARE * self._theirs.slots
        if self._theirs.empty_slots > telling_slots:
            assumed.append(
                f"{self._theirs.empty_slots:,} of the instrument's windows count for nothing, "
                "since scanpilot detects no peptide in them"
            )
        if max(self._ours.slots, self._theirs.slots) - self._ours_compared.slots > telling_slots:
            assumed.append(
                f"the slots were unequal ({self._ours.slots:,} of scanpilot's to the instrument's "
                f"{self._theirs.slots:,}), and scanpilot's count only as far as the instrument had scans "
                "in the same cycle; --budget recorded makes them equal"
            )
        return assumed

    def _gain_range(self, only_strongest: bool) -> list[float]:
        """The weights are drawn as far as they are uncertain: widely, unless a search has taught them."""
        model = self._model
        draws = np.random.default_rng(0).multivariate_normal(
            model.weights, model.covariance, DRAWS, check_valid="ignore"
        )
        gains = [
            self._ours_compared.expected(drawn, only_strongest)
            / max(self._theirs.expected(drawn, only_strongest), 1e-9)
            for drawn in (replace(model, weights=each) for each in draws)
        ]
        return [round(float(each), 2) for each in np.percentile(gains, RANGE_PERCENTILES)]

    def summary(self) -> dict[str, Any]:
        """Return what summary.json holds as `expected`, or nothing if scanpilot chose nothing."""
        if not self._ours.slots:
            return {}
        model = "this run" if self._is_own_model else "an earlier run" if self._model.scans else "shipped"
        if not self._theirs.slots:
            return {
                "model": model,
                "slots": self._ours.slots,
                "scanpilot": round(self._ours.expected(self._model)),
            }
        figures: dict[str, Any] = {"model": model, "slots": self._theirs.slots}
        for ending, only_strongest in (("", False), ("_strongest", True)):
            for side, tally in (("scanpilot", self._ours_compared), ("instrument", self._theirs)):
                figures[side + ending] = round(tally.expected(self._model, only_strongest))
            figures[f"gain_range{ending}"] = self._gain_range(only_strongest)
        figures["assumed"] = self._assumptions()
        if self._is_searched:
            figures |= {"instrument_identified": len(self.identified), "missed": len(self.missed)}
        return figures
