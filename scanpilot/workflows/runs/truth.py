"""Judging a simulated run: its spectra are searched as a real run's are, and held to the truth."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from scanpilot.analyzers.protein import as_proteins
from scanpilot.analyzers.search.match import Match
from scanpilot.analyzers.search.peptides.index import PeptideIndex
from scanpilot.analyzers.search.whole_run import accepted, search_scans
from scanpilot.formats.proteins.database import free_bytes
from scanpilot.formats.proteins.unimod import alphabet_of
from scanpilot.method import Method
from scanpilot.scan import Precursor, Scan
from scanpilot.simulator.quantification import quantify
from scanpilot.simulator.rehearsal import figures_of_forms
from scanpilot.simulator.samples import chemistry
from scanpilot.simulator.samples.forms import VARIABLE
from scanpilot.simulator.samples.sample import Sample
from scanpilot.simulator.scoring import Judgement, judge, molecules_named, score
from scanpilot.simulator.virtual.instrument import VirtualInstrument

# A smaller database is padded to this many residues with random proteins. It is the size of yeast's.
LEAST_RESIDUES = 3_000_000


class Truth(NamedTuple):
    judgements: list[Judgement]
    summary: dict[str, Any]


def database_of(sample: Sample) -> dict[str, str]:
    """Return the header of each sequence that a sample is searched against."""
    missing = LEAST_RESIDUES - sum(map(len, sample.proteins))
    padding = chemistry.random_proteome(missing, np.random.default_rng([0, 3])) if missing > 0 else []
    absent = {sequence: f"absent_{at}" for at, sequence in enumerate(padding)}
    return {sequence: f"protein_{at}" for at, sequence in enumerate(sample.proteins)} | absent


def _judging_method(sample: Sample) -> Method:
    """Whatever method directed a run, it is searched with the defaults and the sample's label and forms."""
    return Method(
        search=Method().search.overridden(
            fixed=sample.label.sites if sample.label else (), variable=VARIABLE.get(sample.kind, ())
        )
    )


@lru_cache(maxsize=1)
def _index_of(sample: Sample) -> PeptideIndex:
    settings = _judging_method(sample).search
    return PeptideIndex(as_proteins(database_of(sample)), alphabet_of(settings), settings, free_bytes())


def prepare_search(sample: Sample) -> None:
    """Build a digest's index and compile the search, which can be done while the service starts."""
    if not sample.intact:
        mz = np.arange(200.0, 1200.0, 9.0)
        accepted_matches(sample, [Scan(0, 0.0, 2, mz, mz, precursor=Precursor(622.0, 2))])


def accepted_matches(sample: Sample, scans: Iterable[Scan]) -> list[tuple[Match, str]]:
    """Search a sample's scans, and return each match with its letters."""
    method, index = _judging_method(sample), _index_of(sample.original or sample)
    results = search_scans(scans, index, method)
    return [
        (match, index.alphabet.letters(match.codes))
        for match, _ in accepted(results, method.search.max_q_value)
    ]


def truth_of(
    instrument: VirtualInstrument,
    called_charges: Mapping[int | None, Sequence[int]] | None = None,
    scans: Iterable[Scan] | None = None,
) -> Truth:
    """Judge all that an instrument has acquired.

    `called_charges` are the live analyzers', by request. Pass its `scans` to watch them being searched.
    """
    sample, called_charges = instrument.sample, called_charges or {}
    found: defaultdict[int, list[str]] = defaultdict(list)
    if not sample.intact:
        for match, letters in accepted_matches(sample, scans or instrument.scans):
            found[match.scan_index].append(letters)
    judgements = [
        judge(
            sample,
            isolation,
            called_charges.get(isolation.request.id, ()),
            None if sample.intact else found[isolation.scan_index],
        )
        for isolation in instrument.isolations
    ]
    summary = score(sample, judgements) | {"survey_period_s": instrument.timing.survey_period_s}
    if sample.kind:
        summary["forms"] = figures_of_forms(sample, instrument.isolations)
    if sample.label:
        identified = {
            isolation.scan_index: list(
                molecules_named(sample, isolation, found[isolation.scan_index]).values()
            )
            for isolation in instrument.isolations
        }
        summary |= quantify(sample, sample.label, instrument.reporter_scans, identified)
    return Truth(judgements, summary)
