"""Ending the program on a signal in the same good order as on Ctrl-C."""

from types import FrameType
from typing import NoReturn


def exit_on_signal(number: int, _: FrameType | None) -> NoReturn:
    raise SystemExit(128 + number)
