"""The search for proteins that are changed at both ends, whose fragments are all shifted.

A run of fragments a residue apart spells a tag whatever the shift. Each place where the tag occurs
proposes a protein and a shift, and the whole spectrum then judges the proposal.
"""

import numpy as np

from scanpilot.analyzers.compiled import kernel
from scanpilot.analyzers.topdown.database import TAG_LENGTH, FragmentIndex, Proteins
from scanpilot.analyzers.topdown.search import match_series, reach_da
from scanpilot.scan import Floats

MAX_TAGS, MAX_PROPOSALS = 400, 60
# Q weighs this much less than K, which stands for both in a tag.
GLUTAMINE_DA = -0.0364
LYSINE = 10


@kernel
def _tags(masses: Floats, tag_masses: Floats, tolerance: float) -> list[tuple[int, int, int, int]]:
    """Return the first and last fragment of each tag, and its code read upward and downward."""
    paths = [(i, i, 0, 0) for i in range(len(masses))]
    for length in range(TAG_LENGTH):
        longer = paths[:0]
        for first, last, upward, downward in paths:
            for following in range(last + 1, np.searchsorted(masses, masses[last] + tag_masses.max() + 1)):
                gap, reach = (
                    masses[following] - masses[last],
                    reach_da(masses[following], tolerance) / 2 + 0.003,
                )
                for letter, mass in enumerate(tag_masses):
                    fits = abs(gap - mass) < reach or (
                        letter == LYSINE and abs(gap - mass - GLUTAMINE_DA) < reach
                    )
                    if fits and len(longer) < 20 * MAX_TAGS:
                        longer.append(
                            (
                                first,
                                following,
                                upward * len(tag_masses) + letter,
                                downward + letter * len(tag_masses) ** length,
                            )
                        )
        paths = longer
    return paths[:MAX_TAGS]


@kernel
def shifted_search(
    masses: Floats,
    tolerance: float,
    proteins: Proteins,
    tags: FragmentIndex,
    tag_masses: Floats,
    luck: Floats,
) -> list[tuple[int, float]]:
    """Return proteins with the log likelihood ratio of their best shifted series, less the cost of
    choosing it.
    """
    votes = {(0, 0, 0): (0, 0.0)}
    votes.clear()
    for first, _, upward, downward in _tags(masses, tag_masses, tolerance):
        for direction, code in ((1, upward), (-1, downward)):
            for start in tags.protein[tags.first[code] : tags.first[code + 1]]:
                protein = np.searchsorted(proteins.starts, start, "right") - 1
                if start + TAG_LENGTH <= proteins.starts[protein + 1]:
                    shift = masses[first] - direction * proteins.running[start + TAG_LENGTH * (direction < 0)]
                    key = (protein, direction, round(shift))
                    votes[key] = (votes[key][0] + 1 if key in votes else 1, shift)
    ranked = sorted(
        [(-count, protein, direction, shift) for (protein, direction, _), (count, shift) in votes.items()]
    )
    scores = [(0, 0.0)][:0]
    for _, protein, direction, shift in ranked[:MAX_PROPOSALS]:
        running = proteins.running[proteins.starts[protein] + 1 : proteins.starts[protein + 1]]
        sums = (running + shift) if direction > 0 else (shift - running[::-1])
        ratio, _ = match_series(masses, sums, np.zeros(1), tolerance, luck)
        # The shift was chosen among every pairing of a fragment and a cleavage, to fit that fragment.
        scores.append((protein, ratio - np.log(2 * len(masses) * len(running) / luck.mean())))
    return scores
