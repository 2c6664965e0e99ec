"""The protein database that a method names, built once in each process."""

from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import psutil

from scanpilot.analyzers.protein import Protein, distinct_chains
from scanpilot.analyzers.search.peptides.index import PeptideIndex
from scanpilot.analyzers.topdown.database import Database
from scanpilot.errors import InputError, MethodError
from scanpilot.formats.proteins.fasta import read_fasta
from scanpilot.formats.proteins.unimod import alphabet_of
from scanpilot.method import SearchSettings

# A container's limit, in cgroups 2 and 1. psutil sees only the host's memory.
CGROUP_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))
# Reading a FASTA file and marking its cleavage sites take this many times its size.
BYTES_PER_FASTA_BYTE = 10


def _changed_ns(paths: tuple[str, ...]) -> tuple[int, ...]:
    """Return what makes a cache notice that a file has been edited."""
    return tuple(path.stat().st_mtime_ns for path in map(Path, paths) if path.is_file())


@lru_cache(maxsize=1)
def _cached_proteins(paths: tuple[str, ...], _changed_ns: tuple[int, ...]) -> list[Protein]:
    return read_fasta(*map(Path, paths))


def read_proteins(paths: tuple[str, ...]) -> list[Protein]:
    return _cached_proteins(paths, _changed_ns(paths))


@lru_cache(maxsize=1)
def _cached_database(paths: tuple[str, ...], cysteine_da: float, _changed_ns: tuple[int, ...]) -> Database:
    return Database(distinct_chains(read_proteins(paths)), cysteine_da)


def load_database(paths: tuple[str, ...], cysteine_da: float) -> Database:
    return _cached_database(paths, cysteine_da, _changed_ns(paths))


def free_bytes() -> int:
    """Return how much more memory this process can take without swapping or being killed."""
    free = psutil.virtual_memory().available
    for path in CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            free = min(free, int(path.read_text()) - psutil.Process().memory_info().rss)
    return int(free)


def _refuse_huge_files(paths: tuple[str, ...], max_bytes: float) -> None:
    size = sum(path.stat().st_size for path in map(Path, paths) if path.is_file())
    if size * BYTES_PER_FASTA_BYTE > max_bytes:
        raise InputError(
            f"the database is too large: {size / 1e9:.3g} GB of sequences cannot be indexed in the "
            f"{max_bytes / 1e9:.3g} GB of memory that can be had. Use the sample's organisms alone"
        )


def build_index(settings: SearchSettings, copies: int = 1) -> PeptideIndex:
    """Return the peptides of a search's databases, unless that many copies would not fit in memory."""
    if not settings.fasta:
        raise MethodError("a search needs proteins: pass --fasta, or set fasta under [search]")
    alphabet = alphabet_of(settings)
    max_bytes = 1e9 * settings.max_index_gb if settings.max_index_gb else free_bytes() / copies
    _refuse_huge_files(settings.fasta, max_bytes)
    return PeptideIndex(read_fasta(*map(Path, settings.fasta)), alphabet, settings, max_bytes)


@lru_cache(maxsize=1)
def _cached_index(settings: SearchSettings, _changed_ns: tuple[int, ...]) -> PeptideIndex:
    return build_index(settings)


def load_index(settings: SearchSettings) -> PeptideIndex:
    """Return the index that was built last, if its settings and files are still the same."""
    return _cached_index(settings, _changed_ns(settings.fasta))
