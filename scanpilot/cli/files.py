"""The commands that analyse files, with no service."""

from functools import partial
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Exit, Option

from scanpilot.cli import wording
from scanpilot.cli.display import print_table, say, show_phase
from scanpilot.cli.options import Force, MethodName
from scanpilot.errors import InputError, MethodError, ScanpilotError

Runs = Annotated[list[Path], Argument(metavar="RUN...", help="One recorded run, or many.", readable=False)]
Output = Annotated[
    Path,
    Option(
        "-o",
        "--out",
        metavar="OUT",
        help="The output, or a folder for it. With many runs: a folder, or a path with {name} in it.",
    ),
]
Jobs = Annotated[int, Option(min=1, max=60, help="How many runs to analyse at once.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster, whose workers see the same files.")
]


def detect(
    runs: Runs,
    out: Output,
    features: Annotated[
        Path | None, Option(metavar="FILE", help="Also write persistent features, in Krönik's columns.")
    ] = None,
    fdr: Annotated[bool, Option("--fdr", help="Estimate false finds with the 50% 15N decoy model.")] = False,
    ms_level: Annotated[int, Option(min=1, help="The scans to look in.")] = 1,
    method: MethodName = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    force: Force = False,
) -> None:
    """Find the isotope envelopes of every survey scan.

    The output is a table, or Hardklör's format if it ends in .hk.

    Example: scanpilot detect run.mzML -o run.hk --features run.kronik.txt
    """
    from scanpilot.cli.batch import run_tasks
    from scanpilot.formats.hardklor.config import Job
    from scanpilot.formats.method_file import load_method
    from scanpilot.workflows.files.batch import plan_tasks
    from scanpilot.workflows.files.detect import ENDINGS, detect_run

    job = Job(source=runs[0], output=out, method=load_method(method), ms_level=ms_level)
    analysis = partial(detect_run, job=job, with_decoys=fdr)
    tasks = plan_tasks(runs, [out, features], endings=ENDINGS)
    run_tasks(analysis, tasks, force=force, jobs=jobs, scheduler=scheduler, describe=wording.of_detect)


def hardklor(
    arguments: Annotated[list[str], Argument(metavar="FILE.conf | -cmd [-NAME VALUE]... INPUT OUTPUT")],
    force: Force = False,
) -> None:
    """Run an existing Hardklör configuration.

    Each setting that is not honoured draws a warning.

    Example: scanpilot hardklor -cmd -instrument Orbitrap -resolution 60000 run.mzML run.hk
    """
    from scanpilot.cli.batch import run_tasks
    from scanpilot.formats.hardklor.config import read_command, read_config
    from scanpilot.workflows.files.batch import plan_tasks
    from scanpilot.workflows.files.detect import detect_run

    if arguments[0] != "-cmd" and len(arguments) > 1:
        raise InputError("give one configuration file, or start with -cmd")
    configuration = read_command(arguments[1:]) if arguments[0] == "-cmd" else read_config(Path(arguments[0]))
    for warning in dict.fromkeys(configuration.warnings):
        say(f"warning: {warning}")
    failed = False
    for job in configuration.jobs:
        try:
            analysis = partial(detect_run, job=job, always_hardklor=True)
            tasks = plan_tasks([job.source], [job.output, None], [".hk", ""], endings=[(".hk", ".tsv"), ()])
            run_tasks(analysis, tasks, force=force, describe=wording.of_detect)
        except ScanpilotError as error:
            say(f"scanpilot: {error}")
            failed = True
    if failed:
        raise Exit(1)


def refine(
    runs: Runs,
    out: Output,
    journal: Annotated[
        Path | None, Option(metavar="RESULTS", help="The results of the live run that made this file.")
    ] = None,
    best_only: Annotated[
        bool, Option("--best-only", help="Keep only the likeliest precursor of each scan.")
    ] = False,
    method: MethodName = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    force: Force = False,
) -> None:
    """Find the true precursor of every MS2 scan.

    The output is a table, the whole run if it ends in .mzML, or its MS2 scans if it ends in .mgf, .ms2 or
    .msalign. Each further precursor of a scan gets a copy of the spectrum. For .msalign, the method is
    top-down unless you name another.

    Example: scanpilot refine run.mzML -o refined.mzML
    """
    from scanpilot.cli.batch import run_tasks
    from scanpilot.formats.method_file import load_method
    from scanpilot.workflows.files.batch import plan_tasks
    from scanpilot.workflows.files.refine import refine_run
    from scanpilot.workflows.files.refine_output import ENDINGS, usual_method

    if journal and len(runs) > 1:
        raise InputError("a journal belongs to one run: give one file with --journal")
    settings = load_method(method or usual_method(out))
    analysis = partial(
        refine_run, method=settings, journal=journal and journal.absolute(), best_only=best_only
    )
    tasks = plan_tasks(runs, [out], endings=[ENDINGS])
    run_tasks(analysis, tasks, force=force, jobs=jobs, scheduler=scheduler, describe=wording.of_refine)


