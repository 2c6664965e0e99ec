"""The peptides that the instrument's own scans identified, and why scanpilot would have missed some."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from scanpilot.journal.columns import NO_ROW, Run
from scanpilot.report.accounts.identified import Identification
from scanpilot.scan import Floats

# A peptide counts as covered if a scanpilot window gives it at least this identification probability.
COVERED_PROBABILITY = 0.05
# The values of `why` in missed.tsv, which programs read, and how the report words them.
RANKED_TOO_LOW = "its window ranked below the instrument's number of scans"
TOO_WEAK = "it was selected when too weak or impure"
NOT_COVERED = "no window of ours held it well"
NOT_DETECTED = "we found no envelope of it"
WHY_IN_WORDS = {
    RANKED_TOO_LOW: "its window ranked below the instrument's number of scans in that cycle",
    TOO_WEAK: "scanpilot selected it, but when it was too weak or impure",
    NOT_COVERED: "it was detected, but scanpilot never selected it",
    NOT_DETECTED: "no envelope of it was detected",
}
COVERED = "A scanpilot window covers it"

ByPeptide = dict[str, list[Identification]]


class Missed(NamedTuple):
    """One row of missed.tsv."""

    peptide: str
    proteins: str
    mono_mass: float
    charge: int
    rt_s: float
    why: str
    co_isolated: bool

    @property
    def why_in_words(self) -> str:
        return WHY_IN_WORDS[self.why]


class Fate(NamedTuple):
    """How many identified peptides are covered, or missed for one reason."""

    words: str
    selected: int  # by the instrument
    co_isolated: int


class Coverage(NamedTuple):
    """What scanpilot's windows did for the distinct peptides of the survey scans, by their numbers."""

    peptide_of_feature: dict[int, int]
    selected: set[int]
    in_any_window: Floats  # the best identification probability
    in_compared_windows: Floats

    def why_missed(self, features: list[int]) -> str | None:
        peptides = {self.peptide_of_feature[each] for each in features}

        def is_covered(best: Floats) -> bool:
            return any(each < len(best) and best[each] >= COVERED_PROBABILITY for each in peptides)

        if is_covered(self.in_compared_windows):
            return None
        if is_covered(self.in_any_window):
            return RANKED_TOO_LOW
        if peptides & self.selected:
            return TOO_WEAK
        return NOT_COVERED if peptides else NOT_DETECTED


def identified_by_instrument(identified: list[Identification]) -> ByPeptide:
    by_peptide = defaultdict(list)
    for each in identified:
        if each.is_peptide and not each.was_requested and each.survey != NO_ROW:
            by_peptide[each.name].append(each)
    return dict(by_peptide)


def _was_only_co_isolated(found: list[Identification]) -> bool:
    return all(each.is_co_isolated for each in found)


def missed_of(identified: ByPeptide, coverage: Coverage, run: Run) -> Iterator[Missed]:
    for peptide, found in identified.items():
        if why := coverage.why_missed([each.feature for each in found if each.feature is not None]):
            first = found[0]
            yield Missed(
                peptide=peptide,
                proteins="; ".join(first.proteins),
                mono_mass=round(first.mono_mass, 5),
                charge=first.charge,
                rt_s=float(run.surveys["rt_s"][first.survey]),
                why=why,
                co_isolated=_was_only_co_isolated(found),
            )


def count_by_fate(identified: ByPeptide, missed: list[Missed]) -> list[Fate]:
    why = {each.peptide: each.why for each in missed}
    counts = Counter(
        (why.get(peptide), _was_only_co_isolated(found)) for peptide, found in identified.items()
    )
    fates = {None: COVERED} | {key: f"Missed: {words}" for key, words in WHY_IN_WORDS.items()}
    return [
        Fate(words, selected=counts[key, False], co_isolated=counts[key, True])
        for key, words in fates.items()
        if key is None or key in why.values()
    ]
