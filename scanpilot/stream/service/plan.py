"""What a run is given as it starts."""

from pathlib import Path
from typing import NamedTuple

from scanpilot.analyzers.identifiability import IdentificationModel
from scanpilot.method import Method
from scanpilot.selection.priorities.library.snapshot import NO_LIBRARY, Snapshot
from scanpilot.selection.priorities.lists.targets import TargetLists
from scanpilot.series.queue import Assignment
from scanpilot.stream.annotation.process import AnnotationProcess


class Plan(NamedTuple):
    method: Method
    lists: TargetLists
    identification_model: IdentificationModel
    annotator: AnnotationProcess | None
    slowness: float  # at the warm-up
    assignment: Assignment = Assignment()
    is_of_study: bool = False  # whether its group keeps a library, and has its injections compared
    library: Snapshot = NO_LIBRARY
    library_json: str = ""  # for the journal
    warnings: tuple[str, ...] = ()

    @property
    def feeds_library(self) -> bool:
        """Whether the run is to be added to its group's library, or is a blank."""
        return self.is_of_study and self.assignment.role != "qc"


class Plans:
    """These give every run the same plan. `root` is the folder of all runs, if there is one."""

    def __init__(self, usual: Plan, root: Path | None = None) -> None:
        self.usual = usual
        self.root = root

    @property
    def faults(self) -> list[str]:
        return []

    def for_run(self, name: str) -> Plan:
        return self.usual
