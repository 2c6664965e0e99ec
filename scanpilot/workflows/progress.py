"""How a workflow tells how far it has come. The words are the caller's."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Literal

Phase = Literal[
    "reading",
    "analysing",
    "starting",
    "replaying",
    "acquiring",
    "measuring",
    "sweeping",
    "compiling",
    "training",
    "writing",
    "finishing",
]
# Called with the amount done so far, or with nothing for one step more.
Advance = Callable[..., None]
# Takes a phase, the name of what it works on, and the total amount if that is known.
Progress = Callable[[Phase, str, float | None], AbstractContextManager[Advance]]


def no_progress(phase: Phase, subject: str, total: float | None) -> AbstractContextManager[Advance]:
    return nullcontext(lambda *_: None)
