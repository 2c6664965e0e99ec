"""Refitting a charge model to a lab's own labelled spectra."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from scanpilot.analyzers.charge import charger
from scanpilot.analyzers.charge.discriminant import LEAST_EXAMPLES, Discriminant, refittable, refitted
from scanpilot.analyzers.charge.fragments import (
    ChargerCharge,
    Classifier,
    FragmentCharge,
    FragmentFeatures,
    Kind,
    check_classifier,
)
from scanpilot.analyzers.charge.mass_defect import JUDGED_SCANS, precursors_are_exact
from scanpilot.analyzers.charge.network import Network, refit
from scanpilot.errors import InputError
from scanpilot.formats.delimited import read_sheet
from scanpilot.formats.spectra.reader import read_in_file_order
from scanpilot.scan import Ints, Scan
from scanpilot.workflows.progress import Progress, no_progress

log = logging.getLogger(__name__)

FOLDS = 5
LEAST_SPECTRA = 20
# The shipped model counts as this many spectra, so that a few cannot undo what it knows.
ANCHOR_SPECTRA = 10.0
LABEL_COLUMNS = ("spectrum_index", "charge")

Source = tuple[Path, Path | None]  # a run, and its table of labels
Measurement = TypeVar("Measurement")


@dataclass(frozen=True)
class Examples(Generic[Measurement]):
    measured: list[Measurement]
    charge: Ints
    fold: Ints


class Training(NamedTuple):
    model: Network | Discriminant
    charge: Ints
    right_before: Ints  # with the shipped model
    right_after: Ints  # cross-validated
    folds_are_files: bool


def read_labels(path: Path) -> dict[int, int]:
    sheet = read_sheet(path, lambda row: int(set(LABEL_COLUMNS) <= {cell.lower() for cell in row}))
    if not sheet:
        raise InputError(f"{path}: labels need the columns spectrum_index and charge")
    index, charge = ([cell.lower() for cell in sheet.header].index(name) for name in LABEL_COLUMNS)
    labels: dict[int, int] = {}
    for line, row in sheet.rows:
        cells = [
            cell.strip("+").removesuffix(".0").removesuffix(",0") for cell in (row[index], row[charge] or "0")
        ]
        if not all(cell.isdecimal() for cell in cells):
            raise InputError(f"{path}, line {line}: '{row[index]}' and '{row[charge]}' must be whole numbers")
        labels.setdefault(int(cells[0]), int(cells[1]))
    return labels


def labelled_scans(path: Path, labels_path: Path | None) -> Iterator[tuple[Scan, int]]:
    """Yield MS2 scans with their charge: from a table of labels, or else as the file records it."""
    labels = read_labels(labels_path) if labels_path else None
    for scan in read_in_file_order(path):
        if scan.ms_level != 2:
            continue
        recorded = scan.precursor and scan.precursor.charge
        if charge := recorded if labels is None else labels.pop(scan.index, None):
            yield scan, charge
    if labels and (unmatched := [index for index, charge in labels.items() if charge]):
        log.warning(
            "%s: %d of its labels name no MS2 scan of %s, such as spectrum_index %d. Are they of this run? "
            "The index counts all spectra from 0, and is not the scan number",
            labels_path,
            len(unmatched),
            path.name,
            unmatched[0],
        )


def _read(source: Source, progress: Progress) -> Iterator[tuple[Scan, int]]:
    path, labels_path = source
    with progress("reading", path.name, None) as advance:
        for labelled in labelled_scans(path, labels_path):
            yield labelled
            advance()


def _examples(
    kind: Kind,
    sources: list[Source],
    charges: tuple[int, ...],
    measure: Callable[[Scan, bool], Measurement | str],
    progress: Progress,
) -> Examples[Measurement]:
    measurements, labels, folds = [], [], []
    left_out: Counter[str] = Counter()
    for file_number, source in enumerate(sources):
        labelled = _read(source, progress)
        first = list(islice(labelled, JUDGED_SCANS))
        is_exact = precursors_are_exact(scan for scan, _ in first)
        for scan, charge in chain(first, labelled):
            measured = (
                measure(scan, is_exact) if charge >= charges[0] else f"its charge is under {charges[0]}+"
            )
            if isinstance(measured, str):
                left_out[measured] += 1
            else:
                # Repeats of one precursor stay in one fold, or they would be tested on themselves.
                ion = round(scan.precursor.mz or scan.precursor.isolation_mz or 0) if scan.precursor else 0
                measurements.append(measured)
                labels.append(min(charge, charges[-1]))
                folds.append((file_number if len(sources) > 1 else ion) % FOLDS)
    causes = ", ".join(f"{count} ({cause})" for cause, count in left_out.most_common())
    if len(labels) < LEAST_SPECTRA <= len(labels) + left_out.total():
        raise InputError(
            f"only {len(labels)} labelled spectra are of use for {kind.upper()}, and {LEAST_SPECTRA} are "
            f"needed. Left out: {causes}"
        )
    if left_out:
        log.warning("labelled spectra left out: %s", causes)
    if len(labels) < LEAST_SPECTRA:
        raise InputError(
            f"only {len(labels)} {kind.upper()} spectra have a charge, and {LEAST_SPECTRA} are needed: "
            "give files that record charges, or --labels"
        )
    return Examples(measurements, np.array(labels), np.array(folds))


class _NetworkTrainer:
    def __init__(self, kind: Kind, sources: list[Source], progress: Progress) -> None:
        self.shipped = FragmentCharge(kind).network
        measure = FragmentFeatures(kind, self.shipped.features)
        self.examples = _examples(kind, sources, self.shipped.charges, measure.of, progress)
        self._features = np.array([measured.features for measured in self.examples.measured])

    def fitted(self, kept: Ints) -> Network:
        if not len(kept):
            return self.shipped
        position = self.examples.charge[kept] - self.shipped.charges[0]
        pull = ANCHOR_SPECTRA / len(kept)
        return refit(self.shipped, self._features[kept], position, np.ones(len(kept)), pull, anchored=True)

    def calls(self, kept: Ints, tested: Ints) -> Ints:
        """Return the charges of some examples, after training on others."""
        network = self.fitted(kept)
        called: Ints = network.probabilities(self._features[tested]).argmax(1) + network.charges[0]
        return called


class _ChargerTrainer:
    def __init__(self, sources: list[Source], progress: Progress) -> None:
        analyzer = ChargerCharge()
        self.shipped = analyzer.discriminant
        self.examples = _examples(
            "etd", sources, charger.CHARGES, lambda scan, _: analyzer.evidence(scan), progress
        )
        if not refittable(self.examples.measured, self.examples.charge):
            raise InputError(
                f"the discriminant needs {LEAST_EXAMPLES} spectra of one charge and as many of others, all "
                "with charge-reduced precursors: give more runs, or train the network"
            )

    def fitted(self, kept: Ints) -> Discriminant:
        return refitted(self.shipped, [self.examples.measured[at] for at in kept], self.examples.charge[kept])

    def calls(self, kept: Ints, tested: Ints) -> Ints:
        """Return the charges of some examples, after training on others."""
        discriminant = self.fitted(kept)
        return np.array([discriminant.call(self.examples.measured[at]).charges[0][0] for at in tested])


def train(
    kind: Kind, sources: list[Source], *, classifier: Classifier = "network", progress: Progress = no_progress
) -> Training:
    """Refit the shipped model. With several files, cross-validation leaves whole files out."""
    check_classifier(kind, classifier)
    trainer = (
        _ChargerTrainer(sources, progress)
        if classifier == "charger"
        else _NetworkTrainer(kind, sources, progress)
    )
    charge, fold = trainer.examples.charge, trainer.examples.fold
    everything = np.arange(len(charge))
    called = np.empty_like(charge)
    folds = np.unique(fold)
    with progress("training", "", len(folds) + 1) as advance:
        for number in folds:
            called[fold == number] = trainer.calls(everything[fold != number], everything[fold == number])
            advance()
        model = trainer.fitted(everything)
        advance()
    right_before = trainer.calls(everything[:0], everything) == charge
    if len(folds) == 1:
        log.warning("no spectra could be held out, so the cross-validated figures are the shipped model's")
    elif (called == charge).sum() < right_before.sum():
        log.warning("on spectra that it has not seen, the new model does worse than the shipped one")
    names = ", ".join(path.name for path, _ in sources)
    trained_on = f"{len(charge)} spectra of {names}. Before that: {trainer.shipped.trained_on}"
    return Training(
        model=replace(model, trained_on=trained_on),
        charge=charge,
        right_before=right_before,
        right_after=called == charge,
        folds_are_files=len(sources) > 1,
    )
