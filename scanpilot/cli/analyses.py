"""Each file analysis in the form that a batch runs.

They are plain functions, so that workers can be sent them.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Literal

from scanpilot.formats.hardklor_config import Job
from scanpilot.formats.runs import RecordedRun
from scanpilot.method import Method

Outputs = list[Path | None]
OnScan = Callable[[], None]


def _main(outputs: Outputs) -> Path:
    assert outputs[0]
    return outputs[0]


def detect(
    job: Job, always_hardklor: bool, fdr: bool, run: RecordedRun, outputs: Outputs, on_scan: OnScan
) -> str:
    from scanpilot.workflows.detect import detect_run

    job = replace(job, source=run.path, output=_main(outputs))
    tally = detect_run(
        run, job, always_hardklor or job.output.suffix.lower() == ".hk", outputs[1], fdr, on_scan
    )
    lines = [
        f"{tally.envelopes:,} envelopes in {tally.scans:,} scans; {tally.features:,} persistent features"
    ]
    if fdr:
        lines.append(
            f"The 50% 15N decoy model finds {tally.decoy_envelopes:,} envelopes "
            f"({tally.decoy_envelopes / max(tally.envelopes, 1):.1%}) "
            f"and {tally.decoy_features:,} persistent features "
            f"({tally.decoy_features / max(tally.features, 1):.1%})"
        )
    lines += [
        f"Nothing was found in {count:,} of the scans: {reason}"
        for reason, count in tally.empty_reasons.most_common(2)
    ]
    return "\n".join(lines)


def refine(method: Method, journal: Path | None, run: RecordedRun, outputs: Outputs, on_scan: OnScan) -> str:
    from scanpilot.workflows.refine import refine_run

    return refine_run(run, _main(outputs), method, journal, on_scan)


def charge(
    source: Literal["cid", "etd", "zoom"],
    model: Path | None,
    run: RecordedRun,
    outputs: Outputs,
    on_scan: OnScan,
) -> str:
    from scanpilot.workflows.charge import charge_run

    return charge_run(run, _main(outputs), source, model, on_scan)


def identify(method: Method, peaks: str | None, run: RecordedRun, outputs: Outputs, on_scan: OnScan) -> str:
    from scanpilot.workflows.identify import identify_run

    return identify_run(run, _main(outputs), method, peaks, outputs[1], on_scan)
