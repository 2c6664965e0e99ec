"""What the latency budget's cuts, and an answer in two parts, cost in expected identifications.

python benchmarks/cuts.py RUN [--merged N] [--top-n N]

Each variant chooses windows from the run's survey scans, each merged with others. All windows are then scored
on the whole scans by the shipped identification model, with each feature counted once, at its best.
"""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from scanpilot import read_run
from scanpilot.analyzers.identifiability import Surveyed, shipped_model, trials_in
from scanpilot.analyzers.signal.points import strongest
from scanpilot.method import Method
from scanpilot.selection.engine import Engine
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.simulator.bench.loads import crowded, median_peaks

AMPLE_MS = 1e6
KEPT_SHARES = (0.75, 0.5, 0.25)


def requests_of(scans, method, in_parts=False):
    engine = Engine(method, limits=InstrumentLimits(takes_continuations=in_parts))
    return [engine.analyze(scan, AMPLE_MS).answer.requests for scan in scans]


def cut_to(scan, share):
    mz, intensity = strongest(scan.mz, scan.intensity, int(share * len(scan.mz)))
    return replace(scan, mz=mz, intensity=intensity)


def whole_surveys(scans, method):
    """Return each scan as the identification model sees it, and the features of its envelopes."""
    engine, surveys = Engine(method), []
    for scan in scans:
        features = engine.analyze(scan).candidates["peptide"]
        survey, typical = engine.last_survey, engine.memory.channels.latest.elution.traces.run_intensity
        surveys.append((Surveyed(survey.peaks, survey.found, survey.tolerance, typical), features))
    return surveys


def expected_identifications(surveys, answers, slot_ms):
    model, best = shipped_model(), defaultdict(float)
    for (survey, features), requests in zip(surveys, answers, strict=True):
        for request in requests:
            slots = request.max_injection_ms / slot_ms
            trials = trials_in(survey, request.isolation_mz, request.isolation_width, slots)
            probabilities = model.probabilities(trials.predictors) * survey.found.confidence[trials.envelope]
            for feature, probability in zip(features[trials.envelope].tolist(), probabilities, strict=True):
                best[feature] = max(best[feature], probability)
    return sum(best.values())


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument("run", type=Path)
    parser.add_argument("--merged", type=int, default=8, metavar="N")
    parser.add_argument("--top-n", type=int, default=150, metavar="N")
    arguments = parser.parse_args()
    scans = [scan for scan in read_run(arguments.run) if scan.is_survey]
    # Later, each scan would hold ions that were merged into an earlier one.
    scans = crowded(scans, arguments.merged)[: max(len(scans) // arguments.merged, 1)]
    method = Method().changed(selection={"top_n": arguments.top_n})
    variants = {
        "Whole": requests_of(scans, method),
        "In two parts": requests_of(scans, method, in_parts=True),
        **{
            f"Cut to {share:.0%} of the peaks": requests_of([cut_to(scan, share) for scan in scans], method)
            for share in KEPT_SHARES
        },
        "Without window placement": requests_of(scans, method.changed(smart={"place_window": False})),
    }
    surveys, slot_ms = whole_surveys(scans, method), method.fragmentation.max_injection_ms
    expected = {name: expected_identifications(surveys, each, slot_ms) for name, each in variants.items()}
    print(f"{len(scans)} survey scans of {median_peaks(scans):,} peaks")
    for name, count in expected.items():
        print(f"{name}: {count:.0f} expected identifications, {count / expected['Whole']:.3f}")
