"""The virtual instrument, directed by a service and scored against its truth."""

import asyncio
import logging
import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from numbers import Integral, Real
from pathlib import Path

from scanpilot.analyzers.protein import distinct_chains
from scanpilot.analyzers.search.notches import LABELLED_SITES
from scanpilot.analyzers.search.peptides.alphabet import LABEL_DA
from scanpilot.errors import InputError, MethodError, suggestion
from scanpilot.formats.output import open_table, refuse_to_overwrite
from scanpilot.formats.proteins.database import read_proteins
from scanpilot.formats.proteins.fasta import write_fasta
from scanpilot.formats.proteins.unimod import alphabet_of
from scanpilot.formats.results import folder as results
from scanpilot.method import Method
from scanpilot.scan import Scan
from scanpilot.simulator.rehearsal import STANDARDS_LIST, write_standards
from scanpilot.simulator.samples.replicates import injected
from scanpilot.simulator.samples.sample import RECIPES, Sample, make_sample
from scanpilot.simulator.scoring import Judgement
from scanpilot.simulator.session import Session
from scanpilot.simulator.simulate import Overheard, simulate
from scanpilot.simulator.virtual.instrument import (
    SHORTEST_PERIOD_S,
    SHORTEST_PROTEIN_PERIOD_S,
    VirtualInstrument,
    usual_timing,
)
from scanpilot.simulator.virtual.sequencer import LOCK_STEP, Timing
from scanpilot.simulator.virtual.trap_instrument import VirtualIonTrap
from scanpilot.workflows.progress import Advance, Progress
from scanpilot.workflows.runs.driving import RunOptions, Summary, drive, started_service
from scanpilot.workflows.runs.truth import Truth, prepare_search, truth_of

log = logging.getLogger(__name__)

SAME_LABEL_DA = 0.005
USUAL_PRESETS = {
    "proteins": "top-down",
    "glyco": "n-glyco",
    "phospho": "phospho",
    "silac": "silac",
    "standards": "heavy-standards",
}
# Each injection has noise and a mass error of its own.
INJECTION_SEED_STEP = 1_000_003
# These are inputs of other commands, so unlike a folder's results they are not cleared by a later run.
RUN_FILE, PROTEINS_FILE = "run.mzML", "proteins.fasta"


def _is_above(value: object, least: float) -> bool:
    return isinstance(value, Real) and least < float(value) < math.inf


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """A simulated sample, and the instrument that it is run on."""

    recipe: str = "typical"
    minutes: float = 5.0
    seed: int = 0
    fasta: Path | None = None
    ion_trap: bool = False
    survey_period_s: float | None = None  # unset, it suits the sample
    lock_step: bool = False
    injection: int = 0  # its number in a series, from 1

    def __post_init__(self) -> None:
        if self.recipe not in RECIPES:
            raise InputError(f"the sample cannot be '{self.recipe}': {suggestion(self.recipe, RECIPES)}")
        if self.ion_trap and RECIPES[self.recipe].intact:
            raise InputError("the virtual ion trap takes digests, not intact proteins")
        if self.ion_trap and RECIPES[self.recipe].forms:
            raise InputError(
                "the virtual ion trap takes no modified or heavy peptides: choose a plain sample"
            )
        if self.ion_trap and RECIPES[self.recipe].label:
            raise InputError("the virtual ion trap cannot see reporter ions: choose a sample without labels")
        if not _is_above(self.minutes, 0):
            raise InputError(f"minutes must be a number above 0, not {self.minutes!r}")
        if self.survey_period_s is not None and self.lock_step:
            raise InputError("an instrument in lock step has no survey period: give one or the other")
        shortest_s = SHORTEST_PROTEIN_PERIOD_S if RECIPES[self.recipe].intact else SHORTEST_PERIOD_S
        if self.survey_period_s is not None and not _is_above(self.survey_period_s, shortest_s):
            raise InputError(
                f"the survey period must be a number above {shortest_s:g} s, to leave time for MS2 scans, "
                f"not {self.survey_period_s!r}"
            )
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"the seed must be a whole number, 0 or more, not {self.seed!r}")

    @property
    def name(self) -> str:
        in_series = f", injection {self.injection}" if self.injection else ""
        return f"simulated {self.recipe} sample, seed {self.seed}{in_series}"

    @property
    def analyte(self) -> str:
        return "proteoform" if RECIPES[self.recipe].intact else "peptide"

    @property
    def duration_s(self) -> float:
        return 60.0 * self.minutes

    @property
    def usual_preset(self) -> str | None:
        """The preset that suits it, if the default method does not."""
        if self.ion_trap:
            return "ion-trap"
        if RECIPES[self.recipe].label:
            return self.recipe if self.fasta else None
        return USUAL_PRESETS.get(self.recipe)

    def searched_live(self, method: Method) -> Method:
        """Return a method that searches the sample's FASTA file live, unless it names one of its own."""
        if not self.fasta or method.search.fasta or RECIPES[self.recipe].intact:
            return method
        return method.changed(search={"fasta": [str(self.fasta)]})

    @cached_property
    def sample(self) -> Sample:
        if self.injection:
            return injected(
                _sample_of_series(replace(self, injection=0)), self.duration_s, self.seed, self.injection
            )
        proteins = list(distinct_chains(read_proteins((str(self.fasta),)))) if self.fasta else None
        return make_sample(RECIPES[self.recipe], self.duration_s, self.seed, proteins)

    def new_instrument(self) -> VirtualInstrument:
        kind = VirtualIonTrap if self.ion_trap else VirtualInstrument
        seed = self.seed + INJECTION_SEED_STEP * self.injection
        if self.lock_step:
            return kind(self.sample, seed, LOCK_STEP)
        timing = Timing(self.survey_period_s) if self.survey_period_s else usual_timing(self.sample)
        return kind(self.sample, seed, timing)


