"""What the columns of an inclusion or exclusion list mean, by the headings of the tools that write them."""

import re
from typing import NamedTuple

# Headings in lower case, without their unit or punctuation. Of several, a row's first filled one wins.
HEADINGS = {
    "mz": "mz massmz precursormz precursor monomz monoisotopicmz targetmz precmz precursorion fgprecmz "
    "fgprecmzcalibrated rowmz calculatedmz calibratedobservedmz observedmz",
    "mass": "mass monomass neutralmass monoisotopicmass precursorneutralmass m fgmass calculatedpeptidemass "
    "calcmass theoreticalmass calibratedobservedmass observedmass",
    "charge": "z charge csz cs chargestate precursorcharge precursorz precursorchargez chargez "
    "precursorchargestate preccharge fgcharge rowcharge identificationcharge",
    "polarity": "polarity ionmode",
    "adduct": "precursoradduct adduct",
    "start": "tstart start starttime rtstart startrt rtmin minrt minstarttime firstrtime rtrangemin "
    "egstartrt retentiontimestart startretentiontime",
    "end": "tstop tend end stop endtime stoptime rtend rtstop endrt rtmax maxrt maxendtime lastrtime "
    "rtrangemax egendrt retentiontimeend endretentiontime",
    "time": "rt rttime explicitretentiontime retentiontime peptideretentiontime bestretentiontime "
    "averagemeasuredretentiontime predictedretentiontime time apexrt rtapex apexretentiontime rettime "
    "retention bestrtime rowretentiontime egapexrt egmeanapexrt egrtempirical egrtpredicted",
    "window": "window rtwindow explicitretentiontimewindow retentiontimewindow timewindow rtrange "
    "deltarettime deltaretentiontime deltart",
    "half_window": "rttolerance retentiontimetolerance",
    "priority": "priority",
    "label": "label name compound peptidemodifiedsequence modifiedsequence peptide peptidesequence "
    "sequence moleculename molecule comment compoundname modifiedpeptide egmodifiedsequence "
    "egmodifiedpeptide egprecursorid pepstrippedsequence strippedpeptide externalid description",
    "enabled": "on enabled",
    "role": "prectype",
    "fragment_mz": "productmz fragmentmz ffrgmz production",
    "energy": "nce normalizedcollisionenergy normalisedcollisionenergy hcdcollisionenergy "
    "hcdcollisionenergies cidcollisionenergy",
    "energy_type": "ncetype",
    # An energy that is or may be in volts cannot be used, and draws a warning.
    "volts": "ceev cev collisionenergyev collisionenergyv hcdcollisionenergyv hcdcollisionenergyev "
    "explicitcollisionenergy collisionenergy ce energy",
    "injection_ms": "maxinjectionms maximuminjectiontimems maxinjectiontimems maximuminjectiontime "
    "maxinjectiontime injectiontimems injectiontime maxitms maximumitms maxit maximumit",
    "resolution": "resolution orbitrapresolution",
    "width": "isolationwidth isolationwidthmz isolationwindow isolationwindowmz isowidth",
    "offset": "offset massoffset massshift",
    # A library takes these too.
    "sequence": "proforma peptidemodifiedsequence modifiedsequence modifiedpeptide egmodifiedsequence "
    "egmodifiedpeptide peptide peptidesequence sequence pepstrippedsequence strippedpeptide",
    "proteins": "proteins protein proteinname pgproteinaccessions pgproteingroups proteingroup",
    "run": "rawfile filename rfilename run replicatename spectrumfile",
    "height": "intensity height apexintensity bestintensity",
}
# These count only in a search engine's table, which is known by one of SEARCH_TABLE_HEADINGS.
MATCH_HEADINGS = {
    "spectrum": "spectrum",
    "q_value": "qvalue spectrumq egqvalue",
    "peptide_q": "peptideqvalue peptideq",
    "accepted": "accepted validation",
    "decoy": "reverse decoy isdecoy egisdecoy",
    "target_label": "label",
    "contaminant": "potentialcontaminant contaminant iscontaminant",
    "match_type": "type",
}
SEARCH_TABLE_HEADINGS = {"spectrumindex", "spectrum", "spectrumtitle", "scannr", "pep", "egqvalue", "prevaa"}
SEARCH_TABLE_HEADINGS |= {"peptideqvalue", "peptideq", "reverse", "isdecoy"}
TIMES = ("start", "end", "time", "window", "half_window")
# As in "RT (min)", "rt_s", "RT/s", "RT tolerance [±s]", "Time in seconds" and "RTINSECONDS".
UNIT = re.compile(
    r"(?:\s*[(\[]±?|(?: in)?[ _/]|(?<=rt)in)(min|mins|minutes?|s|sec|secs|seconds?|da|th)[)\]]?\s*$"
)
# The tables of FragPipe and PeptideShaker, known by one of these, give times in seconds and do not say so.
SECONDS_HEADINGS = {"retention", "prevaa", "calculatedmz", "assignedmodifications", "aasbefore"}
# Those of MaxQuant and Sage give minutes.
MINUTES_HEADINGS = {"rawfile", "scannr"}
# Beside a peptide's neighbouring residue, "Start" and "End" are its place in the protein.
RESIDUE_HEADINGS = {"prevaa", "pre"}

