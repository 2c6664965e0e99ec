"""Compiling every kernel ahead of its first use, by running each analysis on a few simulated scans."""

import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from scanpilot.analyzers.envelopes.detector import Detector
from scanpilot.analyzers.tracking import Tracker
from scanpilot.formats.method_file import load_method
from scanpilot.formats.proteins.fasta import write_fasta
from scanpilot.helper_processes import HelperPool
from scanpilot.method import Method
from scanpilot.report.accounts.slots import held_in
from scanpilot.scan import Scan
from scanpilot.selection.candidates.verdicts import CANDIDATE
from scanpilot.selection.priorities.lists.targets import Target, TargetLists
from scanpilot.simulator.samples.sample import Sample
from scanpilot.simulator.virtual.instrument import VirtualInstrument
from scanpilot.stream.annotation.annotator import Annotator
from scanpilot.stream.annotation.process import practise
from scanpilot.stream.service.preparation import warm_up, warm_up_library
from scanpilot.workflows.progress import Progress, no_progress
from scanpilot.workflows.runs.simulate import Experiment
from scanpilot.workflows.runs.truth import accepted_matches, prepare_search

PRACTICE_MINUTES, PRACTICE_SCANS = 1.0, 40


def _practice_run(experiment: Experiment) -> list[Scan]:
    """Return a few cycles from the middle of a run, where something elutes."""
    instrument: VirtualInstrument = experiment.new_instrument()
    instrument.rt_s = experiment.duration_s / 2
    return [instrument.acquire() for _ in range(PRACTICE_SCANS)]


def _annotate(method: Method, scans: list[Scan]) -> None:
    annotator = Annotator(method)
    practise(annotator)
    for scan in scans:
        annotator.annotate(scan, None)


def _practice_fasta(sample: Sample, folder: str) -> list[str]:
    path = Path(folder, "practice.fasta")
    write_fasta(path, {sequence: str(at) for at, sequence in enumerate(sample.proteins)})
    return [str(path)]


def _service(preset: str) -> None:
    # The engine only needs to know that there is a search. It reads no database.
    method = load_method(preset).changed(search={"fasta": ["unread"]})
    warm_up(method, TargetLists([Target(None, 1500.0, start_s=0.0, end_s=60.0)]))
    warm_up_library(method)


def _peptide_index() -> None:
    prepare_search(Experiment(minutes=PRACTICE_MINUTES).sample)


def _ion_trap_charges() -> None:
    _annotate(load_method("ion-trap"), _practice_run(Experiment(minutes=PRACTICE_MINUTES, ion_trap=True)))


def _intact_proteins() -> None:
    experiment = Experiment(recipe="proteins", minutes=PRACTICE_MINUTES)
    with tempfile.TemporaryDirectory() as folder:
        method = load_method("top-down").changed(
            identify={"fasta": _practice_fasta(experiment.sample, folder)}
        )
        _annotate(method, _practice_run(experiment))


def _peptides() -> None:
    experiment = Experiment(minutes=PRACTICE_MINUTES)
    scans = _practice_run(experiment)
    accepted_matches(experiment.sample, scans)
    with tempfile.TemporaryDirectory() as folder:
        search = {"fasta": _practice_fasta(experiment.sample, folder)}
        _annotate(Method().changed(search=search, annotation={"refine": True}), scans)


def _report() -> None:
    survey = _practice_run(Experiment(minutes=PRACTICE_MINUTES))[0]
    held_in(Method(), survey, np.empty(0, CANDIDATE), np.empty(0), np.empty(0))


def _hardklor() -> None:
    survey = _practice_run(Experiment(minutes=PRACTICE_MINUTES))[0]
    tracker = Tracker(10.0)
    for charge_method in ("quick", "senko"):
        found = Detector(solver="classic", charge_method=charge_method).detect_scan(survey)
        tracker.update(found, survey.index, survey.rt_s)
    tracker.finish()


# The second round's jobs share kernels with the first's, and would compile them again beside those.
ROUNDS: tuple[tuple[Callable[[], None], ...], ...] = (
    (partial(_service, "bottom-up"), _peptide_index, _ion_trap_charges),
    (_intact_proteins, _hardklor, _peptides, partial(_service, "clean")),
    (partial(_service, "top-down"), _report),
)


def compile_all(progress: Progress = no_progress) -> None:
    """Fill numba's cache, on all cores. What is there already is only loaded."""
    pool = HelperPool(os.cpu_count() or 1)
    try:
        with progress("compiling", "", sum(map(len, ROUNDS))) as advance:
            for jobs in ROUNDS:
                for done in [pool.submit(job) for job in jobs]:
                    done.result()
                    advance()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
