"""The settings of the running service."""

from scanpilot.method.section import Positive, Section


class ServiceSettings(Section):
    """Keeping up with the instrument."""

    budget_ms: Positive = 10.0
    """Time allowed from receiving a survey scan to answering it, in milliseconds."""
    expiry_s: Positive = 5.0
    """A request must start within this long of its survey scan, in seconds."""
    shadow: bool = False
    """Whether to only listen: choices are recorded beside the instrument's own, and none is requested."""
    busy_poll: bool = False
    """Whether to keep one core awake during a run. It answers about a quarter sooner."""
