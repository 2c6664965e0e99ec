"""A run's envelopes, grouped into ions and features."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from scanpilot.journal.columns import NO_ROW, Rows
from scanpilot.report.accounts.findings import Findings
from scanpilot.report.accounts.picks import CHARGES, ion_keys
from scanpilot.scan import Flags, Ints
from scanpilot.selection.candidates.verdicts import Verdict

# A mass that is seen in fewer survey scans is counted apart.
BRIEF_SCANS = 3


class Ions(NamedTuple):
    """An ion is one charge state of a feature. Features are by rising number, and ions by charge."""

    order: Ints  # the sightings, ion by ion, each ion's in the order of time
    starts: Ints  # where each ion's begin in that order, and where the last one's end
    ion_of: Ints  # each sighting's
    apex: Ints  # each ion's tallest sighting
    feature_of: Ints  # each ion's
    numbers: Ints  # each feature's, in the journal
    tallest: Ints  # each feature's tallest sighting
    times_seen: Ints
    is_ours: Flags
    is_theirs: Flags

    def of_feature(self, feature: int) -> range:
        return range(*np.searchsorted(self.feature_of, [feature, feature + 1]).tolist())


def first_greatest(values: Rows, starts: Ints) -> Ints:
    """Return the position of the greatest value of each stretch."""
    if not len(values):
        return starts
    greatest = np.repeat(np.fmax.reduceat(values, starts), np.diff(starts, append=len(values)))
    positions = np.flatnonzero(~(values < greatest))
    return positions[np.searchsorted(positions, starts)]


def changes(values: Rows) -> Flags:
    is_new = np.ones(len(values), bool)
    is_new[1:] = values[1:] != values[:-1]
    return is_new


def group_ions(found: Findings) -> Ions:
    sightings = found.run.sightings
    keys = ion_keys(sightings["peptide"], sightings["charge"])
    order = np.argsort(keys, kind="stable")
    is_new_ion = changes(keys[order])
    ion_of = np.empty(len(order), np.int64)
    ion_of[order] = np.cumsum(is_new_ion) - 1
    apex = order[first_greatest(sightings["intensity"][order], np.flatnonzero(is_new_ion))]
    is_new_feature = changes(keys[apex] // CHARGES)
    feature_of = np.cumsum(is_new_feature) - 1
    tallest = apex[first_greatest(sightings["intensity"][apex], np.flatnonzero(is_new_feature))]
    is_ours, is_theirs = np.zeros((2, len(tallest)), bool)
    is_ours[feature_of[ion_of[found.attempts.sighting]]] = True
    is_ours[feature_of[ion_of[sightings["verdict"] == Verdict.ON_SCHEDULE]]] = True
    is_theirs[feature_of[ion_of[found.picks.sighting[found.picks.sighting != NO_ROW]]]] = True
    return Ions(
        order=order,
        starts=np.append(np.flatnonzero(is_new_ion), len(order)),
        ion_of=ion_of,
        apex=apex,
        feature_of=feature_of,
        numbers=sightings["peptide"][tallest],
        tallest=tallest,
        times_seen=np.bincount(feature_of[ion_of], minlength=len(tallest)),
        is_ours=is_ours,
        is_theirs=is_theirs,
    )


def verdicts_at_tallest(found: Findings, ions: Ions, which: Flags) -> Counter[str]:
    verdicts, counts = np.unique(found.run.sightings["verdict"][ions.tallest[which]], return_counts=True)
    names = (Verdict(verdict).name.lower() for verdict in verdicts.tolist())
    return Counter(dict(zip(names, counts.tolist(), strict=True)))
