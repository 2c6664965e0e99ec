"""The true precursor of an MS2 scan, from the survey scans around it.

Candidates come from the detector and from what the file recorded. Each is then weighed on the same
evidence, by a conditional logit whose weights training/fit_refine.py fits to search results.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scanpilot.analyzers.arrays import count_below
from scanpilot.analyzers.charge.calls import shipped_model
from scanpilot.analyzers.envelopes.patterns import PLAIN, ROW_STEP_DA, Variant, tabulate
from scanpilot.analyzers.precursor.hypotheses import DetectedSurvey, Hypothesis, IsolationWindow, gather
from scanpilot.analyzers.precursor.purity import EDGE_MZ, Isotopes, Peaks, in_wide_window
from scanpilot.analyzers.signal.peaks import centroids
from scanpilot.analyzers.tolerance import Tolerance, reach
from scanpilot.jit.kernels import kernel
from scanpilot.method import Method, PeakSettings
from scanpilot.scan import PROTON_DA, Flags, Floats, Ints, Precursor, Scan, to_mz

Quality = Literal["zero", "one", "several"]

FEATURES = (
    "detected in the parent scan",
    "detected in the scans around it",
    "log share of the window",
    "holds the selected ion",
    "is the recorded precursor",
    "has another charge than recorded",
    "misfit of the isotope pattern",
    "monoisotopic peak is missing",
    "log complementary pairs",
    "is 1+",
    "is no candidate",
)
# An envelope counts as a species of the window from this share of its signal.
SPECIES_SHARE = 0.1
# Beside the best, a candidate is listed if it is this likely, or another species.
LISTED_PROBABILITY = 0.05
# A species is detected in the parent scan with more than this confidence.
SPECIES_CONFIDENCE = 0.5
WIDEST_WINDOW_MZ = 50.0
# A window this wide is one of DIA, unless the scan records an ion that the survey scans confirm.
DIA_WINDOW_MZ = 8.0
# Precursors that a scan lists this close together are one window, as with two kinds of activation.
SAME_WINDOW_MZ = 0.02
# An ion was isolated if a clear isotope lies this near the window. Without a charge, it may have these.
OUTSIDE_MZ, LIKELY_CHARGES = 0.3, (1, 2, 3, 4)
# In tolerances, how far from an isotope's predicted place its peak may lie, and the selected ion.
ISOTOPE_TOLERANCES, SELECTED_TOLERANCES = 1.3, 2.0
# Isotopes under the first share of the tallest are not looked for. Those over the second must be seen.
FAINT_HEIGHT, CLEAR_HEIGHT = 0.02, 0.3
COMPLEMENT_PEAKS = 150
EVERY_PEAK = PeakSettings(signal_to_noise=0)
FRAGMENT_TOLERANCE, TRAP_FRAGMENT_TOLERANCE = Tolerance.of_da(0.02), Tolerance.of_da(0.4)
# A shift of the sum of two fragments that gives the random background.
CHANCE_SUM_SHIFT_DA = 5.0
# The columns of `Expected`: the place below the monoisotopic peak, where nothing is expected, and that peak.
BELOW_MONO, MONO = 0, 1


class Expected(NamedTuple):
    """The isotopes that each hypothesis predicts, by [hypothesis, isotope]."""

    mz: Floats
    height: Floats


class Weighed(NamedTuple):
    hypotheses: list[Hypothesis]
    purity: Floats
    features: Floats  # [hypothesis and lastly "none of them", FEATURES]
    intensity: Floats  # of its isotopes, in the mean survey scan


class Candidate(NamedTuple):
    mono_mass: float
    charge: int
    probability: float
    purity: float  # its share of what the isolation window lets through, in the survey scans on both sides
    window: int = 0  # its position in `isolated(scan)`
    intensity: float = 0.0


class Refinement(NamedTuple):
    """`listed` is best first; `note` says why a window has none. `species` are the windows' envelopes."""

    listed: tuple[Candidate, ...] = ()
    species: tuple[Candidate, ...] = ()
    note: str = ""

    @property
    def quality(self) -> Quality:
        if not self.species:
            return "zero"
        return "one" if len(self.species) == 1 else "several"


