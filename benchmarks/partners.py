"""What counting labelled partners as one feature saves, and how often decoy shifts find a partner.

python benchmarks/partners.py RUN [--shifts K R [--shifts K R]] [--preset clean]

Slots are ample, so the scans are all that the preset wants. A decoy adds some Da to each shift and keeps the
mass defect of peptides, so chance finds it as often as it would a true shift.
"""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from pathlib import Path
from statistics import mean

from scanpilot import read_run
from scanpilot.analyzers.charge.mass_defect import CLUSTER_STEP_DA
from scanpilot.formats.method_file import SILAC_DA, load_method
from scanpilot.selection.candidates.verdicts import Verdict
from scanpilot.selection.engine import Engine

DECOY_CLUSTERS = (11, 13, 19, 21, 23)
SLOTS = 100


def counts(surveys, preset, shifts_da):
    """Return the MS2 scans, and the features that gave way to a partner."""
    engine = Engine(load_method(preset).changed(partners={"shifts_da": shifts_da}))
    scans, features = 0, set()
    for scan in surveys:
        analysis = engine.analyze(scan, slots=SLOTS)
        scans += len(analysis.answer.requests)
        features.update(analysis.candidates["peptide"][analysis.candidates["verdict"] == Verdict.PARTNER])
    return scans, len(features)


def decoy_of(shifts_da, clusters):
    return [
        [each + at * clusters * CLUSTER_STEP_DA for each in label] for at, label in enumerate(shifts_da, 1)
    ]


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument("run", type=Path)
    parser.add_argument("--shifts", type=float, nargs="+", action="append", metavar="DA")
    parser.add_argument("--preset", default="clean")
    arguments = parser.parse_args()
    surveys = [scan for scan in read_run(arguments.run) if scan.is_survey]
    shifts_da = arguments.shifts or [list(SILAC_DA.values())]
    without, _ = counts(surveys, arguments.preset, [])
    scans, paired = counts(surveys, arguments.preset, shifts_da)
    wrong = mean(counts(surveys, arguments.preset, decoy_of(shifts_da, each))[1] for each in DECOY_CLUSTERS)
    print(f"{len(surveys)} survey scans")
    print(f"{without} MS2 scans without partners, and {scans} with them: {1 - scans / without:.0%} saved")
    print(f"{paired} features gave way, and {wrong:.1f} with a decoy: {wrong / max(paired, 1):.0%} wrong")