@lru_cache(maxsize=1)
def _sample_of_series(experiment: Experiment) -> Sample:
    return experiment.sample


def label_mismatch(experiment: Experiment, method: Method) -> str | None:
    """Say so if the live search looks for another label than the sample's."""
    if not method.search.fasta:
        return None
    alphabet = alphabet_of(method.search)
    if not (label := RECIPES[experiment.recipe].label):
        if any(change.holder in LABELLED_SITES and change.mass_da > LABEL_DA for change in alphabet.fixed):
            return "the method searches for a label, and the sample has none: pass --sample tmt or tmtpro"
        return None
    changes = (*alphabet.fixed, *alphabet.variable)
    sites = {change.holder for change in changes if abs(change.mass_da - label.mass_da) < SAME_LABEL_DA}
    if sites.issuperset(LABELLED_SITES):
        return None
    flags = f"--fixed K={label.name} --fixed n-term={label.name}"
    return f"the sample has a label that the search lacks: pass {flags}"


def check_simulation(experiment: Experiment, options: RunOptions) -> None:
    if experiment.lock_step and isinstance(options.service, Method) and options.service.service.shadow:
        raise MethodError(
            "in lock step the virtual instrument fragments only what is requested, so it cannot be shadowed"
        )
    if isinstance(options.service, Method):
        options.service.check_live()
    results.check_folder(options.folder, options.force)


async def _judged(instrument: VirtualInstrument, overheard: Overheard, advance: Advance) -> Truth:
    """Search in a thread, since the link to the service must be kept up meanwhile."""
    is_abandoned = threading.Event()

    def scans() -> Iterator[Scan]:
        for scan in instrument.scans:
            if is_abandoned.is_set():
                raise asyncio.CancelledError
            advance()
            yield scan

    try:
        return await asyncio.to_thread(truth_of, instrument, overheard.called_charges, scans())
    finally:
        is_abandoned.set()


def saved_files(experiment: Experiment, folder: Path) -> list[Path]:
    """Return where a run is saved, and then its proteins, unless these came from a file."""
    return [folder / RUN_FILE] if experiment.fasta else [folder / RUN_FILE, folder / PROTEINS_FILE]


def _save(experiment: Experiment, scans: list[Scan], folder: Path, progress: Progress) -> None:
    # psims takes a second to import, which no other simulation should pay.
    from scanpilot.formats.mzml.writer import write_mzml

    with progress("writing", RUN_FILE, len(scans)) as advance:
        write_mzml(folder / RUN_FILE, scans, advance)
    if not experiment.fasta:
        proteins = enumerate(experiment.sample.proteins, 1)
        headers = {sequence: f"protein_{number} Simulated, at random" for number, sequence in proteins}
        write_fasta(folder / PROTEINS_FILE, headers)


def _with_standards_listed(experiment: Experiment, options: RunOptions) -> RunOptions:
    """A method with an inclusion list of its own keeps that."""
    if RECIPES[experiment.recipe].forms != "standards":
        return options
    write_standards(experiment.sample, path := options.folder.absolute() / STANDARDS_LIST)
    if not isinstance(options.service, Method) or options.service.lists.include:
        return options
    return replace(options, service=options.service.changed(lists={"include": [str(path)]}))


def simulate_run(
    experiment: Experiment,
    options: RunOptions,
    *,
    search_live: bool = True,
    mzml: bool = False,
    set_up: Callable[[VirtualInstrument], None] = lambda _: None,
) -> Summary:
    """With `search_live`, the service that is started gets the experiment's FASTA file.

    With `mzml`, the folder also gets the `saved_files`.
    """
    if mzml:
        refuse_to_overwrite(saved_files(experiment, options.folder), options.force)
    if search_live and isinstance(options.service, Method):
        options = replace(options, service=experiment.searched_live(options.service))
    check_simulation(experiment, options)
    options = _with_standards_listed(experiment, options)
    if isinstance(options.service, Method) and (mismatch := label_mismatch(experiment, options.service)):
        log.warning("the live search will find little or nothing, since %s", mismatch)
    with started_service(options, experiment.name) as service:
        instrument = experiment.new_instrument()
        set_up(instrument)
        prepare_search(experiment.sample)

        async def acquire(session: Session) -> None:
            with options.progress("acquiring", experiment.name, experiment.duration_s) as advance:
                overheard = await simulate(
                    instrument, experiment.duration_s, session, speed=options.speed, on_time=advance
                )
            with options.progress("analysing", "its spectra", len(instrument.scans)) as advance:
                judgements, truth = await _judged(instrument, overheard, advance)
            with open_table(options.folder / results.TRUTH, Judgement._fields) as table:
                table.add(judgements)
            if overheard.proteins:
                truth["proteins_identified_live"] = len(overheard.proteins)
            session.summary["truth"] = truth

        summary = drive(service, acquire, options, name=experiment.name, deadline=True)
    if mzml:
        _save(experiment, instrument.scans, options.folder, options.progress)
    return summary
