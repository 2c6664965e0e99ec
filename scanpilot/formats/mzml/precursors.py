"""Putting a corrected precursor into the XML of a spectrum."""

import math
from collections.abc import Collection

from lxml import etree

from scanpilot.analyzers.precursor.correction import SAME_WINDOW_MZ
from scanpilot.formats.mzml.repair import Element, child, cv_param
from scanpilot.formats.spectra.writer import Ion

TARGET_MZ, SELECTED_MZ, OLD_SELECTED_MZ = "MS:1000827", "MS:1000744", "MS:1000040"
CHARGE, POSSIBLE_CHARGE, PEAK_INTENSITY = "MS:1000041", "MS:1000633", "MS:1000042"
# A spectrum's title, and the three terms for its scan number.
NUMBERING_TERMS = ("MS:1000796", "MS:1000797", "MS:1001115", "MS:1003057")
WINDOW_TERMS = (TARGET_MZ, "MS:1000828", "MS:1000829")  # and its lower and upper offsets
RECORDED = {
    SELECTED_MZ: "scanpilot recorded m/z",
    OLD_SELECTED_MZ: "scanpilot recorded m/z",
    CHARGE: "scanpilot recorded charge",
}
MZ_UNIT = {"unitCvRef": "MS", "unitAccession": "MS:1000040", "unitName": "m/z"}
COUNTS_UNIT = {"unitCvRef": "MS", "unitAccession": "MS:1000131", "unitName": "number of detector counts"}
# Without this, Comet takes the window's target in place of a selected ion that lies above it.
THERMO_MONO_MZ = "[Thermo Trailer Extra]Monoisotopic M/Z:"


def remove_terms(element: Element, accessions: Collection[str]) -> None:
    for param in element.findall("cvParam"):
        if param.get("accession") in accessions:
            element.remove(param)


def with_unit(param: Element, unit: dict[str, str]) -> Element:
    param.attrib.update(list(unit.items()))
    return param


def _set_user_param(element: Element, name: str, value: str, kind: str) -> None:
    for earlier in element.findall("userParam"):
        if earlier.get("name") == name:
            element.remove(earlier)
    etree.SubElement(element, "userParam", name=name, value=value, type=f"xsd:{kind}")


def _distance_mz(precursor: Element, ion: Ion) -> float:
    """Return how far a precursor element lies from the one that an ion was recorded as."""
    distances = [math.inf]
    for param in precursor.iter("cvParam"):
        if param.get("accession") in (TARGET_MZ, SELECTED_MZ, OLD_SELECTED_MZ):
            try:
                stated_mz = float(param.get("value", ""))
            except ValueError:
                continue
            distances += [abs(stated_mz - mz) for mz in (ion.recorded.mz, ion.recorded.isolation_mz) if mz]
    return min(distances)


def _stated_mz(window: Element, accession: str) -> float:
    param = window.find(f"cvParam[@accession='{accession}']")
    try:
        return math.nan if param is None else float(param.get("value", ""))
    except ValueError:
        return math.nan


def _state_window(precursor: Element, ion: Ion) -> None:
    """Write the window as it was understood, unless the file says so already.

    Its offsets may be signed or be limits, and a selected ion or a filter string may be all that placed it.
    """
    window = child(precursor, "isolationWindow")
    center_mz, width_mz = ion.recorded.center_mz or ion.mz, ion.recorded.isolation_width
    target_mz, below_mz, above_mz = (_stated_mz(window, each) for each in WINDOW_TERMS)
    values = [center_mz]
    misses_mz = [target_mz - center_mz]
    if width_mz:
        values += [width_mz / 2, width_mz / 2]
        misses_mz = [target_mz + (above_mz - below_mz) / 2 - center_mz, below_mz + above_mz - width_mz]
    if not all(abs(miss_mz) <= SAME_WINDOW_MZ for miss_mz in misses_mz):
        terms = dict(zip(WINDOW_TERMS, values, strict=False))
        remove_terms(window, terms)
        window[:0] = [with_unit(cv_param(term, round(mz, 6)), MZ_UNIT) for term, mz in terms.items()]


def _select(precursor: Element, ion: Ion) -> None:
    ions = child(precursor, "selectedIonList")
    selected = child(ions, "selectedIon")
    ions[:] = [selected]
    for param in selected.findall("cvParam"):
        if ion.candidate and (name := RECORDED.get(param.get("accession", ""))):
            _set_user_param(selected, name, param.get("value", ""), "string")
    remove_terms(selected, (SELECTED_MZ, OLD_SELECTED_MZ, CHARGE, POSSIBLE_CHARGE, PEAK_INTENSITY))
    params = [with_unit(cv_param(SELECTED_MZ, f"{ion.mz:.6f}"), MZ_UNIT)]
    params += [cv_param(CHARGE if ion.charge else POSSIBLE_CHARGE, charge) for charge in ion.charges]
    if candidate := ion.candidate:
        if candidate.intensity:
            params.append(with_unit(cv_param(PEAK_INTENSITY, f"{candidate.intensity:.6g}"), COUNTS_UNIT))
        _set_user_param(selected, "scanpilot probability", f"{candidate.probability:.4f}", "double")
        _set_user_param(selected, "scanpilot purity", f"{candidate.purity:.4f}", "double")
    selected[:0] = params


def correct_precursor(spectrum: Element, ion: Ion, alone: bool) -> None:
    """Make an ion the first precursor of a spectrum. Unless it is to be `alone`, other windows follow it."""
    if not (ion.candidate or alone):
        return
    precursors = child(spectrum, "precursorList")
    child(precursors, "precursor")
    nearest = min(precursors, key=lambda precursor: _distance_mz(precursor, ion))
    # A window may be listed once for each kind of activation.
    same = [each for each in precursors if _distance_mz(each, ion) <= SAME_WINDOW_MZ]
    own = same or [nearest]
    for precursor in own:
        _state_window(precursor, ion)
        _select(precursor, ion)
    precursors[:] = own if alone else [*own, *(each for each in precursors if each not in own)]
    scan = child(child(spectrum, "scanList"), "scan")
    _set_user_param(scan, THERMO_MONO_MZ, f"{ion.mz:.6f}", "float")


def mark_as_copy(spectrum: Element, new_id: str) -> None:
    """A copy has none of the terms that name the original's scan number."""
    _set_user_param(spectrum, "scanpilot copy of", spectrum.get("id", ""), "string")
    for element in (spectrum, *spectrum.iter("scan")):
        remove_terms(element, NUMBERING_TERMS)
    spectrum.set("id", new_id)
