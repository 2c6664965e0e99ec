"""The protein database that a method names, built once in each process."""

import logging
from functools import lru_cache
from pathlib import Path

from scanpilot.analyzers.topdown.database import Database
from scanpilot.formats.fasta import read_fasta

log = logging.getLogger(__name__)


@lru_cache(maxsize=1)
def read_proteins(paths: tuple[str, ...]) -> dict[str, str]:
    """Return the header of each distinct sequence, and log what was skipped."""
    proteins: dict[str, str] = {}
    for path in paths:
        found, skipped = read_fasta(Path(path))
        skipped.update(["duplicate"] * len(found.keys() & proteins.keys()))
        proteins |= {sequence: header for sequence, header in found.items() if sequence not in proteins}
        if skipped:
            log.warning(
                "%s: skipped %s", path, ", ".join(f"{count} ({cause})" for cause, count in skipped.items())
            )
    return proteins


@lru_cache(maxsize=1)
def load_database(paths: tuple[str, ...], cysteine_da: float) -> Database:
    return Database(read_proteins(paths), cysteine_da)
