"""From mzML's elements to plain maps of their terms."""

import math
from pathlib import PurePath
from typing import Any, NamedTuple

from scanpilot.formats.mzml.terms import NAMES, UNIT_NAMES
from scanpilot.formats.spectra.terms import instrument_analyzer
from scanpilot.scan import Analyzer

Element = Any
Terms = dict[str, Any]  # each term's value, by its name

TIMES = ("scan start time", "elution time")
# Terms that need more than their value: a unit, or all of their several values.
SPECIAL = frozenset((*TIMES, "possible charge state", "non-standard data array"))
HEAD_ELEMENTS = ("referenceableParamGroup", "sourceFile", "instrumentConfiguration")


class Selection(NamedTuple):
    """A precursor element."""

    terms: Terms  # of itself, its window and its activation, and its "parent id"
    ions: list[Terms]


class Parts(NamedTuple):
    """The terms of a spectrum, by the element that they describe.

    The attributes "id", "length" and "configuration", and an array's "binary" text, stand among the terms.
    """

    terms: Terms  # of itself and its first scan, since writers disagree on which go where
    windows: list[Terms]
    selections: list[Selection]
    arrays: list[Terms]


def number_of(terms: Terms, *names: str) -> float | None:
    """Return the first of these terms that has a number. What follows it after a space is left."""
    for name in names:
        if text := terms.get(name):
            try:
                number = float(text)
            except ValueError:
                number = _leading_number(text)
            if math.isfinite(number):
                return number
    return None


def _leading_number(text: str) -> float:
    try:
        number = text.split()[0].rstrip(",;").replace(",", ".")
        # A charge may have its sign last.
        return float(number[-1] + number[:-1] if number.endswith(("+", "-")) else number)
    except (ValueError, IndexError):
        return math.nan


def has_interpreted_value(element: Element) -> bool:
    """Whether a term's value becomes something else among the terms than its text."""
    name = NAMES.get(element.get("accession")) or element.get("name")
    return name in SPECIAL and name not in TIMES


def _kind_of_analyzer(terms: Terms) -> str:
    """Leave out the settings, such as the TOF path length that OpenMS gives to every analyzer."""
    named = (f"{name} {value or ''}" for name, value in terms.items() if number_of(terms, name) is None)
    return " ".join(words for words in named if not words.startswith("TOF "))


class Document:
    """What the head of a file says, and the spectra in the light of it."""

    def __init__(self) -> None:
        self._groups: dict[str, Terms] = {}
        self._source_endings = ""
        self._analyzers: dict[str | None, Analyzer | None] = {}  # by configuration; None is the default
        self._local_names: dict[object, str] = {}

    def local_name(self, element: Element) -> str:
        tag = element.tag
        if tag not in self._local_names:
            self._local_names[tag] = str(tag).rpartition("}")[2]
        return self._local_names[tag]

    def _add_special(self, terms: Terms, name: str, element: Element) -> None:
        value = element.get("value") or ""
        if name in TIMES:
            terms[name] = value
            terms["time unit"] = UNIT_NAMES.get(element.get("unitAccession")) or element.get("unitName", "")
        elif name == "non-standard data array":
            terms[value] = ""
        elif math.isfinite(charge := _leading_number(value)):
            terms[name] = (*terms.get(name, ()), abs(int(charge)))

    def _add(self, terms: Terms, element: Element) -> None:
        """Add a term, or those of the group that the element refers to."""
        name = NAMES.get(element.get("accession")) or element.get("name")
        if name in SPECIAL:
            self._add_special(terms, name, element)
        elif name:
            terms[name] = element.get("value")
        else:
            terms.update(self._groups.get(element.get("ref"), ()))

    def _terms(self, parent: Element) -> Terms:
        terms: Terms = {}
        for element in parent:
            self._add(terms, element)
        return terms

    def note(self, element: Element) -> None:
        """Take in a part of the head."""
        kind = self.local_name(element)
        if kind == "referenceableParamGroup":
            self._groups[element.get("id")] = self._terms(element)
        elif kind == "sourceFile":
            self._source_endings += " " + PurePath(element.get("name", "")).suffix
        elif kind == "instrumentConfiguration":
            components = sorted(element.iter("{*}analyzer"), key=lambda each: each.get("order", ""))
            analyzers = [_kind_of_analyzer(self._terms(component)) for component in components]
            model = " ".join(f"{name} {value or ''}" for name, value in self._terms(element).items())
            self._analyzers[element.get("id")] = instrument_analyzer(analyzers, model + self._source_endings)

    def note_run(self, spectrum: Element) -> None:
        """Take in the default configuration, from the run that a spectrum stands in."""
        run: Element = next(spectrum.iterancestors("{*}run"), {})
        first = next(filter(None, self._analyzers.values()), None)
        self._analyzers[None] = self._analyzers.get(run.get("defaultInstrumentConfigurationRef"), first)

    def analyzer(self, configuration: str | None) -> Analyzer | None:
        return self._analyzers.get(configuration)

    def parts(self, spectrum: Element) -> Parts:
        """Walk the spectrum once, in document order. An element that opens a part gets the terms after it."""
        parts = Parts({"id": spectrum.get("id"), "length": spectrum.get("defaultArrayLength")}, [], [], [])
        for child in spectrum:
            terms = parts.terms
            for element in child.iter() if len(child) else (child,):
                # Nearly all elements are known terms, so `_add` is spelled out for them.
                name = NAMES.get(element.get("accession"))
                if name and name not in SPECIAL:
                    terms[name] = element.get("value")
                else:
                    terms = self._enter(element, terms, parts)
        return parts

    def _enter(self, element: Element, terms: Terms, parts: Parts) -> Terms:
        """Take in any element but a plain term, and return where the next terms belong."""
        kind = self.local_name(element)
        if kind in ("cvParam", "userParam", "referenceableParamGroupRef"):
            self._add(terms, element)
        elif kind == "binary":
            terms["binary"] = element.text or ""
        elif kind == "binaryDataArray":
            parts.arrays.append(terms := {})
        elif kind == "scanWindow":
            parts.windows.append(terms := {})
        elif kind == "scan":
            terms = {} if "configuration" in parts.terms else parts.terms
            terms["configuration"] = element.get("instrumentConfigurationRef")
        elif kind == "precursor":
            parts.selections.append(Selection(terms := {"parent id": element.get("spectrumRef")}, []))
        elif kind == "selectedIon":
            parts.selections[-1].ions.append(terms := {})
        elif kind == "activation":
            terms = parts.selections[-1].terms
        elif kind == "product":
            terms = {}
        return terms
