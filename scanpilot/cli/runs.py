"""The commands that stream a run to a service."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from scanpilot.cli.options import (
    USUAL_ANSWERS,
    USUAL_SCANS,
    ClientKey,
    Connect,
    Dashboard,
    DashboardPort,
    Fasta,
    Fixed,
    Force,
    MethodName,
    OutFolder,
    QueueFile,
    RunningAnswers,
    RunningScans,
    SearchOptions,
    ServiceKey,
    Shadow,
    Speed,
    Variable,
    study_of,
)

SampleOption = Annotated[
    Literal[
        "sparse",
        "typical",
        "dense",
        "lysate",
        "fast",
        "tmt",
        "tmtpro",
        "silac",
        "standards",
        "glyco",
        "phospho",
        "proteins",
    ],
    Option(
        help="How crowded the digest is. fast is a steep gradient, and proteins are intact. The others have "
        "labels, heavy standards or modifications."
    ),
]
IonTrap = Annotated[bool, Option("--ion-trap", help="Simulate an ion trap in place of an Orbitrap.")]
SurveyPeriod = Annotated[
    float | None, Option(metavar="SECONDS", help="How often the instrument surveys: 1.2, or 2 for proteins.")
]
LockStep = Annotated[
    bool, Option("--lock-step", help="Let it wait for scanpilot's requests, and run no method of its own.")
]
Minutes = Annotated[float, Option(min=0.05, max=300, help="The length of the gradient.")]
SampleFasta = Annotated[
    Path | None,
    Option(
        "--fasta", metavar="FILE", help="The proteins of the sample, else random. A digest is searched live."
    ),
]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same sample.")]
Injections = Annotated[
    int | None,
    Option(min=1, max=100, help="Inject the sample so many times, each with the library of those before."),
]
Mzml = Annotated[
    bool,
    Option("--mzml", help="Also leave the run as run.mzML, and its random proteins as proteins.fasta."),
]


def replay(
    run: Annotated[
        list[Path], Argument(metavar="RUN...", help="A recorded run, or several in order.", readable=False)
    ],
    out: OutFolder,
    speed: Speed = "1",
    budget: Annotated[
        Literal["method", "recorded"],
        Option(help="MS2 slots a cycle: as the method says, or as many as were recorded."),
    ] = "method",
    method: MethodName = None,
    queue: QueueFile = None,
    shadow: Shadow = False,
    fasta: Fasta = None,
    fixed: Fixed = None,
    variable: Variable = None,
    force: Force = False,
    connect: Connect = False,
    scans: RunningScans = USUAL_SCANS,
    answers: RunningAnswers = USUAL_ANSWERS,
    key: ClientKey = None,
    service_key: ServiceKey = None,
    dashboard: Dashboard = False,
    dashboard_port: DashboardPort = None,
) -> None:
    """Stream a recorded run through the service.

    At --speed max it runs in lock step with no deadline, and gives the same decisions every time. With
    several runs or a queue, each gets a subfolder, and the library of those before.

    Example: scanpilot replay run.mzML --speed 10 --out results
    """
    from scanpilot.cli import driving
    from scanpilot.workflows.runs.replay import replay_run
    from scanpilot.workflows.series import replay_series

    search, recorded_slots = SearchOptions(fasta, fixed, variable), budget == "recorded"
    running = driving.remote(scans, answers, key=key, service_key=service_key)
    service = driving.choose_service(
        method, running, connect=connect, shadow=shadow, search=search, queue=queue
    )
    options = driving.run_options(service, out, force=force, speed=speed)
    with driving.live_page(out, dashboard, dashboard_port):
        if len(run) == 1 and not queue:
            return driving.print_run(replay_run(run[0], options, recorded_slots=recorded_slots), out)
        options = replace(options, study=study_of(method, queue, shadow=shadow, search=search))
        replay_series(run, options, recorded_slots=recorded_slots, on_run=driving.print_run_of_series)


def simulate(
    out: OutFolder,
    sample: SampleOption = "typical",
    minutes: Minutes = 5.0,
    fasta: SampleFasta = None,
    seed: Seed = 0,
    ion_trap: IonTrap = False,
    survey_period: SurveyPeriod = None,
    lock_step: LockStep = False,
    speed: Speed = "max",
    method: MethodName = None,
    fixed: Fixed = None,
    variable: Variable = None,
    force: Force = False,
    connect: Connect = False,
    scans: RunningScans = USUAL_SCANS,
    answers: RunningAnswers = USUAL_ANSWERS,
    key: ClientKey = None,
    service_key: ServiceKey = None,
    dashboard: Dashboard = False,
    dashboard_port: DashboardPort = None,
    mzml: Mzml = False,
    injections: Injections = None,
) -> None:
    """Direct a virtual instrument, and score the run against its truth.

    Example: scanpilot simulate --sample dense --minutes 10 --out results
    """
    from scanpilot.cli import driving
    from scanpilot.workflows.runs.simulate import Experiment, simulate_run
    from scanpilot.workflows.series import simulate_series

    experiment = Experiment(
        recipe=sample,
        minutes=minutes,
        seed=seed,
        fasta=fasta,
        ion_trap=ion_trap,
        survey_period_s=survey_period,
        lock_step=lock_step,
    )
    running = driving.remote(scans, answers, key=key, service_key=service_key)
    is_remote = driving.is_remote(running, connect)
    if method is None and not is_remote:
        method = experiment.usual_preset or ("depth" if injections else None)
    searches = fasta and sample != "proteins" and not is_remote
    search = SearchOptions([fasta] if fasta and searches else None, fixed, variable)
    service = driving.choose_service(method, running, connect=connect, search=search)
    options = driving.run_options(service, out, force=force, speed=speed)
    with driving.live_page(out, dashboard, dashboard_port):
        if injections:
            truth = simulate_series(
                experiment, injections, options, mzml=mzml, on_run=driving.print_run_of_series
            )
            return driving.print_series(truth, out)
        driving.print_run(simulate_run(experiment, options, mzml=mzml), out)
    if mzml:
        driving.print_saved_files(experiment, out)


def demo(
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The folder for the results. Without it, a temporary one.")
    ] = None,
    force: Force = False,
    dashboard: Dashboard = False,
    dashboard_port: DashboardPort = None,
    mzml: Mzml = False,
) -> None:
    """Acquire two simulated minutes with scanpilot, and with the usual top-N. It needs no input.

    With --dashboard it runs at twice real time, to be watched.

    Example: scanpilot demo --out demo --mzml
    """
    from scanpilot.cli import driving
    from scanpilot.formats.method_file import load_method
    from scanpilot.workflows.runs.driving import RunOptions
    from scanpilot.workflows.runs.simulate import Experiment, simulate_run

    experiment = Experiment(recipe="typical", minutes=2.0, seed=0)
    folder = out or Path(tempfile.mkdtemp(prefix="scanpilot-demo-"))
    speed = "2" if dashboard or dashboard_port else "max"
    options = driving.run_options(load_method(None), folder, force=force, speed=speed)
    with driving.live_page(folder, dashboard, dashboard_port):
        summary = simulate_run(experiment, options, mzml=mzml)
    with tempfile.TemporaryDirectory(prefix="scanpilot-demo-") as scratch:
        of_top_n = RunOptions(service=load_method("topn"), folder=Path(scratch), progress=options.progress)
        top_n = simulate_run(experiment, of_top_n)
    driving.print_demo(summary, top_n, folder)
    if mzml:
        driving.print_saved_files(experiment, folder)


def compare(
    methods: Annotated[
        list[str], Argument(metavar="METHOD...", help="Method files or presets. The first is the baseline.")
    ],
    out: OutFolder,
    sample: SampleOption = "typical",
    minutes: Minutes = 5.0,
    fasta: SampleFasta = None,
    seed: Seed = 0,
    ion_trap: IonTrap = False,
    survey_period: SurveyPeriod = None,
    lock_step: LockStep = False,
    seeds: Annotated[int, Option(min=1, help="How many samples to run, from --seed on.")] = 1,
    injections: Injections = None,
    force: Force = False,
) -> None:
    """Run several methods on the same simulated sample, for the same instrument time.

    Example: scanpilot compare topn bottom-up my-method.toml --seeds 3 --out comparison
    """
    from scanpilot.cli import driving
    from scanpilot.cli.display import show_phase
    from scanpilot.workflows.runs.compare import compare_methods
    from scanpilot.workflows.runs.simulate import Experiment

    experiment = Experiment(
        recipe=sample,
        minutes=minutes,
        seed=seed,
        fasta=fasta,
        ion_trap=ion_trap,
        survey_period_s=survey_period,
        lock_step=lock_step,
    )
    rows = compare_methods(
        methods, experiment, out, seed_count=seeds, injections=injections, force=force, progress=show_phase
    )
    driving.print_comparison(rows, out, experiment.analyte)
