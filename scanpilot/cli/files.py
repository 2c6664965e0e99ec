"""The commands that analyse files, with no service."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from scanpilot.cli.display import progress, say
from scanpilot.cli.options import Force, MethodName, RunFile
from scanpilot.errors import InputError, OutputError, ScanpilotError

if TYPE_CHECKING:
    from scanpilot.formats.hardklor_config import Job


def _detect(job: "Job", as_hardklor: bool, features: Path | None, fdr: bool, force: bool) -> None:
    from scanpilot.formats.output import refuse_to_overwrite
    from scanpilot.formats.runs import RecordedRun
    from scanpilot.offline.detect import detect_run

    outputs = [job.output, *([features] if features else [])]
    if len({path.resolve() for path in (job.source, *outputs)}) <= len(outputs):
        raise OutputError("the input and each output must be different files")
    refuse_to_overwrite(outputs, force)
    with progress(f"Reading {job.source.name}") as step:
        run = RecordedRun(job.source, step)
    with run, progress(f"Detecting in {job.source.name}", len(run)) as step:
        tally = detect_run(run, job, as_hardklor, features, fdr, step)
    print(
        f"{job.output}: {tally.envelopes:,} envelopes in {tally.scans:,} scans; {tally.features:,} "
        "persistent features"
    )
    if fdr:
        print(
            f"The 50% 15N decoy model finds {tally.decoy_envelopes:,} envelopes "
            f"({tally.decoy_envelopes / max(tally.envelopes, 1):.1%}) "
            f"and {tally.decoy_features:,} persistent features "
            f"({tally.decoy_features / max(tally.features, 1):.1%})"
        )
    for reason, count in tally.empty_reasons.most_common(2):
        say(f"Nothing was found in {count:,} of the scans: {reason}")


def detect(
    run: RunFile,
    out: Annotated[
        Path, Option("-o", "--out", metavar="FILE", help="A table, or Hardklör's format if it ends in .hk.")
    ],
    features: Annotated[
        Path | None, Option(metavar="FILE", help="Also write persistent features, in Krönik's columns.")
    ] = None,
    fdr: Annotated[bool, Option("--fdr", help="Estimate false finds with the 50% 15N decoy model.")] = False,
    ms_level: Annotated[int, Option(min=1, help="The scans to look in.")] = 1,
    method: MethodName = None,
    force: Force = False,
) -> None:
    """Find the isotope envelopes of every survey scan.

    Example: scanpilot detect run.mzML -o run.hk --features run.kronik.txt
    """
    from scanpilot.formats.hardklor_config import Job
    from scanpilot.formats.method_file import load_method

    _detect(Job(run, out, load_method(method), ms_level), out.suffix.lower() == ".hk", features, fdr, force)


def hardklor(
    arguments: Annotated[list[str], Argument(metavar="FILE.conf | -cmd [-NAME VALUE]... INPUT OUTPUT")],
    force: Force = False,
) -> None:
    """Run an existing Hardklör configuration. Each setting that is not honoured draws a warning.

    Example: scanpilot hardklor -cmd -instrument Orbitrap -resolution 60000 run.mzML run.hk
    """
    from scanpilot.formats.hardklor_config import read_command, read_config

    if arguments[0] != "-cmd" and len(arguments) > 1:
        raise InputError("give one configuration file, or start with -cmd")
    configuration = read_command(arguments[1:]) if arguments[0] == "-cmd" else read_config(Path(arguments[0]))
    for warning in dict.fromkeys(configuration.warnings):
        say(f"warning: {warning}")
    failed = False
    for job in configuration.jobs:
        try:
            _detect(job, True, None, False, force)
        except ScanpilotError as error:
            say(f"scanpilot: {error}")
            failed = True
    raise Exit(int(failed))
