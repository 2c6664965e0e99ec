"""The run's gain over the instrument's own selection, in words, for the report and the command line."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from scanpilot.report.wording import counted

MODELS = {
    "this run": "The model was learned from this run's own search.",
    "an earlier run": "The model was learned from an earlier run.",
    "shipped": "The model was fitted on other runs; with --fasta it is learned from this one.",
}
# A gain within this much of 1 is no difference.
NO_DIFFERENCE = 0.05
COUNTINGS = {"": "All peptides of a window", "_strongest": "Its strongest only"}
# For the figures of side_by_side.tsv, each of whose windows counts by its strongest ion.
SIDE_LABELS = {
    "ms2_scans": "MS2 scans",
    "on_no_envelope": "Windows with no envelope",
    "distinct_peptides": "Distinct masses that were the strongest of a window",
    "clean_and_near_apex": "Of those, pure and near their apex",
    "median_purity": "Median purity",
    "median_share_of_apex": "Median height, as a share of the apex",
}
UNCHECKED = "It may be far off for a simple sample: --fasta checks it against what the run identified."


class Conclusion(NamedTuple):
    mood: str  # good, bad or plain
    headline: str
    detail: str
    notes: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()  # its first row and its first column are labels
    figures: Sequence[tuple[str, str]] = ()  # each with its label


def in_words(key: str, analyte: str | None) -> str:
    """Return a figure's name in words. Keys say "peptide" whatever was analysed, since programs read them."""
    return key.replace("_", " ").replace("peptide", analyte or "peptide")


def sides_table(sides: dict[str, dict[str, Any]]) -> list[list[object]]:
    rows = ([label, *(side[key] for side in sides.values())] for key, label in SIDE_LABELS.items())
    return [["", *sides], *rows]


def molecules_of(truth: dict[str, Any]) -> str:
    return "proteoforms" if truth.get("analyte") == "proteoform" else "sequences"


def conclusion_of(summary: dict[str, Any], *, kept_by_client: bool = False) -> Conclusion:
    if truth := summary.get("truth"):
        detail = (
            f"From {truth['ms2_scans']:,} MS2 scans of a simulated sample of "
            f"{truth['peptides_in_sample']:,}. The command scanpilot compare sets it beside other methods."
        )
        headline = f"{truth['identified_peptides']:,} distinct {molecules_of(truth)} identified"
        return Conclusion("plain", headline, detail)
    if kept_by_client:
        detail = "This run fed a running service. The report in its folder has the gain and the map."
        return Conclusion("plain", "See the service's report", detail)
    if summary.get("analyte") == "proteoform":
        detail = (
            "There is no model of which proteoforms a scan identifies. Run scanpilot identify on the run."
        )
        return Conclusion("plain", "Nothing to judge by", detail)
    if not (expected := summary.get("expected")):
        return Conclusion("plain", "Nothing to judge by", "No peptide was chosen.")
    model = MODELS[expected["model"]]
    if "instrument" not in expected:
        identifications = counted(expected["scanpilot"], "identification")
        headline = f"{identifications} expected of {counted(expected['slots'], 'scan')}"
        return Conclusion(
            "plain", headline, f"There is no run of the instrument's own to compare with. {model}"
        )
    return _beside_the_instrument(expected, model)


def _beside_the_instrument(expected: dict[str, Any], model: str) -> Conclusion:
    figures = _figures(expected)
    if reasons := expected.get("no_gain"):
        return Conclusion(
            "plain",
            "No gain can be stated",
            reasons[0],
            [*reasons[1:], *_assumptions(expected)],
            figures=figures,
        )
    detail = f"In {expected['slots']:,} MS2 scans each, by a model: scanpilot's were never acquired."
    table, gains = [["Expected peptides", "scanpilot", "the instrument", "Gain", "Range"]], []
    for ending, label in COUNTINGS.items():
        ours, theirs = expected[f"scanpilot{ending}"], expected[f"instrument{ending}"]
        gains.append(ours / max(theirs, 1))
        span = " to ".join(f"{each:.2f}" for each in expected.get(f"gain_range{ending}", ()))
        table.append([label, f"{ours:,}", f"{theirs:,}", f"{gains[-1]:.2f}", span])
    notes = [model, "A range covers only the uncertainty of the model's weights.", *_assumptions(expected)]
    mood = "good" if min(gains) > 1 + NO_DIFFERENCE else "bad" if max(gains) < 1 - NO_DIFFERENCE else "plain"
    headline = "{:.2f} times the instrument's peptides, or {:.2f} at one peptide per spectrum".format(*gains)
    if "instrument_identified" not in expected and expected["model"] == "shipped":
        return Conclusion("plain", f"Unchecked: {headline}", f"{detail} {UNCHECKED}", notes, table)
    return Conclusion(mood, headline, detail, notes, table, figures)


def _figures(expected: dict[str, Any]) -> list[tuple[str, str]]:
    labels = {
        "instrument_identified": "Peptides that the instrument's scans really identified",
        "missed": "Of those, scanpilot would have missed",
    }
    return [(label, f"{expected[name]:,}") for name, label in labels.items() if name in expected]


def _assumptions(expected: dict[str, Any]) -> list[str]:
    return [f"Assumed: {assumption}." for assumption in expected["assumed"]]


def follow_ups_in_words(summary: dict[str, Any]) -> str:
    if not (counts := summary.get("follow_ups")):
        return ""
    ours, theirs = counts["scanpilot"], counts["instrument"]
    text = f"scanpilot triggered {ours:,} scans, and the instrument's own method {theirs:,}."
    if denied := summary.get("triggers_over_share"):
        text += f" {denied:,.0f} more were over max_triggered_share."
    return f"{text} They count as no choice of a precursor."


def library_in_words(summary: dict[str, Any]) -> str:
    """Say what a run used of earlier injections and of a blank, and how well it fitted."""
    used, sentences = summary.get("library", {}), []
    if used.get("features"):
        injections = len(used["injections"])
        source = f"{injections} injections" if injections > 1 else "1 injection"
        sentences.append(f"{used['features']:,} features of {source}, for {used['goal']}.")
    elif used.get("goal"):
        sentences.append("It was still empty.")
    if "library_matched_percent" in summary:
        sentences.append(
            f"The run was aligned for {summary['library_aligned_percent']:.0f}% of its features, and "
            f"{summary['library_matched_percent']:.0f}% of those were in it; "
            f"{summary['library_false_match_percent']:.1f}% of the matches are false, by decoy masses."
        )
    elif "library_aligned_percent" in summary:
        sentences.append("The sample did not fit it, so it was not used.")
    if used.get("blank"):
        sentences.append(f"The ions of the blank '{used['blank']}' counted as background.")
    return " ".join(sentences)
