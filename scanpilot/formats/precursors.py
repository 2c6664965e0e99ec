"""All precursors of a multiplexed or MSn scan, each with its stage, from what little files say of them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from scanpilot.formats.terms import activation_named
from scanpilot.scan import Precursor

# An isolation in Thermo's filter string, such as 614.3303@cid35.00 or 500.00@etd25.00@hcd20.00.
ISOLATION = re.compile(r"(\d+\.?\d*)((?:@[a-z]+[\d.]*)+)")
# A file may list the monoisotopic peak where the filter string has the window's target.
SAME_ION_MZ = 1.5


class Listed(NamedTuple):
    """A precursor as a file lists it."""

    precursor: Precursor
    stage: int | None = None  # where the file states it
    parent_number: int | None = None  # the scan in which the ion was seen


def _in_filter(filter_string: str, last_stage: int) -> list[Precursor]:
    """The filter string has one isolation for each stage; any further ones are multiplexed in the last."""
    return [
        Precursor(
            isolation_mz=float(target),
            activation=activation_named(re.findall("[a-z]+", activations)),
            stage=min(position, last_stage),
        )
        for position, (target, activations) in enumerate(ISOLATION.findall(filter_string), 1)
    ]


def _same_ion(listed_mz: float, isolations: Sequence[Precursor]) -> Precursor | None:
    def distance_mz(isolation: Precursor) -> float:
        return abs((isolation.isolation_mz or 0.0) - listed_mz)

    nearest = min(isolations, key=distance_mz, default=None)
    return nearest if nearest and distance_mz(nearest) <= SAME_ION_MZ else None


def staged_precursors(
    listed: Sequence[Listed], filter_string: str, ms_level: int
) -> tuple[Precursor | None, tuple[Precursor, ...]]:
    """Return the first listed precursor, and all others: those listed, then those only the filter has.

    A stage is what the file states, or else that of the same ion in the filter string. Failing both,
    ions of the latest parent scan are of the last stage, and those of earlier parents of earlier ones.
    """
    if not listed:
        return None, ()
    last_stage = max(ms_level - 1, 1)
    isolations = _in_filter(filter_string, last_stage)
    parents = {entry.parent_number for entry in listed if entry.parent_number}
    # A lone isolation is the listed precursor, however far from it the file puts that.
    unlisted = list(isolations) if len(isolations) > 1 else []
    precursors = []
    for precursor, stage, parent_number in listed:
        # Without a stated stage, the window may be another stage's: mzXML has none of its own.
        listed_mz = (precursor.center_mz if stage else precursor.mz or precursor.isolation_mz) or 0.0
        if same := _same_ion(listed_mz, [each for each in isolations if stage in (None, each.stage)]):
            stage = same.stage
            unlisted = [each for each in unlisted if each is not same]
        elif stage is None:
            later_parents = [parent for parent in parents if parent_number and parent > parent_number]
            stage = last_stage - len(later_parents)
        precursors.append(replace(precursor, stage=min(max(stage, 1), last_stage)))
    first, *others = precursors
    return first, (*others, *unlisted)