TIME_WORDS = {"rt", "irt", "rtime", "ret", "retention", "elution", "time", "tr"}
TIME_WORDS |= {"rts", "times", "minutes", "seconds", "apex", "begin", "finish"}
CHARGE_WORDS = {"z", "cs", "charge", "charges", "chg"}
# Headings in lower case run their words together.
RUN_TOGETHER = re.compile(r"retention|rettime|charge(?!d)|^rt[a-z]")
# With one of these words, a time or a charge is that of a scan or a fragment, or an apex is no time.
FRAGMENT_WORDS = {"product", "fragment", "frg"}
OTHER_WORDS = {"injection", "inject", "acquisition", "accumulation", "reaction", "activation", "dwell"}
OTHER_WORDS |= {"fill", "ms", "drift", "acquired", "intensity", "mobility", "im", *FRAGMENT_WORDS}
# These name a time of the gradient whatever stands beside them, as in "RT (ms)" or "MS/MS retention time".
SURE_WORDS = {"rt", "retention"}


class Column(NamedTuple):
    position: int
    seconds: float | None  # in one of its units, if the heading or the table's kind tells its unit of time


Columns = dict[str, list[Column]]


def _by_key(header: list[str]) -> dict[str, Column]:
    headings = [cell.lower() for cell in header]
    by_key: dict[str, Column] = {}
    for position, heading in enumerate(headings):
        # "rt_min" is the lower end of a window where there is an "rt_max", and else a time in minutes.
        is_bound = "min" in heading and heading.replace("min", "max") in headings
        unit = None if is_bound else UNIT.search(heading)
        key = re.sub(r"[^a-z]", "", heading[: unit.start()] if unit else heading)
        if "%" in heading and key in HEADINGS["volts"].split():
            key = "nce"
        by_key.setdefault(key, Column(position, {"m": 60.0, "s": 1.0}.get(unit[1][0]) if unit else None))
    return by_key


def is_search_table(header: list[str]) -> bool:
    return bool(_by_key(header).keys() & SEARCH_TABLE_HEADINGS)


def find_columns(header: list[str]) -> Columns:
    """Return the columns of each meaning that the header has, the preferred one first."""
    by_key = _by_key(header)
    if by_key.keys() & RESIDUE_HEADINGS:
        by_key = {key: column for key, column in by_key.items() if key not in ("start", "end")}
    for headings, seconds in ((SECONDS_HEADINGS, 1.0), (MINUTES_HEADINGS, 60.0)):
        if by_key.keys() & headings:
            by_key = {key: each._replace(seconds=each.seconds or seconds) for key, each in by_key.items()}
    known = HEADINGS | MATCH_HEADINGS if is_search_table(header) else HEADINGS
    found = {
        meaning: [by_key[key] for key in keys.split() if key in by_key] for meaning, keys in known.items()
    }
    # Sage's label tells a target from a decoy.
    found["label"] = [each for each in found["label"] if each not in found.get("target_label", ())]
    for width in ("window", "half_window"):
        # A width means nothing without its middle, and has that one's unit unless it names its own.
        found[width] = [
            column._replace(seconds=column.seconds or middle.seconds)
            for middle in found["time"][:1]
            for column in found[width]
        ]
    return {meaning: columns for meaning, columns in found.items() if columns}


def count_known(header: list[str]) -> int:
    """Return how many meanings a row names, if an m/z or a mass is among them."""
    columns = find_columns(header)
    return len(columns) if columns.keys() & {"mz", "mass"} else 0


def _looks_like_time_or_charge(heading: str) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=RT)(?=[A-Z])", " ", re.sub(r"(?i)m[/_ .]z", "mz", heading))
    words = set(re.findall("[a-z]+", spaced.lower()))
    if words & SURE_WORDS and not words & FRAGMENT_WORDS:
        return True
    unit = UNIT.search(heading.lower())
    has_time_unit = unit is not None and unit[0].lstrip()[0] in "([" and unit[1][0] in "ms"
    has_word = words & (TIME_WORDS | CHARGE_WORDS) or any(map(RUN_TOGETHER.search, words))
    return bool(has_time_unit or has_word) and not words & OTHER_WORDS


def unused_times_and_charges(header: list[str], columns: Columns) -> list[int]:
    """Return the positions of the columns that look like a time or a charge, and that are not read."""
    used = {column.position for alike in columns.values() for column in alike}
    return [at for at, heading in enumerate(header) if at not in used and _looks_like_time_or_charge(heading)]
