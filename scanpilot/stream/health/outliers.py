"""The injections that are outliers just now."""

import logging
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

log = logging.getLogger(__name__)


class QualityVerdict(NamedTuple):
    injection: str
    findings: Sequence[str]
    is_sound: bool = False  # neither a blank is, nor a run that is still open

    @property
    def problem(self) -> str:
        return f"'{self.injection}' is an outlier: {'; '.join(self.findings)}" if self.findings else ""


class Outliers:
    """An outlier stands until a later injection has ended and been judged. Any thread may read this."""

    def __init__(self) -> None:
        self._by_folder: dict[Path, QualityVerdict] = {}
        self._counted: set[Path] = set()

    @property
    def count(self) -> int:
        """Of all so far."""
        return len(self._counted)

    def verdicts(self) -> list[QualityVerdict]:
        return [each for each in list(self._by_folder.values()) if each.findings]

    def note(self, folder: Path, verdict: QualityVerdict) -> None:
        known = self._by_folder.get(folder)
        if len(verdict.findings) > len(known.findings if known else ()):
            self._counted.add(folder)
            log.warning("%s", verdict.problem, extra={"event": "outlier", "run": verdict.injection})
        self._by_folder[folder] = verdict

    def keep_only(self, folders: Collection[Path]) -> None:
        self._by_folder = {folder: each for folder, each in self._by_folder.items() if folder in folders}
