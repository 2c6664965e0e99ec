"""A request as the text values of a custom scan.

The instrument drops a bad value silently, so each is checked.
"""

import re
from collections.abc import Mapping
from typing import Any

from scanpilot.bridge.thermo_api import Family, Parameter
from scanpilot.errors import MethodError, suggestion
from scanpilot.request import Request

NUMBER = r"-?\d+(?:\.\d+)?"
RANGE = re.compile(
    rf"({NUMBER})\s*-\s*({NUMBER})|string\s*\(\s*({NUMBER})\s*;\s*({NUMBER})\s*\)", re.IGNORECASE
)
# Starting points that --set replaces. A Tribrid's own default would be an ion-trap scan of 3,000 charges.
USUAL: dict[Family, dict[str, str]] = {
    "tribrid": {
        "Analyzer": "Orbitrap",
        "OrbitrapResolution": "15000",
        "AGCTarget": "50000",
        "IsolationMode": "Quadrupole",
        "FirstMass": "120",
        "LastMass": "2000",
    },
    "exploris": {
        "Resolution": "15000",
        "AGC_Target": "100000",
        "AGC_Mode": "1",
        "FirstMass": "120",
        "LastMass": "2000",
    },
}


def _bounds(selection: str) -> tuple[float, float] | None:
    found = RANGE.fullmatch(selection.strip())
    return (float(found[1] or found[3]), float(found[2] or found[4])) if found else None


def _choices(selection: str) -> list[str]:
    return [choice.strip() for choice in selection.split(",")]


def fault_of(name: str, value: str, possible: Mapping[str, Parameter]) -> str:
    """Return why the instrument would not take a value, or nothing."""
    if name not in possible:
        return f"the instrument has no parameter '{name}': {suggestion(name, possible)}"
    selection = possible[name].selection.strip()
    if bounds := _bounds(selection):
        whole_only = "." not in selection and not selection.lower().startswith("string")
        fits = (
            re.fullmatch(r"-?\d+" if whole_only else NUMBER, value) and bounds[0] <= float(value) <= bounds[1]
        )
    else:
        fits = selection.lower() in ("", "string") or value in _choices(selection)
    return "" if fits else f"{name} cannot be {value}: the instrument takes {selection}"


class ScanValues:
    """Writes every value each time, since one left out may be taken over from the scan before."""

    def __init__(
        self, family: Family, possible: Mapping[str, Parameter], settings: Mapping[str, str]
    ) -> None:
        self._family, self._possible = family, possible
        if faults := [
            fault for name, value in settings.items() if (fault := fault_of(name, value, possible))
        ]:
            raise MethodError(f"--set: {'; '.join(faults)}")
        defaults = {name: parameter.default for name, parameter in possible.items() if parameter.default}
        usual = {name: value for name, value in USUAL[family].items() if not fault_of(name, value, possible)}
        self._base = defaults | usual | dict(settings)

    def limits(self) -> dict[str, Any]:
        """Return the instrument's limits, as the wire protocol declares them."""
        tribrid = self._family == "tribrid"
        limits: dict[str, Any] = {}
        for name, keys in (
            ("PrecursorMass" if tribrid else "IsolationRangeLow", ("min_mz", "max_mz")),
            ("IsolationWidth", ("min_isolation_width", "max_isolation_width")),
            ("MaxIT", (None, "max_injection_ms")),
            ("CollisionEnergy" if tribrid else "NCE", (None, "max_energy")),
        ):
            if name in self._possible and (bounds := _bounds(self._possible[name].selection)):
                limits |= {key: bound for key, bound in zip(keys, bounds, strict=True) if key}
        listed = self._possible.get("ActivationType", Parameter("", "")).selection
        if not tribrid:
            return limits | {"activations": ["HCD"]}
        return limits | {"activations": _choices(listed) if "," in listed else ["CID", "HCD", "ETD"]}

    def _number(self, name: str, value: float) -> str:
        selection = self._possible[name].selection if name in self._possible else "."
        return (
            f"{value:.4f}"
            if "." in selection or selection.lower().startswith("string") or not selection
            else str(round(value))
        )

    def of(self, request: Request) -> dict[str, str]:
        """Return a request's values, or raise a ValueError that names the one the instrument would
        not take.
        """
        if request.kind != "ms2" or (self._family == "exploris" and request.activation != "HCD"):
            raise ValueError(f"this bridge cannot place a {request.activation} {request.kind} scan")
        half_mz = request.isolation_width / 2
        if self._family == "tribrid":
            numbers = {
                "PrecursorMass": request.isolation_mz,
                "IsolationWidth": request.isolation_width,
                "CollisionEnergy": request.energy,
            }
            words = {
                "ScanType": "MSn",
                "ActivationType": request.activation,
                "ChargeStates": str(request.charge or 0),
            }
            words["Polarity"] = "Positive" if request.polarity > 0 else "Negative"
            if request.faims_cv:
                numbers["FAIMS CV"], words["FAIMS Voltages"] = request.faims_cv, "On"
            # The charge only scales the energy, so the highest that is listed serves for all above it.
            if "ChargeStates" in self._possible and (
                bounds := _bounds(self._possible["ChargeStates"].selection)
            ):
                words["ChargeStates"] = str(min(request.charge or 0, int(bounds[1])))
        else:
            numbers = {
                "IsolationRangeLow": request.isolation_mz - half_mz,
                "IsolationRangeHigh": request.isolation_mz + half_mz,
                "NCE": request.energy,
            }
            words = {"Polarity": "0" if request.polarity > 0 else "1"}
        values = words | {
            name: self._number(name, value)
            for name, value in (numbers | {"MaxIT": request.max_injection_ms}).items()
        }
        if fault := next(
            filter(None, (fault_of(name, value, self._possible) for name, value in values.items())), ""
        ):
            raise ValueError(fault)
        return self._base | values
