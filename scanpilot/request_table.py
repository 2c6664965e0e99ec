"""An answer's requests as record arrays: a kernel fills them, and they leave before any object is built."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NotRequired, TypedDict, cast

import numpy as np
from numpy.typing import NDArray

from scanpilot.request import Companion, Kind, Request
from scanpilot.scan import Analyzer

# Both are part of the wire protocol. A charge of 0 is not known, and then neither is the value after it.
ROW = np.dtype(
    [
        ("id", "<i8"),
        ("template", "<i8"),
        ("isolation_mz", "<f8"),
        ("isolation_width", "<f8"),
        ("max_injection_ms", "<f8"),
        ("charge", "<i8"),
        ("mono_mass", "<f8"),
        ("fourier_charge", "<i8"),
        ("fourier_score", "<f8"),
        ("score", "<f8"),
        ("intensity", "<f8"),
        ("purity", "<f8"),
        ("confidence", "<f8"),
        ("correlation", "<f8"),
        ("peptide", "<i8"),
    ]
)
COMPANION = np.dtype(
    [("id", "<i8"), ("mono_mass", "<f8"), ("charge", "<i8"), ("peptide", "<i8"), ("purity", "<f8")]
)


class Template(TypedDict):
    """The fields of a request that are not in its row. Most requests of an answer share them."""

    kind: Kind
    expires_rt_s: float
    reason: str
    variant: str
    target: str
    activation: str
    energy: float
    polarity: int
    faims_cv: float | None
    stepped_energies: tuple[float, ...]
    reaction_time_ms: float | None
    agc_target: float | None
    analyzer: Analyzer | None
    resolution: float | None
    first_mz: float | None
    trigger: NotRequired[str]


class RequestTable:
    """A row for each request, best first, and one for each companion, the likeliest first."""

    def __init__(self, rows: NDArray[Any], companions: NDArray[Any], templates: list[Template]) -> None:
        self.rows = rows
        self.companions = companions
        self.templates = templates

    def led_by(self, requests: Sequence[Request]) -> "RequestTable":
        """Return a table with these requests first. Each has one window, and no companions."""
        rows, templates = np.zeros(len(requests), ROW), list(self.templates)
        for row, request in zip(rows, requests, strict=True):
            for name in set(ROW.names or ()) - {"template"}:
                row[name] = getattr(request, name) or 0
            row["template"] = len(templates)
            templates.append(
                cast(Template, {name: getattr(request, name) for name in Template.__annotations__})
            )
        return RequestTable(np.concatenate([rows, self.rows]), self.companions, templates)

    @cached_property
    def requests(self) -> list[Request]:
        requests = {}
        for values in self.rows.tolist():
            fields = dict(zip(ROW.names or (), values, strict=True))
            if not fields["charge"]:
                fields["charge"] = fields["mono_mass"] = None
            if not fields["fourier_charge"]:
                fields["fourier_charge"] = fields["fourier_score"] = None
            template = self.templates[fields.pop("template")]
            requests[fields["id"]] = Request(**fields, **template)
        for request_id, *values in self.companions.tolist():
            requests[request_id].companions += (Companion._make(values),)
        return list(requests.values())
