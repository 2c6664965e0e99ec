"""Setting up a replay or a simulation, showing its progress and reporting its end."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

from scanpilot.cli.display import print_summary, print_table, progress, say
from scanpilot.cli.options import method_of
from scanpilot.errors import InputError, LinkError, MethodError
from scanpilot.formats import results
from scanpilot.formats.method_file import load_method
from scanpilot.formats.output import open_table, refuse_to_overwrite
from scanpilot.formats.proteins import read_proteins
from scanpilot.formats.runs import RecordedRun
from scanpilot.method import Method
from scanpilot.report.dashboard import showing
from scanpilot.report.export import complete_results
from scanpilot.simulator.instrument import VirtualInstrument
from scanpilot.simulator.replay import replay
from scanpilot.simulator.sample import RECIPES, Sample, make_sample
from scanpilot.simulator.session import Remote, Session, open_session
from scanpilot.simulator.simulate import simulate
from scanpilot.simulator.trap_instrument import VirtualIonTrap
from scanpilot.stream import sockets
from scanpilot.stream.process import ServiceProcess
from scanpilot.stream.sockets import Addresses

USUAL_START_S = 5.0
COMPARISON = "comparison.tsv"
COMPARED = ("identified_peptides", "ms2_scans", "repeats", "chimeras", "wrong_charge", "wrong_mass")

# A method for a service of our own, or the addresses of one that is running.
Target = Method | Remote
Summary = dict[str, Any]


class Experiment(NamedTuple):
    name: str
    sample: Sample
    duration_s: float
    seed: int
    instrument: type[VirtualInstrument]


def remote(scans: str, answers: str, key: Path | None, service_key: Path | None) -> Remote:
    return Remote(Addresses(scans, answers), key, service_key)


def live_page(folder: Path, wanted: bool) -> AbstractContextManager[object]:
    return showing(folder, say) if wanted else nullcontext()


def target(method: str | None, shadow: bool, connect: bool, remote: Remote) -> Target:
    if connect or remote != Remote(Addresses()):
        if method or shadow:
            raise MethodError(
                "a running service keeps its own method: give --method and --shadow to `scanpilot serve`"
            )
        return remote
    return method_of(method, shadow)


@contextmanager
def _service(wanted: Target, folder: Path) -> Iterator[ServiceProcess | Remote]:
    if isinstance(wanted, Remote):
        yield wanted
    else:
        with ServiceProcess(wanted, folder) as process:
            yield process


def _drive(
    service: ServiceProcess | Remote,
    folder: Path,
    name: str,
    deadline: bool,
    lossless: bool,
    acquire: Callable[[Session], Awaitable[None]],
) -> Summary:
    started: list[Session] = []

    async def main() -> None:
        if isinstance(service, ServiceProcess):
            await wait_for_service(service)
        async with open_session(service, folder, name, deadline, lossless) as session:
            started.append(session)
            await acquire(session)

    try:
        sockets.run(main())
    except (KeyboardInterrupt, LinkError):
        if started and "lost" in started[0].summary:
            print("The run was stopped before its end.")
            close_run(started[0].summary, folder)
        raise
    return started[0].summary


async def wait_for_service(service: ServiceProcess) -> Addresses:
    ready = asyncio.ensure_future(service.ready())
    try:
        await asyncio.wait([ready], timeout=USUAL_START_S)
        if not ready.done():
            say("The service is starting. Its first start compiles kernels, which takes about a minute.")
        with progress("Starting the service"):
            return await ready
    finally:
        ready.cancel()


def close_run(summary: Summary, folder: Path) -> None:
    print_summary(complete_results(folder, summary))
    print(f"Results are in {folder}; open {folder / results.REPORT}")


def run_replay(
    path: Path, wanted: Target, folder: Path, force: bool, speed: float | None, recorded_slots: bool
) -> None:
    results.check_folder(folder, force)
    with _service(wanted, folder) as service, ExitStack() as stack:
        with progress(f"Reading {path.name}") as step:
            run = stack.enter_context(RecordedRun(path, step))
        if not run.survey_scans:
            raise InputError(
                f"{path}: none of its {len(run)} spectra is a survey (MS1) scan, so there is nothing to "
                "answer"
            )

        async def acquire(session: Session) -> None:
            with progress(f"Replaying {path.name}", len(run)) as step:
                await replay(run, session, speed, recorded_slots, step)

        summary = _drive(service, folder, path.name, speed is not None, speed is None, acquire)
    close_run(summary, folder)


def check_simulation(wanted: Target, folder: Path, force: bool) -> None:
    if isinstance(wanted, Method) and wanted.service.shadow:
        raise MethodError(
            "the virtual instrument fragments only what is requested, so it cannot run in shadow mode"
        )
    results.check_folder(folder, force)


def prepare_experiment(
    recipe: str, minutes: float, seed: int, fasta: Path | None, ion_trap: bool
) -> Experiment:
    if ion_trap and RECIPES[recipe].intact:
        raise InputError("the virtual ion trap takes digests, not intact proteins")
    sample = make_sample(
        RECIPES[recipe], 60 * minutes, seed, list(read_proteins((str(fasta),))) if fasta else None
    )
    return Experiment(
        f"simulated {recipe} sample, seed {seed}",
        sample,
        60 * minutes,
        seed,
        VirtualIonTrap if ion_trap else VirtualInstrument,
    )


def run_simulation(experiment: Experiment, wanted: Target, folder: Path, speed: float | None) -> Summary:
    name, sample, duration_s, seed, instrument = experiment

    async def acquire(session: Session) -> None:
        with progress(f"Acquiring the {name}", duration_s) as reached:
            await simulate(instrument(sample, seed), duration_s, session, speed, folder, reached)

    with _service(wanted, folder) as service:
        return _drive(service, folder, name, True, speed is None, acquire)


def run_comparison(
    names: list[str],
    folder: Path,
    force: bool,
    recipe: str,
    minutes: float,
    seeds: range,
    fasta: Path | None,
    ion_trap: bool,
) -> None:
    methods = {f"{position}-{Path(name).stem}": load_method(name) for position, name in enumerate(names, 1)}
    refuse_to_overwrite([folder / COMPARISON], force)
    for label, method in methods.items():
        for seed in seeds:
            check_simulation(method, folder / f"{label}-seed{seed}", force)
    truths: dict[str, list[Summary]] = {label: [] for label in methods}
    for seed in seeds:
        experiment = prepare_experiment(recipe, minutes, seed, fasta, ion_trap)
        for label, method in methods.items():
            truths[label].append(
                run_simulation(experiment, method, folder / f"{label}-seed{seed}", None)["truth"]
            )
    with open_table(folder / COMPARISON, ("method", "seed", *COMPARED)) as table:
        table.add(
            [label, seed, *(truth[name] for name in COMPARED)]
            for label in methods
            for seed, truth in zip(seeds, truths[label], strict=True)
        )
    rows = [
        [name.replace("_", " "), *(round(mean(truth[name] for truth in runs)) for runs in truths.values())]
        for name in COMPARED
    ]
    found = [sum(truth["identified_peptides"] for truth in runs) for runs in truths.values()]
    gains = [
        "identified, over the first",
        *(f"{count / found[0]:.2f}x" if found[0] else None for count in found),
    ]
    print_table([[f"simulated, mean of {len(seeds)}", *methods], gains, *rows])
    print(f"Results are in {folder}")
