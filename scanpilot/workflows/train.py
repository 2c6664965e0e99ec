"""Refitting a charge model to a lab's own labelled spectra."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.charge.fragments import FragmentCharge, FragmentFeatures, Kind
from scanpilot.analyzers.charge.network import Network, refit
from scanpilot.errors import InputError
from scanpilot.formats.delimited import read_sheet
from scanpilot.formats.spectra import read_in_file_order
from scanpilot.scan import Floats, Ints, Scan

FOLDS = 5
LEAST_SPECTRA = 20
# The shipped model counts as this many spectra, so that a few cannot undo what it knows.
ANCHOR_SPECTRA = 10.0
LABEL_COLUMNS = ("spectrum_index", "charge")


class Examples(NamedTuple):
    features: Floats
    charge: Ints
    fold: Ints


class Training(NamedTuple):
    network: Network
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
        charge = labels.get(scan.index) if labels is not None else scan.precursor and scan.precursor.charge
        if scan.ms_level == 2 and charge:
            yield scan, charge


def _examples(kind: Kind, sources: list[tuple[Path, Path | None]], charges: tuple[int, ...]) -> Examples:
    measure = FragmentFeatures(kind)
    rows = []
    for file_number, (path, labels) in enumerate(sources):
        for scan, charge in labelled_scans(path, labels):
            if charge >= charges[0] and not isinstance(measured := measure.of(scan), str):
                # Repeats of one precursor stay in one fold, or they would be tested on themselves.
                ion = round(scan.precursor.mz or scan.precursor.isolation_mz or 0) if scan.precursor else 0
                group = file_number if len(sources) > 1 else ion
                rows.append((measured[0], min(charge, charges[-1]), group % FOLDS))
    if len(rows) < LEAST_SPECTRA:
        raise InputError(
            f"only {len(rows)} {kind.upper()} spectra have a charge, and {LEAST_SPECTRA} are needed: "
            "give files that record charges, or --labels"
        )
    return Examples(*map(np.array, zip(*rows, strict=True)))


def train(kind: Kind, sources: list[tuple[Path, Path | None]]) -> Training:
    """Refit the shipped model. With several files, cross-validation leaves whole files out."""
    shipped = FragmentCharge(kind).network
    features, charge, fold = _examples(kind, sources, shipped.charges)
    position = charge - shipped.charges[0]

    def fitted(kept: Ints) -> Network:
        if not len(kept):
            return shipped
        return refit(
            shipped, features[kept], position[kept], np.ones(len(kept)), ANCHOR_SPECTRA / len(kept), True
        )

    right = np.empty(len(charge), np.int64)
    for number in np.unique(fold):
        tested = fold == number
        right[tested] = (
            fitted(np.flatnonzero(~tested)).probabilities(features[tested]).argmax(1) == position[tested]
        )
    names = ", ".join(path.name for path, _ in sources)
    network = replace(
        fitted(np.arange(len(charge))),
        trained_on=f"{len(charge)} spectra of {names}. Before that: {shipped.trained_on}",
    )
    return Training(
        network=network,
        charge=charge,
        right_before=shipped.probabilities(features).argmax(1) == position,
        right_after=right,
        folds_are_files=len(sources) > 1,
    )
