"""The base class of priorities and handlers, and the `Setup` that they and the strategies are built from."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

from scanpilot.method import Method
from scanpilot.selection.fragmentation import Fragmentation
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.selection.state.memory import Memory

if TYPE_CHECKING:
    from scanpilot.selection.plugins import PluginHost
    from scanpilot.selection.priorities.library.snapshot import Snapshot
    from scanpilot.selection.priorities.lists.targets import TargetLists


class Setup(NamedTuple):
    """The settings and state of one run. `warn` writes to the log and the journal."""

    method: Method
    limits: InstrumentLimits
    fragmentation: Fragmentation
    lists: "TargetLists"
    library: "Snapshot"
    plugin: "PluginHost | None"
    memory: Memory
    warn: Callable[[str], None]


class Extension:
    """One is made for each run that wants it. It must be deterministic, so that the journal can be verified.

    All that it remembers belongs in `state`: a dataclass with typed fields, which checkpoints then hold.
    """

    state: Any = None

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @classmethod
    def is_wanted(cls, setup: Setup) -> bool:
        return True

    def unmet_settings(self) -> Iterable[str]:
        """Say what the method asks of it that this instrument cannot do."""
        return ()
