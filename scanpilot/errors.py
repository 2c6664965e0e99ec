"""The errors that scanpilot raises on purpose. Each message names the cause and, if any, the remedy."""

import difflib
from collections.abc import Iterable


class ScanpilotError(Exception):
    """The root of every deliberate error."""


class InputError(ScanpilotError, ValueError):
    """A file or an array cannot be used."""


class MethodError(ScanpilotError, ValueError):
    """A setting is wrong."""


class OutputError(ScanpilotError):
    """Results cannot be written where they were asked for."""


class ProtocolError(ScanpilotError):
    """A message breaks the wire protocol."""


class LinkError(ScanpilotError):
    """A socket cannot be opened, or the other side is gone."""


class SilenceError(LinkError):
    """The service does not reply."""


def suggestion(wrong: str, choices: Iterable[str]) -> str:
    """Return a phrase that offers the nearest right word, or all of them if none is near."""
    choices = list(choices)
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(wrong.lower(), by_lower, n=1, cutoff=0.5)
    return f"did you mean '{by_lower[nearest[0]]}'?" if nearest else f"choose from {', '.join(choices)}"
