"""The errors that scanpilot raises on purpose. Each message names the cause and, if any, the remedy."""

import difflib
import re
from collections.abc import Iterable, Sequence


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


def first_few(names: Sequence[str], most: int = 5) -> str:
    """Return names for a message, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def fault_kind(message: str) -> str:
    """Return a message without its numbers and quoted text, so that repeats of one fault compare equal."""
    return re.sub(r"(?<!\w)'[^']*'|[-+]?\d[\d.,e+-]*", "_", message)


def in_plain_words(error: BaseException) -> str:
    """Say what a parser's or the system's error means to someone who never sees the code."""
    text = str(error)
    if isinstance(error, ScanpilotError):
        return text
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    if isinstance(error, KeyError):
        return f"it lacks {text}"
    if number := re.match(r"(invalid literal for int|could not convert string to float).*?: b?(.*)", text):
        return f"{number[2]} is not a {'whole ' if 'literal' in number[1] else ''}number"
    is_about_code = re.search(r"\w\(\)|to unpack|array element|shape|buffer size|NaN|\bNone\b", text)
    if is_about_code or not text or isinstance(error, (TypeError, AttributeError, LookupError)):
        return "a value is missing, or of the wrong kind or size"
    return text
