"""The words by which files name analyzers and kinds of activation."""

from collections.abc import Iterable

from scanpilot.scan import Analyzer

ANALYZERS: dict[str, Analyzer] = {
    "orbitrap": "orbitrap",
    "fourier transform ion": "fticr",
    "ft-icr": "fticr",
    "fticr": "fticr",
    "time-of-flight": "tof",
    "tof": "tof",
    "ion trap": "ion_trap",
    "iontrap": "ion_trap",
    "itms": "ion_trap",
}
ACTIVATIONS = {
    "ETD": ("electron transfer", "electron-transfer", "etd", "ethcd", "etcid"),
    "ECD": ("electron capture", "ecd"),
    "UVPD": ("photodissociation", "uvpd"),
    "HCD": ("beam-type", "high-energy collision", "higher energy", "hcd"),
    "CID": ("collision-induced", "cid"),
}


def analyzer_named(text: str) -> Analyzer | None:
    return next((analyzer for words, analyzer in ANALYZERS.items() if words in text.lower()), None)


def scan_analyzer(filter_string: str, configured: Analyzer | None) -> Analyzer | None:
    """Converters often give a hybrid instrument one configuration; Thermo's filter string knows better."""
    if filter_string.startswith("FTMS"):
        return "fticr" if configured == "fticr" else "orbitrap"
    return "ion_trap" if filter_string.startswith("ITMS") else configured


def is_zoom(filter_string: str) -> bool:
    return " Z ms" in filter_string


def activation_named(terms: Iterable[str]) -> str | None:
    """Return the short name of an activation. ETD with supplemental collisions is EThcD or ETciD."""
    text = " ".join(terms).lower()
    kinds = [kind for kind, spellings in ACTIVATIONS.items() if any(words in text for words in spellings)]
    if "ETD" in kinds and (len(kinds) > 1 or "+sa" in text):
        return "EThcD" if "HCD" in kinds else "ETciD"
    return kinds[0] if kinds else None
