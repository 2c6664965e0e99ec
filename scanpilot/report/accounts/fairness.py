"""Why a model's expected identifications may say nothing of a gain."""

from collections.abc import Iterator
from statistics import mean
from typing import Any

from scanpilot.method import Method

# Beyond these factors, a setting changes what a scan identifies in a way that the model does not know.
ENERGY_FACTOR, INJECTION_FACTOR = 1.2, 2.0
# Where the recorded ones are not known, these are what peptide methods use.
USUAL_ENERGIES, USUAL_INJECTION_MS, LEAST_AGC_TARGET = (20.0, 45.0), (5.0, 1000.0), 2000
# A method that follows up more than this share of its scans seeks something else than ordinary peptides.
FOLLOWED_SHARE = 0.1
# The model fits a run if it expects the instrument's real count to within this factor.
FIT_FACTOR = 1.5
LEAST_IDENTIFICATIONS = 30
RECORDED_AS = {
    "activation": ["activation"],
    "energy": ["energy"],
    "injection time": ["max_injection_ms", "longest_injection_ms"],
}


def _differs(value: float, other: float, factor: float) -> bool:
    return not other / factor <= value <= other * factor


def _differences(method: Method, recorded: dict[str, Any]) -> Iterator[str]:
    ours = method.fragmentation
    for name in ("activation", "analyzer"):
        if (value := getattr(ours, name)) and recorded.get(name, value) != value:
            yield f"the method's {name} is {value}, and the run's {recorded[name]}"
    if ours.activation in ("HCD", "CID"):
        energy = mean(ours.stepped_energies or [ours.energy])
        if "energy" in recorded and _differs(energy, recorded["energy"], ENERGY_FACTOR):
            yield f"the method's energy is {energy:g}, and the run's {recorded['energy']:g}"
        elif "energy" not in recorded and not USUAL_ENERGIES[0] <= energy <= USUAL_ENERGIES[1]:
            yield f"the method's energy of {energy:g} is unusual"
    time_ms, limit_ms = ours.max_injection_ms, recorded.get("max_injection_ms")
    if limit_ms and _differs(time_ms, limit_ms, INJECTION_FACTOR):
        yield f"the method's injection time is {time_ms:g} ms, and the run's {limit_ms:g} ms"
    elif time_ms < (longest_ms := recorded.get("longest_injection_ms", 0.0)) / INJECTION_FACTOR:
        yield f"the method's injection time is {time_ms:g} ms, and the run's up to {longest_ms:g} ms"
    elif not (limit_ms or USUAL_INJECTION_MS[0] <= time_ms <= USUAL_INJECTION_MS[1]):
        yield f"the method's injection time of {time_ms:g} ms is unusual"
    if ours.agc_target and ours.agc_target < LEAST_AGC_TARGET:
        yield f"the method's AGC target of {ours.agc_target:g} is unusual"


def unknown_settings(summary: dict[str, Any]) -> list[str]:
    """Return the assumption that stands in for what is not known of the instrument's own scans."""
    stated = summary.get("recorded", {}).keys()
    listed = ", ".join(words for words, keys in RECORDED_AS.items() if stated.isdisjoint(keys))
    return (
        [f"the instrument's scans were like the method's in what is not recorded: {listed}"] if listed else []
    )


def reasons_for_no_gain(method: Method, summary: dict[str, Any], expected: dict[str, Any]) -> list[str]:
    reasons = []
    if differences := list(_differences(method, summary.get("recorded", {}))):
        reasons.append(
            f"The model cannot judge fragmentation that differs from the run's: {'; '.join(differences)}. "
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
    if identified and _differs(theirs, identified, FIT_FACTOR):
        reasons.append(
            f"The model does not fit this run: it expects {theirs:,} peptides of the instrument, which "
            f"really identified {identified:,}."
        )
    return reasons