def charge(
    runs: Runs,
    out: Output,
    source: Annotated[
        Literal["cid", "etd", "zoom"], Option("--from", case_sensitive=False, help="The scans to judge by.")
    ],
    model: Annotated[Path | None, Option(metavar="FILE", help="A model from `scanpilot train`.")] = None,
    jobs: Jobs = 1,
    force: Force = False,
    classifier: Annotated[
        Literal["network", "charger"] | None,
        Option(
            case_sensitive=False, help="For ETD, `charger` is the published cascade in place of the network."
        ),
    ] = None,
) -> None:
    """Find precursor charges from ion-trap CID, ETD or zoom scans.

    Any charge that the file records is ignored.

    Example: scanpilot charge run.mgf --from cid -o charges.tsv
    """
    from scanpilot.cli.batch import run_tasks
    from scanpilot.workflows.files.batch import plan_tasks
    from scanpilot.workflows.files.charge import charge_run

    if model and source == "zoom":
        raise InputError("--model is for cid and etd")
    analysis = partial(charge_run, source=source, model=model, classifier=classifier)
    run_tasks(analysis, plan_tasks(runs, [out]), force=force, jobs=jobs, describe=wording.of_charge)


def train(
    runs: Runs,
    out: Annotated[Path, Option("-o", "--out", metavar="FILE", help="The model, as JSON.")],
    source: Annotated[
        Literal["cid", "etd"], Option("--from", case_sensitive=False, help="The kind of spectra.")
    ],
    labels: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            help=(
                "For each run in turn, a table of spectrum_index and charge. Without it, the runs' own "
                "charges."
            ),
        ),
    ] = None,
    force: Force = False,
    classifier: Annotated[
        Literal["network", "charger"],
        Option(
            case_sensitive=False, help="For ETD, `charger` refits the discriminant of the published cascade."
        ),
    ] = "network",
) -> None:
    """Refit the CID or ETD charge model to your own labelled spectra.

    Example: scanpilot train a.mgf b.mgf --from cid -o my-cid.json
    """
    from scanpilot.formats.endings import refuse_other_format
    from scanpilot.formats.output import refuse_to_overwrite
    from scanpilot.formats.results.charge_model import write_model
    from scanpilot.workflows.files.train import train as fit

    if labels and len(labels) != len(runs):
        raise InputError(
            f"give --labels once for each run: there are {len(runs)} runs and {len(labels)} tables"
        )
    refuse_other_format(out, [".json"])
    refuse_to_overwrite([out], force)
    sources = [(run, labels[at] if labels else None) for at, run in enumerate(runs)]
    result = fit(source, sources, classifier=classifier, progress=show_phase)
    write_model(out, result.model.to_json())
    groups = {"all": result.charge > 0}
    groups |= {f"{charge}+": result.charge == charge for charge in sorted(set(result.charge.tolist()))}
    rows = [
        [
            name,
            int(kept.sum()),
            f"{result.right_before[kept].mean():.1%}",
            f"{result.right_after[kept].mean():.1%}",
        ]
        for name, kept in groups.items()
    ]
    print_table([["charge", "spectra", "shipped model", "cross-validated"], *rows])
    print(
        f"Cross-validation left out {'whole files' if result.folds_are_files else 'groups of precursors'}. "
        f"The model is in {out}"
    )


def identify(
    runs: Runs,
    out: Output,
    fasta: Annotated[
        list[Path] | None, Option(metavar="FILE", help="A protein database. Repeat it for more.")
    ] = None,
    peaks: Annotated[
        Literal["raw", "mh", "neutral"] | None,
        Option(help="What the peaks are. Without it: neutral for msalign, else raw."),
    ] = None,
    cysteine: Annotated[
        str | None, Option(metavar="none|carbamidomethyl|DA", help="What every cysteine carries.")
    ] = None,
    score: Annotated[
        Literal["probability", "delta_sc"] | None, Option(help="delta_sc is the rule of the PIITA paper.")
    ] = None,
    roc: Annotated[
        Path | None, Option(metavar="FILE", help="Also write real against scrambled matches, by threshold.")
    ] = None,
    proteoforms: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the proteoforms, with q-values of their own.")
    ] = None,
    method: MethodName = "top-down",
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    force: Force = False,
) -> None:
    """Identify intact proteins from their MS2 scans, and place their modifications.

    Example: scanpilot identify run.mzML --fasta proteins.fasta -o proteins.tsv
    """
    from scanpilot.cli.batch import run_tasks
    from scanpilot.formats.method_file import load_method
    from scanpilot.formats.proteins.database import read_proteins
    from scanpilot.workflows.files.batch import plan_tasks
    from scanpilot.workflows.files.identify import SUFFIXES, identify_run

    given = {
        "fasta": [str(path.absolute()) for path in fasta or ()],
        "cysteine": cysteine and cysteine.lower(),
        "score": score,
    }
    settings = load_method(method).changed(identify={name: value for name, value in given.items() if value})
    if not settings.identify.fasta:
        raise MethodError("give a protein database with --fasta")
    read_proteins(settings.identify.fasta)  # a bad one is refused before any run is read
    analysis = partial(identify_run, method=settings, peaks=peaks)
    tasks = plan_tasks(runs, [out, roc, proteoforms], SUFFIXES, databases=settings.identify.fasta)
    run_tasks(analysis, tasks, force=force, jobs=jobs, scheduler=scheduler, describe=wording.of_identify)
