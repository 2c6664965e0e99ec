"""Modifications by name, from the copy of Unimod that psims ships. Nothing is downloaded."""

import gzip
import logging
from collections.abc import Sequence
from functools import cache
from importlib import resources

from lxml import etree

from scanpilot.analyzers.search.peptides.alphabet import Alphabet, Modification
from scanpilot.errors import MethodError, suggestion
from scanpilot.method.search import SearchSettings, by_site

log = logging.getLogger(__name__)

# Of a name's neighbours in spelling, only these are listed when none is near.
COMMON_NAMES = ("Carbamidomethyl", "Oxidation", "Acetyl", "Phospho", "Deamidated", "TMT6plex", "TMTpro")
# What labs call a modification, where the nearest of Unimod's names in spelling is another one or none.
UNIMOD_NAMES = {
    **dict.fromkeys(("tmt10", "tmt10plex", "tmt11", "tmt11plex", "tmt6"), "TMT6plex"),
    **dict.fromkeys(("tmt16", "tmt16plex", "tmt18", "tmt18plex", "tmtpro16plex", "tmtpro18plex"), "TMTpro"),
    **dict.fromkeys(("glygly", "digly", "diglycine", "ubiquitin", "ubiquitination"), "GG"),
    **dict.fromkeys(("iaa", "cam", "iodoacetamide"), "Carbamidomethyl"),
    "mmts": "Methylthio",
    "nem": "Nethylmaleimide",
}


@cache
def _entries() -> dict[str, Modification]:
    """Return the entries, without sites, by their names and accessions in lower case."""
    packed = resources.files("psims").joinpath("controlled_vocabulary", "vendor", "unimod_tables.xml.gz")
    entries = {}
    for row in etree.fromstring(gzip.decompress(packed.read_bytes())).iter("{*}modifications_row"):
        name = row.get("ex_code_name") or row.get("code_name", "")
        entry = Modification("", float(row.get("mono_mass", 0)), name, int(row.get("record_id", 0)))
        entries[name.lower()] = entries[f"unimod:{entry.accession}"] = entry
    return entries


@cache
def _named(name: str) -> Modification:
    """Cached, so that it warns once."""
    if name.lower() == "tmt":
        log.warning(
            "Unimod's TMT is the label without heavy atoms, of 224.15 Da. For TMT 6 to 11, of 229.16 Da, "
            "write TMT6plex; for 16 or 18, TMTpro"
        )
    if entry := _entries().get(name.lower()):
        return entry
    if meant := UNIMOD_NAMES.get("".join(filter(str.isalnum, name.lower()))):
        raise MethodError(f"Unimod has no modification '{name}': did you mean '{meant}'?")
    hint = suggestion(name, (entry.name for entry in _entries().values()))
    if not hint.startswith("did you mean"):
        hint = f"give a mass in Da, or a name such as {', '.join(COMMON_NAMES)}"
    raise MethodError(f"Unimod has no modification '{name}': {hint}")


def _modifications(texts: Sequence[str]) -> list[Modification]:
    found = (
        _named(change)._replace(site=site) if isinstance(change, str) else Modification(site, change)
        for site, change in by_site(texts)
    )
    # One given both by name and by mass counts once.
    return list({(change.site, round(change.mass_da, 4)): change for change in found}.values())


def alphabet_of(settings: SearchSettings) -> Alphabet:
    return Alphabet(_modifications(settings.fixed), _modifications(settings.variable))