def isolated(scan: Scan) -> list[Precursor]:
    """Return a precursor for each window of an MS2 scan. A multiplexed one has several."""
    ions: list[Precursor] = []
    for ion in scan.precursors:
        center_mz = ion.center_mz or 0.0
        if center_mz > 1 and all(
            abs((known.center_mz or 0.0) - center_mz) > SAME_WINDOW_MZ for known in ions
        ):
            ions.append(ion)
    return ions


def with_precursor(scan: Scan, mono_mass: float, charge: int, isolation_mz: float) -> Scan:
    """Return an MS2 scan as if it recorded the precursor that was requested."""
    known = scan.precursor or Precursor()
    mono_mz = float(to_mz(mono_mass, charge, scan.polarity))
    requested = replace(known, mz=mono_mz, charge=charge, isolation_mz=known.center_mz or isolation_mz)
    return replace(scan, precursor=requested)


@kernel
def _add_heights(
    mz: Floats, intensity: Floats, places_mz: Floats, is_sought: Flags, tolerance: Tolerance, summed: Floats
) -> None:
    """Add the tallest peak near each place that is sought. The places of a row rise."""
    for row in range(len(places_mz)):
        first = count_below(mz, places_mz[row, 0] - reach(tolerance, places_mz[row, 0]))
        for column in range(places_mz.shape[1]):
            if not is_sought[row, column]:
                continue
            place_mz = places_mz[row, column]
            reach_mz = reach(tolerance, place_mz)
            while first < len(mz) and mz[first] < place_mz - reach_mz:
                first += 1
            peak, tallest = first, 0.0
            while peak < len(mz) and mz[peak] < place_mz + reach_mz:
                tallest = max(tallest, intensity[peak])
                peak += 1
            summed[row, column] += tallest


@kernel
def _count_pairs(mz: Floats, sums_mz: Floats, tolerance: Tolerance) -> Floats:
    """Count the pairs of fragments that add up to each sum."""
    counts = np.empty(len(sums_mz))
    for at, sum_mz in enumerate(sums_mz):
        count, heavy = 0, len(mz) - 1
        for light in range(count_below(mz, sum_mz / 2 - 1)):
            heavy_mz = sum_mz - mz[light]
            reach_mz = reach(tolerance, heavy_mz)
            while heavy >= 0 and mz[heavy] >= heavy_mz + reach_mz:
                heavy -= 1
            if heavy >= 0 and mz[heavy] >= heavy_mz - reach_mz:
                count += 1
        counts[at] = count
    return counts


def _complementary_pairs(scan: Scan, mono_mass: Floats) -> Floats:
    """Count the pairs of 1+ fragments that make up each mass."""
    mz, intensity = centroids(scan, EVERY_PEAK)
    if len(mz) > COMPLEMENT_PEAKS:
        mz = np.sort(mz[np.argsort(intensity)[-COMPLEMENT_PEAKS:]])
    sums_mz = mono_mass + 2 * scan.polarity * PROTON_DA
    if scan.analyzer != "ion_trap":
        return _count_pairs(mz, sums_mz, FRAGMENT_TOLERANCE)
    # At unit resolution pairs arise by chance, so those are taken off, and the rest count for less.
    by_chance = _count_pairs(mz, sums_mz + CHANCE_SUM_SHIFT_DA, TRAP_FRAGMENT_TOLERANCE)
    return np.maximum(_count_pairs(mz, sums_mz, TRAP_FRAGMENT_TOLERANCE) - by_chance, 0) / 4


def _summed_heights(surveys: Sequence[DetectedSurvey], expected: Expected, tolerance: Tolerance) -> Floats:
    """Add up the heights that survey scans have at the expected isotopes."""
    is_sought = expected.height > FAINT_HEIGHT
    is_sought[:, BELOW_MONO] = True
    summed, widened = np.zeros(is_sought.shape), tolerance.widened(ISOTOPE_TOLERANCES)
    for survey in surveys:
        _add_heights(survey.mz, survey.intensity, expected.mz, is_sought, widened, summed)
    return summed


