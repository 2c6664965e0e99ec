"""What is concluded about a precursor's charge, and where the shipped models are."""

import json
from importlib import resources
from typing import Any, NamedTuple

from scanpilot.scan import Floats

# A second charge is listed when it is at least this likely.
SECOND_CHARGE_PROBABILITY = 0.15


class ChargeCall(NamedTuple):
    """One charge or two with their probabilities, best first. If there is none, `note` says why."""

    charges: tuple[tuple[int, float], ...] = ()
    note: str = ""


def call_from(charges: tuple[int, ...], probabilities: Floats, note: str = "") -> ChargeCall:
    best, second, *_ = sorted(zip(charges, probabilities.tolist(), strict=True), key=lambda pair: -pair[1])
    _, second_probability = second
    return ChargeCall((best, second) if second_probability >= SECOND_CHARGE_PROBABILITY else (best,), note)


def shipped_model(name: str) -> Any:
    return json.loads(resources.files(__package__).joinpath("models", f"{name}.json").read_text("utf-8"))
