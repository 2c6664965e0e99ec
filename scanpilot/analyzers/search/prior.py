"""The search's priors, which hold until a run has matches of its own. training/fit_search.py fits them."""

import json
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from scanpilot.analyzers.search.match import Activation
from scanpilot.analyzers.search.scoring.ions import (
    CONTEXT_STARTS,
    CONTEXTS,
    SERIES,
    Z_PLUS_H,
    B,
    C,
    Fragmentation,
    Y,
    Z,
    electron_transfer_weights,
)
from scanpilot.scan import Floats

SERIES_OF: dict[Activation, tuple[int, ...]] = {
    "HCD": (B, Y),
    "CID": (B, Y),
    "ETD": (C, Z, Z_PLUS_H),
    "EThcD": (C, Z, Z_PLUS_H, B, Y),
}
# After electron transfer, b and y ions have this much lower log odds than in HCD.
SUPPLEMENTAL_LOG_ODDS = -1.0


@dataclass(frozen=True)
class Prior:
    trained_on: str
    fragments: dict[str, Floats]  # for HCD and CID: [seen or height, b or y, context]
    weights: dict[str, dict[str, float]]  # for resolved and ion-trap fragments: by feature
    scales: dict[str, float]  # how much each feature varies
    hydrophobicity: dict[str, float]  # by residue

    def fragmentation(self, activation: Activation) -> Fragmentation:
        tables = np.zeros((2, len(SERIES), CONTEXT_STARTS[-1]))
        tables[:, :C] = self.fragments["CID" if activation == "CID" else "HCD"]
        tables[:, C:] = electron_transfer_weights()
        if activation == "EThcD":
            tables[:, :C, : CONTEXT_STARTS[1]] += SUPPLEMENTAL_LOG_ODDS
        return Fragmentation(np.array(SERIES_OF[activation], np.int64), *tables)

    def to_json(self) -> dict[str, Any]:
        fragments = {
            f"{activation} {series} {quantity}": dict(
                zip(
                    CONTEXTS,
                    (part.round(2).tolist() for part in np.split(row, CONTEXT_STARTS[1:-1])),
                    strict=True,
                )
            )
            for activation, tables in self.fragments.items()
            for quantity, table in zip(("seen", "height"), tables, strict=True)
            for series, row in zip(SERIES[:C], table, strict=True)
        }
        return vars(self) | {"fragments": fragments}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Prior":
        def row(name: str) -> Floats:
            return np.concatenate([stored["fragments"][name][context] for context in CONTEXTS])

        fragments = {
            activation: np.array(
                [
                    [row(f"{activation} {series} {quantity}") for series in SERIES[:C]]
                    for quantity in ("seen", "height")
                ]
            )
            for activation in ("HCD", "CID")
        }
        return cls(
            stored["trained_on"], fragments, stored["weights"], stored["scales"], stored["hydrophobicity"]
        )


@cache
def shipped_prior() -> Prior:
    return Prior.from_json(json.loads(resources.files(__package__).joinpath("prior.json").read_text("utf-8")))
