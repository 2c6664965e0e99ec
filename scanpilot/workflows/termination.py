"""Ending the program on a signal in good order."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import NoReturn

Handler = Callable[[int, FrameType | None], object]


def exit_on_signal(number: int, _: FrameType | None) -> NoReturn:
    raise SystemExit(128 + number)


@contextmanager
def putting_off(*handlers: Handler, on_signal: Callable[[], object] = lambda: None) -> Iterator[None]:
    """Keep the first signal for any of these handlers until the block is over. A second is not kept."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    usual = {
        int(number): handler
        for number in signal.valid_signals()
        for handler in handlers
        if is_main_thread and signal.getsignal(number) is handler
    }
    received: list[int] = []

    def keep(number: int, frame: FrameType | None) -> None:
        if received:
            usual[number](number, frame)
        received.append(number)
        on_signal()

    for number in usual:
        signal.signal(number, keep)
    try:
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
        if received:
            usual[received[0]](received[0], None)
