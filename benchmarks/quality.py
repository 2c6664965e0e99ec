"""What the quality alarms catch in spoiled real runs, how soon, and their false alarms on sound ones.

    python benchmarks/quality.py RUN --other RUN [--replicate RUN] [--fasta FILE] [--fixed SITE=DA]

The references are three varied copies of RUN. The judged injections are further such copies, or copies of a
real `--replicate`. A fault begins a third into the run. `--other` is a run of another sample.
"""

import argparse
import asyncio
import logging
import tempfile
import time
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from scanpilot import read_run
from scanpilot.method import Method
from scanpilot.report.quality.assessment import assess
from scanpilot.report.quality.records import records_folder
from scanpilot.series.study import Study
from scanpilot.stream.service.planner import Planner
from scanpilot.stream.service.runs import Storage
from scanpilot.watch.shadow_run import ShadowRun

REFERENCES = 3
# Between copies: the drift in time, the mass error, and the spread of the amount and of each peak's height.
DRIFT_S, ERROR_PPM, LOG_AMOUNT_SD, LOG_HEIGHT_SD = 15.0, 1.0, 0.25, 0.2
SAME_PEAK_PPM = 5.0
FWHM_PER_SD = 2.355


def varied(scans, seed):
    random = np.random.default_rng(seed)
    first_s, last_s = scans[0].rt_s, scans[-1].rt_s
    # A short excerpt would drift out of its own span.
    drift_s = random.normal(0, min(DRIFT_S, (last_s - first_s) / 20), 2)
    ppm, amount = random.normal(0, ERROR_PPM), np.exp(random.normal(0, LOG_AMOUNT_SD))
    return [
        replace(
            scan,
            rt_s=max(scan.rt_s + float(np.interp(scan.rt_s, [first_s, last_s], drift_s)), 0.0),
            mz=scan.mz * (1 + 1e-6 * ppm),
            intensity=scan.intensity * amount * np.exp(random.normal(0, LOG_HEIGHT_SD, len(scan.mz))),
        )
        for scan in scans
    ]


def scaled(scan, factor):
    """Peaks that fall below the scan's weakest are lost in the noise."""
    is_kept = scan.intensity * factor >= scan.intensity.min(initial=np.inf, where=scan.intensity > 0)
    return replace(scan, mz=scan.mz[is_kept], intensity=factor * scan.intensity[is_kept])


def smeared(scan, surveys, times_s, sd_s):
    near = np.flatnonzero(np.abs(times_s - scan.rt_s) <= 2.5 * sd_s)
    weights = np.exp(-(((times_s[near] - scan.rt_s) / sd_s) ** 2) / 2)
    mz = np.concatenate([surveys[at].mz for at in near])
    heights = np.concatenate(
        [surveys[at].intensity * weight for at, weight in zip(near, weights, strict=True)]
    )
    order = np.argsort(mz)[heights[np.argsort(mz)] > 0]
    mz, heights = mz[order], heights[order] / weights.sum()
    peak = np.cumsum(np.diff(mz, prepend=0.0) > 1e-6 * SAME_PEAK_PPM * mz) - 1
    summed = np.bincount(peak, heights)
    is_kept = summed >= scan.intensity.min(initial=np.inf, where=scan.intensity > 0)
    return replace(scan, mz=(np.bincount(peak, heights * mz) / summed)[is_kept], intensity=summed[is_kept])


def faults(scans, other, width_s):
    """Return, by name, what each fault makes of a scan."""
    surveys = [scan for scan in scans if scan.is_survey]
    times_s = np.array([scan.rt_s for scan in surveys])
    others = {level: [scan for scan in other if scan.ms_level == level] for level in (1, 2)}
    taken = {level: count() for level in others}
    # Variances add, so this doubles a peak of the usual width.
    sd_s = np.sqrt(3) * width_s / FWHM_PER_SD

    def of_other_sample(scan):
        if not (pool := others.get(scan.ms_level)):
            return scan
        return replace(pool[next(taken[scan.ms_level]) % len(pool)], index=scan.index, rt_s=scan.rt_s)

    return {
        "lost spray": lambda scan: scaled(scan, 0.001),
        "mass shift of 10 ppm": lambda scan: replace(scan, mz=scan.mz * (1 + 10e-6)),
        "doubled peak widths": lambda scan: smeared(scan, surveys, times_s, sd_s) if scan.is_survey else scan,
        "a fifth of the signal": lambda scan: scaled(scan, 0.2),
        "wrong sample": of_other_sample,
    }


async def inject(plans, name, scans):
    run = ShadowRun(plans.root / name, plans, Storage(None), time.monotonic)
    run.begin(Path(name))
    for scan in scans:
        run.take(scan)
    await run.end("instrument", is_whole=True)
    return assess(plans.root, plans.root / name, None)


async def measure(arguments, plans):
    scans, other = list(read_run(arguments.run)), list(read_run(arguments.other))
    for seed in range(REFERENCES):
        reference = await inject(plans, f"reference-{seed}", varied(scans, seed))
    scans = list(read_run(arguments.replicate)) if arguments.replicate else scans

    async def judged(name, injected):
        record = await inject(plans, name, injected)
        (records_folder(plans.root, "samples") / f"{name}.npz").unlink()
        return record

    for seed in range(REFERENCES, REFERENCES + arguments.sound):
        record = await judged(f"sound-{seed}", varied(scans, seed))
        shown = {
            name: value for name, value in record.figures.items() if "shift" in name or "matched" in name
        }
        print(f"sound: {record.verdict} {[each.in_words() for each in record.findings]} {shown}", flush=True)
    scans = varied(scans, 100)
    onset_s = scans[0].rt_s + (scans[-1].rt_s - scans[0].rt_s) * arguments.onset
    for name, spoil in faults(scans, other, reference.figures["peak_width_s"]).items():
        record = await judged(name, [spoil(scan) if scan.rt_s >= onset_s else scan for scan in scans])
        caught = [f"{each.check} after {each.rt_s - onset_s:.0f} s" for each in record.findings]
        print(f"{name}: {', '.join(caught) or 'MISSED'}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("--other", type=Path, required=True)
    parser.add_argument("--replicate", type=Path)
    parser.add_argument("--fasta", action="append", default=[])
    parser.add_argument("--fixed", action="append", default=[])
    parser.add_argument("--sound", type=int, default=5, help="how many sound injections are judged")
    parser.add_argument("--onset", type=float, default=1 / 3, help="the share of the run before a fault")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    method = Method().searching(arguments.fasta, arguments.fixed)
    with tempfile.TemporaryDirectory() as root:
        plans = Planner(method, Study(Path(root), is_one_series=True))
        try:
            asyncio.run(measure(arguments, plans))
        finally:
            plans.close()


if __name__ == "__main__":
    main()
