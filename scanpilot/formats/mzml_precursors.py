"""Putting a corrected precursor into the XML of a spectrum."""

import math
from collections.abc import Collection

from lxml import etree

from scanpilot.analyzers.precursor import SAME_WINDOW_MZ
from scanpilot.formats.mzml_repair import Element, child, cv_param
from scanpilot.formats.spectrum_output import Ion

TARGET_MZ, SELECTED_MZ, OLD_SELECTED_MZ = "MS:1000827", "MS:1000744", "MS:1000040"
CHARGE, POSSIBLE_CHARGE, PEAK_INTENSITY, TITLE = "MS:1000041", "MS:1000633", "MS:1000042", "MS:1000796"
RECORDED = {
    SELECTED_MZ: "scanpilot recorded m/z",
    OLD_SELECTED_MZ: "scanpilot recorded m/z",
    CHARGE: "scanpilot recorded charge",
}
MZ_UNIT = {"unitCvRef": "MS", "unitAccession": "MS:1000040", "unitName": "m/z"}
COUNTS_UNIT = {"unitCvRef": "MS", "unitAccession": "MS:1000131", "unitName": "number of detector counts"}
# Without this, Comet takes the window's target in place of a selected ion that lies above it.
THERMO_MONO_MZ = "[Thermo Trailer Extra]Monoisotopic M/Z:"


def _remove(element: Element, accessions: Collection[str]) -> None:
    for param in element.findall("cvParam"):
        if param.get("accession") in accessions:
            element.remove(param)


def _with_unit(param: Element, unit: dict[str, str]) -> Element:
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


def _aim(precursor: Element, center_mz: float) -> None:
    window = child(precursor, "isolationWindow")
    _remove(window, [TARGET_MZ])
    window.insert(0, _with_unit(cv_param(TARGET_MZ, center_mz), MZ_UNIT))


def _select(precursor: Element, ion: Ion) -> None:
    ions = child(precursor, "selectedIonList")
    selected = child(ions, "selectedIon")
    ions[:] = [selected]
    for param in selected.findall("cvParam"):
        if ion.candidate and (name := RECORDED.get(param.get("accession", ""))):
            _set_user_param(selected, name, param.get("value", ""), "string")
    _remove(selected, (SELECTED_MZ, OLD_SELECTED_MZ, CHARGE, POSSIBLE_CHARGE, PEAK_INTENSITY))
    params = [_with_unit(cv_param(SELECTED_MZ, f"{ion.mz:.6f}"), MZ_UNIT)]
    params += [cv_param(CHARGE if ion.charge else POSSIBLE_CHARGE, charge) for charge in ion.charges]
    if candidate := ion.candidate:
        if candidate.intensity:
            params.append(_with_unit(cv_param(PEAK_INTENSITY, f"{candidate.intensity:.6g}"), COUNTS_UNIT))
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
    for precursor in same or [nearest]:
        # The selected ion may be all that tells where the window lay, or only the filter string may.
        has_target = precursor.find(f"isolationWindow/cvParam[@accession='{TARGET_MZ}']") is not None
        if not (same and has_target):
            _aim(precursor, ion.recorded.center_mz or ion.mz)
        _select(precursor, ion)
    own = same or [nearest]
    precursors[:] = own if alone else [*own, *(each for each in precursors if each not in own)]
    scan = child(child(spectrum, "scanList"), "scan")
    _set_user_param(scan, THERMO_MONO_MZ, f"{ion.mz:.6f}", "float")


def mark_as_copy(spectrum: Element, new_id: str) -> None:
    """A title names the original's scan number and charge, so a copy has none."""
    _set_user_param(spectrum, "scanpilot copy of", spectrum.get("id", ""), "string")
    _remove(spectrum, [TITLE])
    spectrum.set("id", new_id)