def _pooled(surveys: Sequence[DetectedSurvey], window: IsolationWindow) -> Peaks:
    """Return the peaks of several scans that a window may let through, as if they were of one scan."""
    low_mz, high_mz = window.low_mz - EDGE_MZ, window.high_mz + EDGE_MZ
    parts = []
    for survey in surveys:
        near = slice(survey.mz.searchsorted(low_mz, "right"), survey.mz.searchsorted(high_mz))
        parts.append((survey.mz[near], survey.intensity[near]))
    mz, intensity = np.concatenate(parts, axis=1)
    order = mz.argsort(kind="stable")
    return Peaks(mz[order], intensity[order])


def _isotopes(expected: Expected, charge: Ints) -> Isotopes:
    """Return where the hypotheses' peaks lie. They are rivals, so each may claim the whole of a peak."""
    tallest = expected.height.argmax(1)
    is_from_tallest = np.arange(expected.height.shape[1]) >= tallest[:, None]
    return Isotopes(
        mono_mz=expected.mz[:, MONO].copy(),
        base_mz=expected.mz[np.arange(len(charge)), tallest],
        charge=charge,
        peak_count=np.count_nonzero(is_from_tallest & (expected.height > FAINT_HEIGHT), axis=1),
        intensity=np.full(len(charge), np.inf),
    )


def _misfit(seen: Floats, expected: Floats) -> Floats:
    """Return the root of one less the cosine, for each row."""
    norms = np.sqrt((seen * seen).sum(1) * (expected * expected).sum(1))
    cosine = (seen * expected).sum(1) / np.maximum(norms, 1e-300)
    misfit: Floats = np.sqrt(np.maximum(1 - cosine, 0))
    return misfit


def _feature_table(columns: Mapping[str, ArrayLike], count: int) -> Floats:
    table = np.zeros((count + 1, len(FEATURES)))
    for name, values in columns.items():
        table[:count, FEATURES.index(name)] = values
    table[count, FEATURES.index("is no candidate")] = 1.0
    return table


def _too_wide(survey: DetectedSurvey, window: IsolationWindow) -> Refinement:
    """A DIA window has no single precursor, but all its envelopes are listed as its species."""
    found = survey.found
    signal = survey.intensity[(survey.mz >= window.low_mz) & (survey.mz <= window.high_mz)].sum()
    is_inside = (found.base_mz >= window.low_mz) & (found.base_mz <= window.high_mz)
    inside = np.flatnonzero(is_inside & (found.confidence > SPECIES_CONFIDENCE))
    species = (
        Candidate(
            float(found.mono_mass[at]), int(found.charge[at]), 0.0, min(found.intensity[at] / signal, 1.0)
        )
        for at in inside[np.argsort(-found.intensity[inside])]
    )
    note = f"the window of {window.width_mz:.4g} m/z is too wide to have one precursor (DIA or all ions)"
    return Refinement(species=tuple(species), note=note)


def _joined(parts: Sequence[Refinement], signals: Floats) -> Refinement:
    """Join the windows of a multiplexed scan, each weighed by the signal that it lets through."""
    shares = signals / signals.sum() if signals.any() else np.ones(len(parts))

    def of_whole_scan(candidates: Sequence[Candidate], window: int) -> list[Candidate]:
        return [
            each._replace(window=window, purity=float(each.purity * shares[window])) for each in candidates
        ]

    listed = [of_whole_scan(part.listed, window) for window, part in enumerate(parts)]
    best = [each for candidates in listed for each in candidates[:1]]
    further = [each for candidates in listed for each in candidates[1:]]
    species = [each for window, part in enumerate(parts) for each in of_whole_scan(part.species, window)]
    notes = [f"window {window}: {part.note}" for window, part in enumerate(parts, 1) if part.note]
    note = "; ".join([f"multiplexed, with {len(parts)} windows", *notes])
    return Refinement((*best, *further), tuple(species), note)


