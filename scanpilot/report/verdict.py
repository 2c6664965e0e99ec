"""Was it worth it? The answer in words, for the report and the command line alike."""

from typing import Any, NamedTuple

MODELS = {
    "this run": "The model was learned from this run's own search.",
    "an earlier run": "The model was learned from an earlier run.",
    "shipped": "The model was fitted on other runs; with --fasta it is learned from this one.",
}
# A gain within this much of 1 is no difference.
NO_DIFFERENCE = 0.05


class Conclusion(NamedTuple):
    mood: str  # good, bad or plain
    headline: str
    detail: str


def worth(summary: dict[str, Any]) -> Conclusion:
    if truth := summary.get("truth"):
        detail = (
            f"From {truth['ms2_scans']:,} MS2 scans of a simulated sample of "
            f"{truth['peptides_in_sample']:,}. The command scanpilot compare sets it beside other methods."
        )
        return Conclusion("plain", f"{truth['identified_peptides']:,} distinct sequences identified", detail)
    if not (expected := summary.get("expected")):
        detail = "No peptide was chosen, or this journal was kept by a client and holds no candidates."
        return Conclusion("plain", "Nothing to judge by", detail)
    model = MODELS[expected["model"]]
    if not expected.get("instrument"):
        headline = f"{expected['scanpilot']:,} identifications expected of {expected['slots']:,} scans"
        return Conclusion(
            "plain", headline, f"There is no run of the instrument's own to compare with. {model}"
        )
    gain = expected["scanpilot"] / expected["instrument"]
    sentences = [
        f"{expected['scanpilot']:,} against the instrument's {expected['instrument']:,}, "
        f"in {expected['slots']:,} slots each. This is a model: our windows were never acquired.",
        model,
    ]
    if "missed" in expected:
        sentences.append(
            f"The instrument's scans really identified {expected['instrument_identified']:,} peptides, "
            f"of which we would have missed {expected['missed']:,}."
        )
    sentences += [f"Assumed: {assumption}." for assumption in expected["assumed"]]
    mood = "plain" if abs(gain - 1) < NO_DIFFERENCE else "good" if gain > 1 else "bad"
    return Conclusion(mood, f"{gain:.2f} times the expected identifications", " ".join(sentences))
