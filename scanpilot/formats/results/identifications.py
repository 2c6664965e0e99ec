"""The tables of a peptide search: matches, proteins, and Percolator's input."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scanpilot.analyzers.search.confidence.fdr import Verdict
from scanpilot.analyzers.search.confidence.rescoring import FEATURES, error_probability
from scanpilot.analyzers.search.confidence.results import Results
from scanpilot.analyzers.search.match import Match
from scanpilot.analyzers.search.peptides.index import PeptideIndex
from scanpilot.formats.output import as_cell, open_table, whole_file
from scanpilot.scan import to_mz

DECOY_PREFIX = "DECOY_"


class MatchRow(NamedTuple):
    spectrum_index: int
    scan_number: int | None
    rt_s: float
    rank: int
    peptide: str
    proforma: str
    proteins: str
    q_value: float
    peptide_q_value: float
    score: float
    error_probability: float
    charge: int
    mono_mass: float
    mono_mz: float
    peptide_mass: float
    error_ppm: float
    fragment_error_ppm: float
    fragments: int
    missed_cleavages: int
    purity: float | None
    apex_intensity: float | None
    apex_rt_s: float | None


class ProteinRow(NamedTuple):
    proteins: str
    q_value: float
    score: float
    peptides: int
    unique_peptides: int
    matches: int
    coverage: float
    description: str


def _names(index: PeptideIndex, proteins: tuple[int, ...]) -> str:
    return ";".join(index.proteins[protein].accession for protein in proteins)


def match_row(index: PeptideIndex, match: Match, verdict: Verdict) -> MatchRow:
    ion = match.precursor
    return MatchRow(
        spectrum_index=match.scan_index,
        scan_number=match.scan_number,
        rt_s=round(match.rt_s, 4),
        rank=match.rank + 1,
        peptide=index.alphabet.letters(match.codes),
        proforma=index.alphabet.proforma(match.codes),
        proteins=_names(index, match.proteins),
        q_value=verdict.q_value,
        peptide_q_value=verdict.peptide_q_value,
        score=round(verdict.log_odds, 3),
        error_probability=float(f"{error_probability(np.array(verdict.log_odds)):.3g}"),
        charge=ion.charge,
        mono_mass=round(ion.mono_mass, 5),
        mono_mz=round(float(to_mz(ion.mono_mass, ion.charge, match.polarity)), 5),
        peptide_mass=round(match.mass, 5),
        error_ppm=round(match.error_ppm, 2),
        fragment_error_ppm=round(match.fragment_error_ppm, 2),
        fragments=match.fragments,
        missed_cleavages=index.missed_cleavages(match.peptide),
        purity=round(ion.purity, 4) if ion.confidence else None,
        apex_intensity=float(f"{match.apex.intensity:.6g}") if match.apex else None,
        apex_rt_s=round(match.apex.rt_s, 4) if match.apex else None,
    )


def write_matches(path: Path, index: PeptideIndex, results: Results) -> None:
    with open_table(path, MatchRow._fields) as table:
        table.add(match_row(index, match, verdict) for match, verdict in results.targets())


def _protein_rows(index: PeptideIndex, results: Results, max_q_value: float) -> Iterator[ProteinRow]:
    forms: defaultdict[int, set[bytes]] = defaultdict(set)
    counts: Counter[int] = Counter()
    for match, verdict in results.targets():
        forms[match.peptide].add(match.codes)
        counts[match.peptide] += verdict.q_value <= max_q_value
    for group in results.proteins:
        first = group.proteins[0]
        covered = {
            position
            for peptide in group.peptides
            for codes in forms[peptide]
            for place in index.places(peptide, codes)
            if place.protein == first
            for position in range(place.start, place.start + len(place.letters))
        }
        yield ProteinRow(
            proteins=_names(index, group.proteins),
            q_value=group.q_value,
            score=round(group.log_odds, 3),
            peptides=len(group.peptides),
            unique_peptides=group.unique_peptides,
            matches=sum(counts[peptide] for peptide in group.peptides),
            coverage=round(len(covered) / len(index.proteins[first].sequence), 4),
            description=index.proteins[first].description,
        )


def write_proteins(path: Path, index: PeptideIndex, results: Results, max_q_value: float) -> None:
    with open_table(path, ProteinRow._fields) as table:
        table.add(_protein_rows(index, results, max_q_value))


def _percolator_peptide(index: PeptideIndex, match: Match) -> str:
    parts = ["n", *index.alphabet.letters(match.codes), "c"]
    for at, change in index.alphabet.changes(match.codes):
        parts[at] += f"[{change.mass_da:.4f}]"
    place = next(
        each for each in index.places(match.peptide, match.codes) if each.protein == match.proteins[0]
    )
    return f"{place.before}.{''.join(part for part in parts if part not in ('n', 'c'))}.{place.after}"


def write_percolator_input(path: Path, run_name: str, index: PeptideIndex, results: Results) -> None:
    """Percolator keeps one match for each ScanNr and ExpMass, so a chimeric scan's matches all stay."""
    prefix = "_".join(run_name.split())
    header = (
        "SpecId",
        "Label",
        "ScanNr",
        "ExpMass",
        "CalcMass",
        *FEATURES[1:],
        "Charge",
        "Peptide",
        "Proteins",
    )
    with whole_file(path) as file:
        file.write("\t".join(header) + "\n")
        for match, features in zip(results.matches, results.features.tolist(), strict=True):
            mark = DECOY_PREFIX if match.is_decoy else ""
            number = match.scan_index + 1 if match.scan_number is None else match.scan_number
            cells = (
                as_cell(f"{prefix}_{number}_{match.precursor.charge}_{match.rank + 1}"),
                "-1" if match.is_decoy else "1",
                str(number),
                f"{match.precursor.mono_mass:.5f}",
                f"{match.mass:.5f}",
                *(f"{value:.5g}" for value in features[1:]),
                str(match.precursor.charge),
                _percolator_peptide(index, match),
                *(as_cell(mark + index.proteins[protein].accession) for protein in match.proteins),
            )
            file.write("\t".join(cells) + "\n")
