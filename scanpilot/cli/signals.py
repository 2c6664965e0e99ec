"""Stopping in good order on Ctrl-C, or when the system asks."""

import signal
import threading
from functools import partial

from scanpilot.workflows.termination import exit_on_signal


def stop_on_signals(stop: threading.Event) -> None:
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: stop.set())


def interrupt_at_once() -> None:
    """Keep asyncio from putting Ctrl-C off until the next await, which compiling delays by a minute."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        # asyncio replaces only the default handler itself.
        signal.signal(signal.SIGINT, partial(signal.default_int_handler))


def tidy_up_on_termination() -> None:
    """Without this, SIGTERM or a closed terminal would leave partial files and no report."""
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        # Under nohup, SIGHUP stays ignored.
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), exit_on_signal)