class Refiner:
    """The method's isolation width stands in where a scan records none."""

    def __init__(self, method: Method) -> None:
        patterns = tabulate(method.detector.model, (Variant(),), method.detector.max_charge)
        shift_da = patterns.shift_da[PLAIN]
        # Where a pattern starts at the monoisotopic peak, that peak's shift is only rounding.
        first_da = shift_da[:, :1]
        shift_da = shift_da - np.where(first_da < 0.5, first_da, 0.0)
        # Both by mass row, with the columns of `Expected`.
        self._shift_da = np.insert(shift_da, BELOW_MONO, -1.003, axis=1)
        self._height = np.insert(patterns.height[PLAIN], BELOW_MONO, 0.0, axis=1)
        self._usual_width_mz = method.selection.usual_width
        self._is_top_down = method.detector.solver == "tact"
        weights = shipped_model("refine")["weights"]
        self.weights: Floats = np.array([weights[name] for name in FEATURES])

    def _expected(self, mono_mass: Floats, charge: Ints, polarity: int) -> Expected:
        rows = np.minimum(mono_mass / ROW_STEP_DA, len(self._height) - 1).astype(int)
        return Expected(
            mz=(mono_mass[:, None] + self._shift_da[rows]) / charge[:, None] + polarity * PROTON_DA,
            height=self._height[rows],
        )

    def _window(self, ion: Precursor) -> IsolationWindow:
        center_mz, width_mz = ion.center_mz or 0.0, ion.isolation_width or self._usual_width_mz
        return IsolationWindow(center_mz - width_mz / 2, center_mz + width_mz / 2)

    def _is_outside(self, ion: Precursor, polarity: int) -> bool:
        """Tell whether the recorded ion has no clear isotope in its window. Its lightest may lie below."""
        low_mz, high_mz = self._window(ion)
        if not ion.mz or low_mz - OUTSIDE_MZ <= ion.mz <= high_mz + OUTSIDE_MZ:
            return False
        charge = np.array((ion.charge,) if ion.charge else ion.possible_charges or LIKELY_CHARGES).clip(1)
        expected = self._expected(np.maximum(ion.mz - polarity * PROTON_DA, 0) * charge, charge, polarity)
        clear_mz = expected.mz[expected.height > CLEAR_HEIGHT]
        return not np.any((clear_mz >= low_mz - OUTSIDE_MZ) & (clear_mz <= high_mz + OUTSIDE_MZ))

    def _is_dia(self, scan: Scan, window: IsolationWindow, weighed: Weighed) -> bool:
        if window.width_mz < DIA_WINDOW_MZ or self._is_top_down or scan.request_id is not None:
            return False
        holds_selected = weighed.features[:-1, FEATURES.index("holds the selected ion")]
        charge = scan.precursor and scan.precursor.charge
        return not any(
            holds and each.charge == charge and each.is_detected
            for each, holds in zip(weighed.hypotheses, holds_selected, strict=True)
        )

    def weigh(
        self, scan: Scan, surveys: Sequence[DetectedSurvey], parent: int, tolerance_ppm: float
    ) -> Weighed:
        """Gather the hypotheses for a scan that records its precursor's m/z, and measure their features."""
        ion = scan.precursor
        assert ion and ion.center_mz
        tolerance = Tolerance.of_ppm(tolerance_ppm)
        width_mz = min(ion.isolation_width or self._usual_width_mz, WIDEST_WINDOW_MZ)
        window = IsolationWindow(ion.center_mz - width_mz / 2, ion.center_mz + width_mz / 2)
        hypotheses = gather(scan, surveys, parent, window, tolerance)
        mono_mass = np.array([each.mono_mass for each in hypotheses], np.float64)
        charge = np.array([each.charge for each in hypotheses], np.int64)
        expected = self._expected(mono_mass, charge, scan.polarity)
        summed = _summed_heights(surveys, expected, tolerance)
        peaks = _pooled(surveys[parent : parent + 2], window)
        isotopes = _isotopes(expected, charge)
        purity = in_wide_window(peaks, isotopes, tolerance, float(ion.center_mz), float(width_mz)).purity
        selected_mz = ion.mz or ion.center_mz
        selected_reach_mz = tolerance.widened(SELECTED_TOLERANCES).at(selected_mz)
        is_selected = (np.abs(expected.mz - selected_mz) < selected_reach_mz) & (expected.height > 0)
        columns: dict[str, ArrayLike] = {
            "detected in the parent scan": [min(each.parent_confidence, 1.0) for each in hypotheses],
            "detected in the scans around it": [min(each.other_confidence, 1.0) for each in hypotheses],
            "log share of the window": np.log(purity + 0.05),
            "holds the selected ion": is_selected.any(1),
            "is the recorded precursor": is_selected[:, MONO] & (charge == ion.charge),
            "has another charge than recorded": charge != ion.charge if ion.charge else False,
            "misfit of the isotope pattern": _misfit(summed, expected.height),
            "monoisotopic peak is missing": (summed[:, MONO] == 0)
            & (expected.height[:, MONO] > CLEAR_HEIGHT),
            "log complementary pairs": np.log1p(_complementary_pairs(scan, mono_mass)),
            "is 1+": charge == 1,
        }
        intensity = summed[:, MONO:].sum(1) / len(surveys)
        return Weighed(hypotheses, purity, _feature_table(columns, len(hypotheses)), intensity)

    def refine(
        self,
        scan: Scan,
        surveys: Sequence[DetectedSurvey],
        parent: int,
        tolerance_ppm: float,
        why_none: str = "",
    ) -> Refinement:
        """`surveys[parent]` is the scan in which the precursor was seen. Without any, `why_none` says why."""
        if not (ions := isolated(scan)):
            return Refinement(note="the precursor's m/z is not recorded")
        if not surveys:
            return Refinement(note=why_none or "there is no survey scan")
        parts = [self._refine_window(scan, ion, surveys, parent, tolerance_ppm) for ion in ions]
        if len(parts) == 1:
            return parts[0]
        mz, intensity = surveys[parent].mz, surveys[parent].intensity
        signals = [intensity[(mz >= low) & (mz <= high)].sum() for low, high in map(self._window, ions)]
        return _joined(parts, np.array(signals))

    def _refine_window(
        self, scan: Scan, ion: Precursor, surveys: Sequence[DetectedSurvey], parent: int, tolerance_ppm: float
    ) -> Refinement:
        window, note = self._window(ion), ""
        if window.width_mz > WIDEST_WINDOW_MZ:
            return _too_wide(surveys[parent], window)
        if is_outside := self._is_outside(ion, scan.polarity):
            note = f"the recorded ion, {ion.mz:.4f}, lies outside the window"
            ion = replace(ion, mz=None, charge=None, possible_charges=())
        if ion is not scan.precursor:
            scan = replace(scan, precursor=ion)
        weighed = self.weigh(scan, surveys, parent, tolerance_ppm)
        if self._is_dia(scan, window, weighed):
            return _too_wide(surveys[parent], window)
        hypotheses, purity, features, intensity = weighed
        odds = np.exp(features @ self.weights)
        if is_outside:
            # The faint tail of the recorded ion must not bring it back.
            for at, each in enumerate(hypotheses):
                mono_mz = float(to_mz(each.mono_mass, each.charge, scan.polarity))
                if self._is_outside(replace(ion, mz=mono_mz, charge=each.charge), scan.polarity):
                    odds[at] = 0.0
        possible = [at for at in np.argsort(-odds[:-1], kind="stable").tolist() if odds[at]]
        if not (ion.charge or any(hypotheses[at].is_detected for at in possible)):
            cause = note or "no charge is recorded"
            return Refinement(note=f"no envelope lies in the isolation window, and {cause}")
        probability = odds / odds.sum()
        listed: list[Candidate] = []
        species: list[Candidate] = []
        for at in possible:
            each = hypotheses[at]
            candidate = Candidate(
                float(each.mono_mass),
                each.charge,
                float(probability[at]),
                float(purity[at]),
                intensity=float(intensity[at]),
            )
            is_species = each.parent_confidence > SPECIES_CONFIDENCE and candidate.purity >= SPECIES_SHARE
            if is_species:
                species.append(candidate)
            if not listed or candidate.probability >= LISTED_PROBABILITY or is_species:
                listed.append(candidate)
        return Refinement(tuple(listed), tuple(species), note)
