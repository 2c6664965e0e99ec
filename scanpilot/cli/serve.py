"""The commands that run or secure a service, and attach it to an instrument."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from scanpilot.cli.options import (
    USUAL_ANSWERS,
    USUAL_SCANS,
    Answers,
    ClientKey,
    Dashboard,
    DashboardPort,
    Fasta,
    Fixed,
    MethodName,
    QueueFile,
    Scans,
    SearchOptions,
    ServiceKey,
    Shadow,
    Variable,
    study_of,
)

LogFormat = Annotated[Literal["text", "json"], Option(help="json writes one object a line.")]
RunsFolder = Annotated[Path, Option(metavar="DIR", help="Each run gets a new folder under this one.")]
Metrics = Annotated[str, Option(metavar="[HOST:]PORT|off", help="Where /metrics and /health are served.")]
KeepGb = Annotated[
    float | None, Option(min=0, help="Delete the oldest journals beyond this size. Their reports stay.")
]
WebhookUrl = Annotated[
    str | None,
    Option(metavar="URL", envvar="SCANPILOT_WEBHOOK", help="Post each alarm to this address, as JSON."),
]


def serve(
    out: RunsFolder = Path("scanpilot-runs"),
    method: MethodName = None,
    queue: QueueFile = None,
    shadow: Shadow = False,
    fasta: Fasta = None,
    fixed: Fixed = None,
    variable: Variable = None,
    scans: Scans = USUAL_SCANS,
    answers: Answers = USUAL_ANSWERS,
    key: Annotated[
        Path | None, Option(metavar="FILE", help="The service's secret key, from `scanpilot keys`.")
    ] = None,
    allow: Annotated[
        list[Path] | None, Option(metavar="PATH", help="A client's public key, or a folder of them.")
    ] = None,
    insecure: Annotated[
        bool,
        Option(
            "--insecure",
            help="Listen beyond this computer without keys. Whoever can connect steers the instrument.",
        ),
    ] = False,
    metrics: Metrics = "127.0.0.1:9464",
    keep_gb: KeepGb = None,
    refined: Annotated[
        bool, Option(help="Whether a controlled run gets a refined.mgf, which can be very large.")
    ] = True,
    dashboard: Dashboard = False,
    dashboard_port: DashboardPort = None,
    webhook: WebhookUrl = None,
    log_format: LogFormat = "text",
) -> None:
    """Run the service until Ctrl-C: listen for scans, and publish what to fragment.

    Example: scanpilot serve --method my-method.toml --out runs
    """
    from scanpilot.cli import logs, serving

    logs.set_up(log_format)
    serving.serve_anyone(
        out,
        study_of(method, queue, shadow=shadow, search=SearchOptions(fasta, fixed, variable)),
        serving.listening(scans, answers, key=key, allowed=allow or [], insecure=insecure),
        serving.outlets_of(metrics, dashboard, dashboard_port, webhook),
        keep_gb=keep_gb,
        writes_refined=refined,
    )


def watch(
    folder: Annotated[
        Path, Argument(metavar="FOLDER", help="Where the instrument writes its runs.", readable=False)
    ],
    out: RunsFolder = Path("scanpilot-watched"),
    method: MethodName = None,
    queue: QueueFile = None,
    fasta: Fasta = None,
    fixed: Fixed = None,
    variable: Variable = None,
    existing: Annotated[
        bool, Option("--existing", help="Also take the runs that were complete before the first start.")
    ] = False,
    give_up_s: Annotated[
        float, Option(min=1, help="Close a run whose file has had no new scan for this many seconds.")
    ] = 120.0,
    journals: Annotated[
        list[Path] | None,
        Option(
            metavar="DIR", help="The --out of another user's service, which controls these runs. Repeatable."
        ),
    ] = None,
    metrics: Metrics = "127.0.0.1:9465",
    keep_gb: KeepGb = None,
    refined: Annotated[bool, Option(help="Whether a controlled run gets a refined.mzML.")] = True,
    dashboard: Dashboard = False,
    dashboard_port: DashboardPort = None,
    webhook: WebhookUrl = None,
    log_format: LogFormat = "text",
) -> None:
    """Follow an instrument's files as they are written, until Ctrl-C. It only listens, without Thermo's API.

    Example: scanpilot watch D:\\Data --out watched --fasta proteins.fasta --dashboard
    """
    from scanpilot.cli import logs, serving
    from scanpilot.workflows.runs.watch import WatchOptions

    logs.set_up(log_format)
    serving.watch(
        WatchOptions(
            folder,
            out,
            study_of(method, queue, shadow=True, search=SearchOptions(fasta, fixed, variable)),
            serving.outlets_of(metrics, dashboard, dashboard_port, webhook),
            stall_s=give_up_s,
            takes_existing=existing,
            keep_gb=keep_gb,
            writes_refined=refined,
            services=journals or (),
        )
    )


def keys(
    names: Annotated[
        list[str], Argument(metavar="NAME...", help="One for the service, and one for each instrument.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the key files.")] = Path("keys"),
) -> None:
    """Make the keys that a service needs to listen beyond its own computer.

    Example: scanpilot keys service instrument --out keys
    """
    from scanpilot.stream.keys import make_keys

    for name in names:
        public, secret = make_keys(out, name)
        print(f"{name}: hand out {public}, and keep {secret} on its own computer")


def bridge(
    vendor: Annotated[Literal["thermo"], Argument(metavar="thermo")],
    family: Annotated[
        Literal["tribrid", "exploris"], Option(case_sensitive=False, help="The kind of instrument.")
    ],
    api_dir: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="Tribrid: the folder of Thermo's API assemblies. Exploris: that of DataSystem.xml.",
        ),
    ] = None,
    control: Annotated[
        bool, Option("--control", help="Place the service's requests. Without this, it only listens.")
    ] = False,
    check: Annotated[bool, Option("--check", help="Say what is missing, and stop.")] = False,
    now: Annotated[
        bool, Option("--now", help="Start a run at once, without waiting for an acquisition to open.")
    ] = False,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="A scan parameter for every request.")
    ] = None,
    search_is_licensed: Annotated[
        bool,
        Option(
            "--search-is-licensed",
            help="Confirm that Thermo's licence allows real-time search on your model.",
        ),
    ] = False,
    in_flight: Annotated[
        int | None,
        Option(min=1, max=39, help="Hand over this many requests at once, in a plain queue."),
    ] = None,
    scans: Scans = USUAL_SCANS,
    answers: Answers = USUAL_ANSWERS,
    key: ClientKey = None,
    service_key: ServiceKey = None,
    log_format: LogFormat = "text",
) -> None:
    """Attach a Thermo instrument to a running service. This has never run on hardware.

    Example: scanpilot bridge thermo --family tribrid --api-dir C:\\iapi --check
    """
    from scanpilot.cli import bridging, logs

    logs.set_up(log_format)
    link = bridging.Link(scans, answers, key, service_key)
    if check:
        return bridging.self_check(
            family, api_dir, settings or [], link, search_is_licensed=search_is_licensed
        )
    bridging.run_bridge(
        family, api_dir, settings or [], link, control, now, in_flight, search_is_licensed=search_is_licensed
    )
