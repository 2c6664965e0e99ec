"""Why a model's expected identifications may say nothing of a gain."""

from collections.abc import Iterator
from typing import Any

from scanpilot.method import Method

# Beyond these factors, a setting changes what a scan identifies in a way that the model does not know.
ENERGY_FACTOR, INJECTION_FACTOR = 1.2, 2.0
# Where the recorded ones are not known, these are what peptide methods use.
USUAL_ENERGIES, LEAST_INJECTION_MS = (20.0, 45.0), 5.0
# A method that follows up more than this share of its scans seeks something else than ordinary peptides.
FOLLOWED_SHARE = 0.1
# The model fits a run if it expects the instrument's real count to within this factor.
FIT_FACTOR = 1.5
LEAST_IDENTIFICATIONS = 30


def _differs(value: float, other: float, factor: float) -> bool:
    return not other / factor <= value <= other * factor


def _differences(method: Method, recorded: dict[str, Any]) -> Iterator[str]:
    ours = method.fragmentation
    for name in ("activation", "analyzer"):
        if (value := getattr(ours, name)) and recorded.get(name, value) != value:
            yield f"the method's {name} is {value}, and the run's {recorded[name]}"
    if ours.activation in ("HCD", "CID") and not ours.stepped_energies:
        if "energy" in recorded and _differs(ours.energy, recorded["energy"], ENERGY_FACTOR):
            yield f"the method's energy is {ours.energy:g}, and the run's {recorded['energy']:g}"
        elif "energy" not in recorded and not USUAL_ENERGIES[0] <= ours.energy <= USUAL_ENERGIES[1]:
            yield f"the method's energy of {ours.energy:g} is unusual"
    time_ms, limit_ms = ours.max_injection_ms, recorded.get("max_injection_ms")
    if limit_ms and _differs(time_ms, limit_ms, INJECTION_FACTOR):
        yield f"the method's injection time is {time_ms:g} ms, and the run's {limit_ms:g} ms"
    elif (
        not limit_ms
        and time_ms < recorded.get("longest_injection_ms", 2 * LEAST_INJECTION_MS) / INJECTION_FACTOR
    ):
        yield f"the method's injection time of {time_ms:g} ms is shorter than the run's"


def reasons_for_no_gain(method: Method, summary: dict[str, Any], expected: dict[str, Any]) -> list[str]:
    reasons = []
    if differences := list(_differences(method, summary.get("recorded", {}))):
        reasons.append(
            f"The model cannot judge other fragmentation: {'; '.join(differences)}. "
            "`scanpilot method --from RUN` writes a method like the run's."
        )
    if summary.get("follow_ups", {}).get("instrument", 0) > FOLLOWED_SHARE * expected["slots"]:
        reasons.append(
            "The instrument followed up many of its scans, as for glycopeptides, and the model knows only "
            "ordinary peptides."
        )
    theirs, identified = expected["instrument"], expected.get("instrument_identified")
    if min(theirs, theirs if identified is None else identified) < LEAST_IDENTIFICATIONS:
        reasons.append("Too few identifications: a ratio to them would be mostly noise.")
    elif identified is not None and _differs(theirs, identified, FIT_FACTOR):
        reasons.append(
            f"The model does not fit this run: it expects {theirs:,} peptides of the instrument, which "
            f"really identified {identified:,}."
        )
    return reasons
