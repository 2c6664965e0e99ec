"""The recorded runs that the search's benchmarks share, and how their peptides are counted."""

from argparse import ArgumentParser
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scanpilot import read_run
from scanpilot.analyzers.precursor.neighbours import Neighbours, Surrounded
from scanpilot.analyzers.search.confidence.fdr import peptide_q_values
from scanpilot.analyzers.search.peptides.index import PeptideIndex
from scanpilot.formats.proteins.database import build_index
from scanpilot.formats.proteins.fasta import read_fasta
from scanpilot.method import Method


class Run(NamedTuple):
    file: str
    organisms: tuple[str, ...]  # the sample's first, then any that are absent from it
    fixed: tuple[str, ...] = ()
    sample: str = ""  # the same for excerpts that may be of one experiment
    activation: str = "auto"

    @property
    def name(self) -> str:
        return Path(self.file).name.split(".")[0]


HUMAN, YEAST = ("human", "shewanella", "yeast"), ("yeast", "shewanella")
TMT = ("C=45.987721", "K=229.162932", "n-term=229.162932")
RUNS = (
    Run("runs/qe_shewanella.mzML.gz", ("shewanella", "human", "yeast")),
    Run("runs/velos_hek293_a.mzML.gz", HUMAN),
    Run("runs/lowinput_human_k13.mzML.gz", HUMAN),
    Run("long/velos_erwinia_tmt6_60min.mzML.gz", ("erwinia", "yeast"), TMT),
    Run("runs/velos_hela.mzML.gz", HUMAN),
    Run("runs/velos_yeast.mzML.gz", YEAST),
    Run("runs/bsa1.mzML.gz", ("bsa_contaminants", "shewanella")),
    # A mouse, for which the human proteome has to stand in.
    Run("runs/fusion_mouse.mzML.gz", HUMAN),
    Run("cid/crux_random475.mgf.gz", YEAST, sample="crux"),
    Run("cid/crux_100.mgf.gz", YEAST, sample="crux"),
)
# Never fitted to. The file does not name its activation.
ETD_RUN = Run("etd/ion_trap_precursors_removed.mgf", YEAST, activation="ETD")


class Loaded(NamedTuple):
    name: str
    sample: str
    method: Method
    index: PeptideIndex
    scans: list[Surrounded]
    proteome: str  # the sample's own, with L for I


def add_data_options(parser: ArgumentParser, runs: Sequence[Run]) -> None:
    """Add the folder of the runs, and a choice among them that `chosen` applies."""
    parser.add_argument("data", type=Path, metavar="DATA")
    names = [run.name for run in runs]
    parser.add_argument(
        "--runs", nargs="+", choices=names, default=names, metavar="NAME", help=" ".join(names)
    )


def chosen(runs: Sequence[Run], names: Sequence[str]) -> list[Run]:
    return [run for run in runs if run.name in names]


def fasta_files(data: Path, run: Run) -> list[str]:
    return [str(data / "fasta" / f"{organism}.fasta.gz") for organism in run.organisms]


def method_for(data: Path, run: Run) -> Method:
    settings = Method().search.overridden(sorted(fasta_files(data, run)), run.fixed)
    return Method(search=settings).changed(search={"activation": run.activation})


def own_proteome(data: Path, run: Run) -> str:
    return "*".join(each.sequence for each in read_fasta(Path(fasta_files(data, run)[0]))).replace("I", "L")


index_for = cache(build_index)


def load(data: Path, run: Run) -> Loaded:
    name, method = run.name, method_for(data, run)
    scans = list(Neighbours(method).through(read_run(data / run.file)))
    return Loaded(name, run.sample or name, method, index_for(method.search), scans, own_proteome(data, run))


def count_peptides(peptides: set[str], proteome: str) -> tuple[int, int]:
    """Return how many are distinct, taking I for L, and how many of those the sample cannot hold."""
    distinct = {peptide.replace("I", "L") for peptide in peptides}
    return len(distinct), sum(peptide not in proteome for peptide in distinct)


def accepted_peptides(run: Loaded, matches: list, log_odds: np.ndarray) -> tuple[int, int]:
    is_decoy = np.array([match.is_decoy for match in matches])
    q = peptide_q_values(np.array([match.key for match in matches]), log_odds, is_decoy)
    accepted = np.flatnonzero((q <= 0.01) & ~is_decoy)
    return count_peptides({run.index.alphabet.letters(matches[at].codes) for at in accepted}, run.proteome)
