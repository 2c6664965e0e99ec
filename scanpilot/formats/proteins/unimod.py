"""Modifications, with their sites and neutral losses, from psims' copy of Unimod. Nothing is downloaded."""

import gzip
import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from importlib import resources
from typing import NamedTuple

from lxml import etree

from scanpilot.analyzers.search.peptides.alphabet import Alphabet, Modification
from scanpilot.errors import MethodError, suggestion
from scanpilot.method.search import (
    C_TERM,
    N_TERM,
    PROTEIN_C_TERM,
    PROTEIN_N_TERM,
    SearchSettings,
    Site,
    by_site,
)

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
# By the keys of Unimod's table of positions.
POSITIONS = {"3": N_TERM, "4": C_TERM, "5": PROTEIN_N_TERM, "6": PROTEIN_C_TERM}
# A mass is taken for an entry's within this. Phospho and Sulfo lie 0.0095 Da apart.
SAME_MASS_DA = 0.004
# Nor is a mass alone taken for a cross-link, a kind of ion, or for one amino acid in place of another.
UNLIKELY_NAME = re.compile(r"Xlink:.*|.-type-ion|\w{3}->\w{3}")
CARBAMIDOMETHYL, PYRO_CARBAMIDOMETHYL, OXIDATION = 4, 26, 35
# The share of a modification's fragments that show its neutral loss. It is set, not fitted: the loss from
# oxidised methionine needs a peptide with no mobile proton, which few tryptic ones are.
LOSS_SHARE, RARE_LOSS_SHARE = 0.5, 0.1


class Entry(NamedTuple):
    name: str
    accession: int
    mass_da: float
    losses_da: dict[Site, float]  # each site that it may have, with the first neutral loss there or 0


@cache
def _entries() -> dict[str, Entry]:
    """Return the entries by their names and accessions in lower case."""
    packed = resources.files("psims").joinpath("controlled_vocabulary", "vendor", "unimod_tables.xml.gz")
    tables = etree.fromstring(gzip.decompress(packed.read_bytes()))
    losses_da: dict[str | None, float] = {}
    for row in tables.iter("{*}spec2nl_row"):
        if loss_da := float(row.get("nl_mono_mass", 0)):
            losses_da.setdefault(row.get("spec_key"), loss_da)
    sites: defaultdict[str | None, dict[Site, float]] = defaultdict(dict)
    for row in tables.iter("{*}specificity_row"):
        place, terminus = row.get("one_letter", ""), POSITIONS.get(row.get("position_key", ""), "")
        site = Site(terminus, place) if len(place) == 1 else Site(terminus or place.lower())
        sites[row.get("mod_key")][site] = losses_da.get(row.get("record_id"), 0.0)
    entries = {}
    for row in tables.iter("{*}modifications_row"):
        name, key = row.get("ex_code_name") or row.get("code_name", ""), row.get("record_id", "0")
        entry = Entry(name, int(key), float(row.get("mono_mass", 0)), sites[key])
        entries[name.lower()] = entries[f"unimod:{key}"] = entry
    return entries


@cache
def _warn_once(message: str) -> None:
    log.warning(message)


def _named(name: str) -> Entry:
    if name.lower() == "tmt":
        _warn_once(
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


def _includes(wide: Site, narrow: Site) -> bool:
    return narrow.terminus.endswith(wide.terminus) and wide.residue in ("", narrow.residue)


def _overlap(wanted: Site, allowed: Site) -> Site | None:
    """Return where both hold. A residue's modification is none of a terminus, nor the other way round."""
    both = Site(max(wanted.terminus, allowed.terminus, key=len), wanted.residue or allowed.residue)
    is_related = (wanted.terminus and allowed.terminus) or (wanted.residue and allowed.residue)
    return both if is_related and _includes(wanted, both) and _includes(allowed, both) else None


def _allowed_sites(entry: Entry, wanted: Site) -> list[Site]:
    """Return as much of a site as Unimod allows. One that it does not know at all is the user's to choose."""
    sites = {site for allowed in entry.losses_da if (site := _overlap(wanted, allowed))}
    if not sites:
        known = ", ".join(sorted(map(str, entry.losses_da)))
        _warn_once(f"Unimod has {entry.name} only on {known}. It is searched on {wanted}, as you asked")
        return [wanted]
    return sorted(site for site in sites if not any(_includes(other, site) for other in sites - {site}))


def _modification(entry: Entry, site: Site) -> Modification:
    loss_da = next((da for allowed, da in entry.losses_da.items() if _includes(allowed, site)), 0.0)
    share = RARE_LOSS_SHARE if entry.accession == OXIDATION else LOSS_SHARE
    return Modification(site, entry.mass_da, entry.name, entry.accession, loss_da, share if loss_da else 0.0)


def _of_mass(mass_da: float, site: Site) -> Modification:
    """It keeps its mass as its name, and has the accession and the loss of the entry that fits."""
    fitting = [
        entry
        for entry in _entries().values()
        if abs(entry.mass_da - mass_da) <= SAME_MASS_DA
        and not UNLIKELY_NAME.fullmatch(entry.name)
        and any(_overlap(site, allowed) == site for allowed in entry.losses_da)
    ]
    if not fitting:
        return Modification(site, mass_da)
    # Of entries with one composition, the oldest is the usual one.
    nearest = min(fitting, key=lambda entry: (round(abs(entry.mass_da - mass_da), 5), entry.accession))
    return _modification(nearest, site)._replace(mass_da=mass_da, name="")


def _each_modification(texts: Sequence[str]) -> Iterator[Modification]:
    for wanted, change in by_site(texts):
        if isinstance(change, str):
            entry = _named(change)
            yield from (_modification(entry, site) for site in _allowed_sites(entry, wanted))
        else:
            yield _of_mass(change, wanted)


def _distinct(changes: Sequence[Modification]) -> list[Modification]:
    """One given both by name and by mass counts once."""
    return list({(change.site, round(change.mass_da, 4)): change for change in changes}.values())


def _on_top_of(fixed: Sequence[Modification], change: Modification) -> Modification:
    """A terminus's modification adds to its residue's, and Pyro-carbamidomethyl holds that one's mass too."""
    is_alkylated = any(each.accession == CARBAMIDOMETHYL and each.site.residue == "C" for each in fixed)
    if change.accession == PYRO_CARBAMIDOMETHYL and change.site.terminus and is_alkylated:
        return _modification(_named("Ammonia-loss"), change.site)
    return change


def alphabet_of(settings: SearchSettings) -> Alphabet:
    fixed, variable = [], list(_each_modification(settings.variable))
    for change in _each_modification(settings.fixed):
        if change.site.can_be_fixed:
            fixed.append(change)
        else:
            _warn_once(f"Unimod has {change.name} only on {change.site}, so it is searched as variable")
            variable.append(change)
    return Alphabet(_distinct(fixed), _distinct([_on_top_of(fixed, change) for change in variable]))
