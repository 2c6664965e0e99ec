"""Estimating the size of an index without building it."""

from collections.abc import Sequence

import numpy as np

from scanpilot.analyzers.search.peptides.alphabet import Alphabet
from scanpilot.analyzers.search.peptides.digest import Proteome, Rules, Spans, digest, join_proteins
from scanpilot.analyzers.search.peptides.forms import Peptides, count_forms
from scanpilot.method.search import SearchSettings

SAMPLED_PROTEINS = 100


def _spans(proteome: Proteome, rules: Rules) -> Spans:
    spans = Spans.empty(digest(proteome, rules, Spans.empty(0)))
    digest(proteome, rules, spans)
    return spans


def forms_per_span(
    sequences: Sequence[str], alphabet: Alphabet, settings: SearchSettings
) -> tuple[float, float]:
    """Return how many forms, and how many codes, a span has on average in a sample of the proteins."""
    proteome = join_proteins(sequences[:: max(len(sequences) // SAMPLED_PROTEINS, 1)], settings.enzyme)
    spans = _spans(proteome, Rules.of(settings))
    ends_protein = proteome.ends_protein(spans.start, spans.length)
    peptides = Peptides(spans.start, spans.length, proteome.is_protein_start[spans.start], ends_protein)
    counts = count_forms(proteome.residues, peptides, alphabet.choices()[1], settings.max_variable)
    forms, codes = (count / max(len(spans.start), 1) for count in counts)
    return forms, codes


def distinct_share(sequences: Sequence[str]) -> float:
    """Return the share of spans that are no repeats, which isoforms lower. A plain tryptic digest tells."""
    keys = _spans(join_proteins(sequences, "trypsin"), Rules.of(SearchSettings(missed_cleavages=0))).key
    return len(np.unique(keys)) / max(len(keys), 1)
