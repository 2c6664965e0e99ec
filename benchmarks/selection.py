"""`smart` against `topn` on the virtual instrument, and the share that each of its ingredients adds.

python benchmarks/selection.py

For each sample, `topn` is first set as well as a search can set it, on seeds that are not then tested.
"""

from virtual import SAMPLES, TESTING_SEEDS, TUNING_SEEDS, identified

from scanpilot.method import Method

CHOICES = {
    ("topn", "exclusion_s"): (2, 3, 4, 6, 9, 12, 20, 30),
    ("fragmentation", "max_injection_ms"): (32, 50, 80, 120, 200, 300),
    ("selection", "min_intensity"): (0, 1e4, 2e4, 4e4, 8e4),
    ("selection", "isolation_width"): (1.0, 1.3, 1.6, 2.0, 2.5),
    ("selection", "top_n"): (6, 10, 20, 30, 40),
}
INGREDIENTS = {
    "waiting for the apex": {"wait_for_apex": False},
    "purity in the score": {"use_purity": False},
    "placing the window": {"place_window": False},
    "second tries": {"max_tries": 1},
    "longer fills for weak ions": {"max_slots_per_scan": 1},
    "confidence in the score": {"use_confidence": False},
    "learning the background": {"learn_background": False},
}


def mean(method: Method, name: str, seeds: tuple[int, ...]) -> float:
    return sum(identified(method, name, seed) for seed in seeds) / len(seeds)


def well_set(method: Method, name: str, choices: dict[tuple[str, str], tuple[float, ...]]) -> Method:
    """Search one setting at a time, until none gains."""
    scores = {method: mean(method, name, TUNING_SEEDS)}
    settled = None
    while settled != method:
        settled = method
        for (section, setting), values in choices.items():
            for tried in (method.changed(**{section: {setting: value}}) for value in values):
                scores[tried] = scores.get(tried) or mean(tried, name, TUNING_SEEDS)
            method = max(scores, key=scores.__getitem__)
    return method


def settings(method: Method) -> str:
    return ", ".join(
        f"{setting} {getattr(getattr(method, section), setting):g}" for section, setting in CHOICES
    )


if __name__ == "__main__":
    smart, usual = Method(), Method().changed(selection={"strategy": "topn"})
    rows: dict[str, list[str]] = {}
    for name in SAMPLES:
        topn = well_set(usual, name, CHOICES)
        tuned = well_set(smart, name, {key: values for key, values in CHOICES.items() if key[0] != "topn"})
        print(f"{name}\n  topn: {settings(topn)}\n  smart: {settings(tuned)}", flush=True)
        baseline, ours = mean(topn, name, TESTING_SEEDS), mean(smart, name, TESTING_SEEDS)
        rows.setdefault("`topn`, set for the sample", []).append(f"{baseline:.0f}")
        for label, method in (
            ("`topn`, defaults", usual),
            ("`smart`, defaults", smart),
            ("`smart`, set for the sample", tuned),
        ):
            count = mean(method, name, TESTING_SEEDS)
            rows.setdefault(label, []).append(f"{count:.0f} ({count / baseline:.2f}x)")
        for label, changes in INGREDIENTS.items():
            without = mean(smart.changed(smart=changes), name, TESTING_SEEDS)
            rows.setdefault(f"Added by {label}", []).append(f"{ours / without - 1:+.1%}")
    print(f"\n| | {' | '.join(SAMPLES)} |\n" + "| --- " * (1 + len(SAMPLES)) + "|")
    for label, cells in rows.items():
        print(f"| {label} | {' | '.join(cells)} |")
