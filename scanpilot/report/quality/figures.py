"""The figures of one injection."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from scanpilot.analyzers.search.peptides.digest import CLEAVAGES
from scanpilot.formats.output import Row
from scanpilot.method import Method
from scanpilot.report.fragments import PART, PeptideMasses
from scanpilot.report.quality.comparing import TALL_FEATURES, Comparison
from scanpilot.report.quality.polymers import POLYMERS
from scanpilot.report.quality.trace import Trace
from scanpilot.series.from_journal import Identified

# The last of each stands for that many or more.
CHARGES, MISSED_CLEAVAGES = (1, 2, 3, 4), (0, 1, 2)
# The columns of the table, with their headings on the series page.
FIGURES = {
    "survey_scans": "Survey scans",
    "ms2_scans": "MS2 scans",
    "peptides": "Peptides",
    "proteins": "Proteins",
    "identified_scans": "Identified MS2 scans",
    "identified_percent": "MS2 scans identified, %",
    "mass_error_ppm": "Mass error, ppm",
    "mass_scatter_ppm": "Mass scatter, ppm",
    "mass_shift_ppm": "Mass shift, ppm",
    "peak_width_s": "Peak width, s",
    "retention_shift_s": "Retention shift, s",
    "matched_percent": "Tall features matched, %",
    "ion_current": "Ion current",
    **{f"charge_{charge}_percent": f"Charge {charge}, %" for charge in CHARGES},
    **{f"missed_{count}_percent": f"Missed cleavages: {count}, %" for count in MISSED_CLEAVAGES},
    "spray_dropouts": "Spray dropouts",
    "spray_out_s": "Without spray, s",
    **{f"{name}_percent": f"{name.upper() if len(name) == 3 else name.title()}, %" for name in POLYMERS},
}


def missed_cleavages(letters: str, method: Method) -> int:
    after, before, not_before = CLEAVAGES[method.search.enzyme]
    return sum(
        (left in after or right in before) and right not in not_before for left, right in pairwise(letters)
    )


def _percents(values: Sequence[int], classes: Sequence[int], column: str) -> Row:
    counts = Counter(min(value, classes[-1]) for value in values)
    return {column.format(each): 100 * counts[each] / len(values) for each in classes} if values else {}


def _protein_count(found: Sequence[Identified]) -> int:
    """A peptide that a protein already counted explains is no evidence of another. Unique ones go first."""
    counted: set[str] = set()
    for proteins in sorted(
        {tuple(each.peptide.proteins.split(";")) for each in found}, key=lambda names: (len(names), names)
    ):
        if counted.isdisjoint(proteins):
            counted.add(proteins[0])
    return len(counted)


def _of_identifications(found: Sequence[Identified], ms2_scans: int, method: Method) -> Row:
    names = {each.peptide.name for each in found}
    sequences = {"".join(part for part in PART.findall(name) if part.isalpha()) for name in names}
    scans = len({each.rt_s for each in found})
    figures: Row = {
        "peptides": len(sequences),
        "peptidoforms": len(names),
        "proteins": _protein_count(found),
        "identified_scans": scans,
        "identified_percent": 100 * scans / max(ms2_scans, 1),
    }
    if found:
        masses = PeptideMasses(method)
        errors_ppm = [masses.error_ppm(each.peptide.name, each.measured_mass) for each in found]
        low, middle, high = quartiles = np.nanpercentile(errors_ppm, [25, 50, 75]).tolist()
        figures |= {
            "mass_error_ppm": middle,
            "mass_scatter_ppm": high - low,
            "mass_error_quartiles": quartiles,
        }
    missed = [missed_cleavages(letters, method) for letters in sequences]
    return figures | _percents(missed, MISSED_CLEAVAGES, "missed_{}_percent")


def _rounded(value: object) -> object:
    if isinstance(value, list):
        return list(map(_rounded, value))
    return float(f"{value:.4g}") if isinstance(value, float) else value


def figures_of(
    trace: Trace, overall: Comparison | None, found: Sequence[Identified] | None, method: Method
) -> Row:
    """`found` is None for a run that was not searched. What cannot be told is left out."""
    steps, tall = trace.steps, trace.features[trace.features["rank"] < TALL_FEATURES]
    figures: Row = {
        "survey_scans": int(steps["surveys"].sum()),
        "ms2_scans": int(steps["ms2_scans"].sum()),
        "spray_dropouts": int(steps["spray_dropouts"].sum()),
        "spray_out_s": float(steps["spray_out_s"].sum()),
    }
    if len(steps):
        figures["ion_current"] = float(np.median(steps["ion_current"]))
        figures |= {f"{name}_percent": round(float(steps[name][-1]), 2) for name in POLYMERS}
    if len(tall):
        figures["peak_width_quartiles"] = np.percentile(tall["width_s"].astype(float), [25, 50, 75]).tolist()
        figures["peak_width_s"] = figures["peak_width_quartiles"][1]
    figures |= _percents(trace.features["charge"].tolist(), CHARGES, "charge_{}_percent")
    if overall:
        figures["mass_shift_ppm"] = round(overall.mass_ppm, 2)
        figures["retention_shift_s"] = round(overall.retention_s, 1)
        figures["matched_percent"] = 100 * overall.matched_share
    if found is not None:
        figures |= _of_identifications(found, figures["ms2_scans"], method)
    is_known = {name: not (isinstance(value, float) and math.isnan(value)) for name, value in figures.items()}
    return {name: _rounded(value) for name, value in figures.items() if is_known[name]}
