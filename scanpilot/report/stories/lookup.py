"""The ions that fit a query, the likeliest first."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scanpilot.journal.columns import NO_ROW, Run
from scanpilot.report.stories.ions import Ions
from scanpilot.report.stories.query import VALUE_SUBJECTS, Query, sequence_of
from scanpilot.report.stories.references import TABLE_DECIMALS, Kind, References
from scanpilot.scan import ISOTOPE_STEP_DA, Flags, Floats, Ints, to_mz

USUAL_PPM = 10.0
SOUGHT_ISOTOPES = 4
# The page shows an ion's mass to this many decimals. A number with as many was copied, and so names one ion.
SHOWN_DECIMALS = 4
# What a whole number is taken for, if no word says.
WHOLE_NUMBERS = ("request", "scan")


class Hit(NamedTuple):
    ion: int  # none, for references whose ion was not detected
    references: list[int]
    isotope: int = 0  # the one whose m/z was given


class Lookup:
    def __init__(self, run: Run, ions: Ions, references: References) -> None:
        self._ions, (self._rows, self._names) = ions, references
        self._scans = np.append(run.scans, np.full(1, NO_ROW, run.scans.dtype))[self._rows["scan"]]
        apexes = run.sightings[ions.apex]
        self.mass, self.charge = apexes["mono_mass"].round(SHOWN_DECIMALS), apexes["charge"]
        self.height, self.polarity = apexes["intensity"], run.surveys["polarity"][run.survey_of(ions.apex)]
        # A charge of 0 stands for unknown, with the mass of a 1+ ion.
        self.mz = to_mz(self.mass, self.charge.clip(1), self.polarity)

    def ion_of(self, number: int, charge: int) -> int:
        """Return a feature's ion of this charge, or else its tallest."""
        feature = int(self._ions.numbers.searchsorted(number))
        if number not in self._ions.numbers[feature : feature + 1]:
            return NO_ROW
        own = self._ions.of_feature(feature)
        return max(own, key=lambda ion: (self.charge[ion] == charge, self.height[ion]))

    def find(self, query: Query, least_ppm: float = USUAL_PPM) -> list[Hit]:
        """Each ion is returned once, with all its references that fit."""
        hits: dict[tuple[str, float], Hit] = {}
        for hit in (*self._by_number(query), *self._by_value(query, least_ppm), *self._by_name(query)):
            first = hits.setdefault(self._key(hit), hit._replace(references=[]))
            first.references.extend(hit.references)
        return list(hits.values())

    def _key(self, hit: Hit) -> tuple[str, float]:
        """Without an ion, the references of one request, of one scheduled m/z or of one name go together."""
        if hit.ion != NO_ROW:
            return "ion", hit.ion
        (row,) = hit.references
        if self._rows["kind"][row] == Kind.SCHEDULED:
            return "mz", float(self._rows["mz"][row])
        if request_id := int(self._rows["request_id"][row]):
            return "request", request_id
        return ("row", row) if (name := int(self._rows["name"][row])) == NO_ROW else ("name", name)

    def _of_rows(self, is_wanted: Flags, ranks: Floats | Ints | None = None) -> Iterator[Hit]:
        rows = np.flatnonzero(is_wanted)
        keys = [self._rows["kind"][rows]] if ranks is None else [self._rows["kind"][rows], ranks[rows]]
        for row in rows[np.lexsort(keys)].tolist():
            yield Hit(self.ion_of(self._rows["feature"][row], self._rows["charge"][row]), [row])

    def _ions_first(self, ranks: Floats) -> Floats:
        """Of references that fit equally well, those with an ion have more to tell."""
        refined: Floats = 2 * ranks + (self._rows["feature"] == NO_ROW)
        return refined

    def _by_number(self, query: Query) -> Iterator[Hit]:
        if query.value is None or query.decimals or query.charge:
            return
        if query.subject == "feature" and (ion := self.ion_of(int(query.value), 0)) != NO_ROW:
            yield Hit(ion, [])
        columns = {
            "request": np.where(self._rows["request_id"], self._rows["request_id"], NO_ROW),
            "scan": self._scans["number"],
            "spectrum": self._scans["index"],
        }
        is_telling = ~np.isin(self._rows["kind"], (Kind.STRONGEST, Kind.NOTCH))
        for subject in [query.subject] if query.subject else WHOLE_NUMBERS:
            if subject in columns:
                yield from self._of_rows((columns[subject] == query.value) & is_telling)

    def _distances(self, query: Query) -> Floats:
        """Return how far each reference's nearest value is from the query's."""
        mz, mass, charge = (self._rows[name] for name in ("mz", "mass", "charge"))
        # A list entry has no scan, and so no polarity.
        has_mono_mz = (mass > 0) & (charge > 0) & (self._rows["scan"] != NO_ROW)
        mono_mz = np.where(has_mono_mz, to_mz(mass, charge.clip(1), self._scans["polarity"]), 0.0)
        columns = {"mz": [mz, mono_mz], "mass": [mass], "": [mz, mono_mz, mass]}[query.subject]
        distances: Floats = np.min([np.where(each, abs(each - query.value), np.inf) for each in columns], 0)
        distances[(query.charge > 0) & (charge > 0) & (charge != query.charge)] = np.inf
        return distances

    def _ions_near(self, query: Query, value: float, tolerance: float) -> dict[int, int]:
        """Return the ions with an isotope or a mass there, the tallest first, each with that isotope."""
        spacing_mz = ISOTOPE_STEP_DA / self.charge.clip(1)
        isotope = np.rint((value - self.mz) / spacing_mz).clip(0, SOUGHT_ISOTOPES - 1).astype(int)
        by_mz = (abs(self.mz + isotope * spacing_mz - value) <= tolerance) & (query.subject != "mass")
        by_mass = (abs(self.mass - value) <= tolerance) & (query.subject != "mz")
        has_charge = (self.charge == query.charge) | (self.charge == 0) | (query.charge == 0)
        ions = np.flatnonzero((by_mz | by_mass) & has_charge)
        ions = ions[np.argsort(-self.height[ions], kind="stable")]
        return dict(zip(ions.tolist(), (isotope * by_mz)[ions].tolist(), strict=True))

    def _by_value(self, query: Query, least_ppm: float) -> Iterator[Hit]:
        """A value copied from a table goes first, then monoisotopic ions, other references, and isotopes."""
        if query.value is None or query.subject not in VALUE_SUBJECTS:
            return
        last_digit = 10.0**-query.decimals
        tolerance = max(last_digit, 1e-6 * least_ppm * query.value)
        isotopes, distances = self._ions_near(query, query.value, tolerance), self._distances(query)
        steps = np.rint(distances * 10**TABLE_DECIMALS)
        is_copied = query.decimals >= SHOWN_DECIMALS
        is_exact = steps <= (max(last_digit * 10**TABLE_DECIMALS / 2, 1) if is_copied else 0)
        monoisotopic = [ion for ion, isotope in isotopes.items() if not isotope]
        if is_copied:
            monoisotopic.sort(
                key=lambda ion: min(abs(each[ion] - query.value) for each in (self.mz, self.mass))
            )
        ranks = self._ions_first(steps)
        others = self._of_rows((distances <= tolerance) & ~is_exact, ranks)
        for hit in (
            *self._of_rows(is_exact, ranks),
            *(Hit(ion, []) for ion in monoisotopic),
            *(each for each in others if each.ion not in isotopes),
            *(Hit(ion, []) for ion in isotopes),
        ):
            yield hit._replace(isotope=isotopes.get(hit.ion, 0))

    def _by_name(self, query: Query) -> Iterator[Hit]:
        """A whole name goes before those that only hold the text. A number must be a whole label."""
        ranks = np.full(len(self._names) + 1, np.inf)  # the last stands for no name
        for number, (label, proteins, _) in enumerate(self._names):
            sequence = sequence_of(label) if query.sequence else ""
            if query.text == label.lower() or (sequence and query.sequence == sequence):
                ranks[number] = 0
            elif query.value is None and (
                query.text in f"{label} {proteins}".lower() or (sequence and query.sequence in sequence)
            ):
                ranks[number] = 1
        of_rows = self._ions_first(ranks[self._rows["name"]])
        return self._of_rows(np.isfinite(of_rows), of_rows)
