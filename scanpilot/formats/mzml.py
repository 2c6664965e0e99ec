"""mzML, through pyteomics."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import IO, Any

import numpy as np
from psims.controlled_vocabulary import controlled_vocabulary
from pyteomics import mzml
from pyteomics.auxiliary import cvstr, unitfloat

from scanpilot.errors import InputError
from scanpilot.scan import Analyzer, Precursor, Scan

Entry = Mapping[str, Any]

SECONDS = {"minute": 60.0, "second": 1.0, "millisecond": 1e-3, "hour": 3600.0}
UNIT_NAMES = {
    "UO:0000010": "second",
    "UO:0000031": "minute",
    "UO:0000028": "millisecond",
    "UO:0000032": "hour",
}
ANALYZER_WORDS: dict[str, Analyzer] = {
    "orbitrap": "orbitrap",
    "fourier transform ion": "fticr",
    "time-of-flight": "tof",
    "ion trap": "ion_trap",
}
# In order of precedence: with supplemental activation, the electron's part comes first.
ACTIVATIONS = {
    "electron transfer": "ETD",
    "electron-transfer": "ETD",
    "electron capture": "ECD",
    "photodissociation": "UVPD",
    "beam-type": "HCD",
    "high-energy collision": "HCD",
    "collision-induced": "CID",
}


@cache
def _vocabulary() -> Any:
    # psims would otherwise try to download the vocabulary at every open.
    controlled_vocabulary.obo_cache.use_remote = False
    return controlled_vocabulary.load_psims()


class _Reader(mzml.MzML):  # type: ignore[misc]
    """Names terms by accession, so that a missing, outdated or unknown name does no harm."""

    def _param_name(self, attribs: Entry) -> Any:
        accession = attribs.get("accession") or ""
        name = _term_name(accession) or attribs.get("name") or accession
        return cvstr(name, accession or None, attribs.get("unitAccession"))

    def _param_unit_info(self, attribs: Entry) -> str | None:
        return _term_name(attribs.get("unitAccession") or "") or attribs.get("unitName")

    def _param_type(self, attribs: Entry) -> Any:
        return unitfloat


@cache
def _term_name(accession: str) -> str | None:
    term = _vocabulary().terms.get(accession) if accession.startswith("MS:") else None
    return term.name if term else UNIT_NAMES.get(accession)


def _first(entry: Entry, name: str) -> Entry:
    """Return the first item of a list such as scanList/scan, or nothing."""
    items = (entry.get(f"{name}List") or {}).get(name) or [{}]
    return items[0] or {}


def _number(entry: Entry, name: str) -> float | None:
    value = entry.get(name)
    value = value[0] if isinstance(value, list) else value
    return float(value) if isinstance(value, int | float) and np.isfinite(value) else None


def _rt_s(scan: Entry) -> float | None:
    time = _number(scan, "scan start time")
    if time is None:
        return None
    unit = str(getattr(scan["scan start time"], "unit_info", None) or "second").lower().removesuffix("s")
    if unit not in SECONDS:
        raise InputError(f"its start time is in '{unit}', which is not a unit of time")
    return time * SECONDS[unit]


def _precursor(spectrum: Entry) -> Precursor | None:
    precursor = _first(spectrum, "precursor")
    if not precursor:
        return None
    ion, window = _first(precursor, "selectedIon"), precursor.get("isolationWindow") or {}
    target = _number(window, "isolation window target m/z") or None
    below, above = (_number(window, f"isolation window {side} offset") or 0.0 for side in ("lower", "upper"))
    terms = " ".join(precursor.get("activation") or ())
    return Precursor(
        mz=_number(ion, "selected ion m/z") or None,
        charge=abs(int(_number(ion, "charge state") or 0)) or None,
        isolation_mz=target and target + (above - below) / 2,
        isolation_width=below + above or None,
        activation=next((short for words, short in ACTIVATIONS.items() if words in terms), None),
    )


def _analyzers(reader: Any) -> dict[str | None, Analyzer]:
    """Return the last analyzer of each instrument configuration; None stands for the first."""
    found: dict[str | None, Analyzer] = {}
    for configuration in reader.iterfind("instrumentConfigurationList"):
        for entry in configuration.get("instrumentConfiguration", []):
            for component in (entry.get("componentList") or {}).get("analyzer", []):
                for words, analyzer in ANALYZER_WORDS.items():
                    if any(words in term for term in component):
                        found[entry.get("id")] = analyzer
            if entry.get("id") in found:
                found.setdefault(None, found[entry["id"]])
        break
    return found


def _analyzer(scan: Entry, configured: dict[str | None, Analyzer]) -> Analyzer | None:
    stated = configured.get(scan.get("instrumentConfigurationRef"))
    # Converters often give a hybrid instrument one configuration; Thermo's filter string knows better.
    thermo = str(scan.get("filter string", ""))[:4]
    if thermo == "FTMS":
        return "fticr" if stated == "fticr" else "orbitrap"
    return "ion_trap" if thermo == "ITMS" else stated


def _scan(
    spectrum: Entry, index: int, last_rt_s: float, configured: dict[str | None, Analyzer]
) -> Scan | None:
    level = _number(spectrum, "ms level")
    if not level:
        if "m/z array" not in spectrum:
            return None
        level = 2 if "MSn spectrum" in spectrum or _first(spectrum, "precursor") else 1
    mz, intensity = (
        np.asarray(spectrum.get(f"{name} array", ()), np.float64) for name in ("m/z", "intensity")
    )
    if mz.shape != intensity.shape:
        raise InputError(f"it has {mz.size} m/z values but {intensity.size} intensities")
    scan = {**spectrum, **_first(spectrum, "scan")}  # writers disagree on where a scan's terms go
    low, high = (
        _number(_first(scan, "scanWindow"), f"scan window {end} limit") for end in ("lower", "upper")
    )
    number, rt_s = re.search(r"\bscan=(\d{1,15})", str(spectrum.get("id", ""))), _rt_s(scan)
    return Scan(
        index=index,
        rt_s=last_rt_s if rt_s is None else rt_s,
        ms_level=int(level),
        mz=mz,
        intensity=intensity,
        polarity=-1 if "negative scan" in spectrum else 1,
        centroided=True
        if "centroid spectrum" in spectrum
        else False
        if "profile spectrum" in spectrum
        else None,
        analyzer=_analyzer(scan, configured),
        faims_cv=_number(scan, "FAIMS compensation voltage") or None,
        scan_range_mz=(low, high) if low is not None and high else None,
        number=int(number[1]) if number else index + 1,
        zoom="zoom scan" in scan,
        precursor=_precursor(spectrum),
    )


def _open(file: IO[bytes]) -> Any:
    file.seek(0)
    return _Reader(file, use_index=False, read_schema=False, huge_tree=True, cv=_vocabulary())


def read_mzml(file: IO[bytes]) -> Iterator[Scan]:
    """Yield the mass spectra in file order. Others, such as UV spectra, only count toward the index."""
    configured = _analyzers(_open(file))
    rt_s = 0.0
    for index, spectrum in enumerate(_open(file)):
        try:
            scan = _scan(spectrum, index, rt_s, configured)
        except InputError as error:
            raise InputError(f"spectrum {index}: {error}") from None
        if scan:
            rt_s = scan.rt_s
            yield scan
