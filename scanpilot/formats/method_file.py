"""The method file: TOML in, and commented TOML out."""

import json
import logging
import re
import textwrap
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from scanpilot.errors import MethodError, suggestion
from scanpilot.formats.source import read_text
from scanpilot.method import Method, Section, section_type, validated
from scanpilot.method.advice import idle_settings

log = logging.getLogger(__name__)

# The oxonium ions of HexNAc, of its fragment, and of HexNAc-Hex.
OXONIUM = {"name": "oxonium", "ions": [204.0867, 138.0545, 366.1396], "top_peaks": 20, "tolerance_ppm": 15}
PHOSPHATE_LOSS = {"name": "H3PO4 loss", "losses": [97.9769], "top_peaks": 10}
ETHCD = {"activation": "EThcD", "energy": 25}
STEPPED_HCD = {"fallback": True, "activation": "HCD", "stepped_energies": [20, 30, 40]}
SILAC_DA = {"K": 8.014199, "R": 10.008269}
TMT = {
    "selection": {"isolation_width": 0.7, "close_out_peptides": 4},
    "smart": {"share_windows": False},
    "fragmentation": {"activation": "CID", "energy": 35},
    # What close-out leaves is faint, and needs a long injection time.
    "ms3": {"trigger": "identified", "max_injection_ms": 200},
}
HEAVY_SEARCH = {"variable": ["M=15.994915", *(f"{site}={shift_da}" for site, shift_da in SILAC_DA.items())]}

PRESETS: dict[str, dict[str, Any]] = {
    "bottom-up": {},
    "clean": {"smart": {"share_windows": False}},
    "topn": {"selection": {"strategy": "topn"}, "topn": {"signal_to_noise": 10}},
    "ion-trap": {
        "detector": {"analyzer": "ion_trap"},
        "selection": {"strategy": "topn", "top_n": 3},
        "topn": {"exclusion_s": 15},
        "fragmentation": {"activation": "CID", "energy": 35, "max_injection_ms": 100},
        "annotation": {"charge": True},
    },
    "top-down": {
        "detector": {"solver": "tact", "min_charge": 5, "max_charge": 50},
        "tracking": {"isotope_slack": 2},
        "selection": {"top_n": 4, "min_charge": 5, "max_charge": 50, "isolation_width": 3},
        "smart": {
            "peak_width_s": 25,
            "fit_window": True,
            "min_isolation_width": 0.8,
            "max_slots_per_scan": 3,
        },
        "topn": {"one_charge_per_precursor": False},
        "fragmentation": {"energy": 25, "max_injection_ms": 400},
        "service": {"budget_ms": 50},
    },
    "tmt": TMT | {"search": {"fixed": ["C=57.021464", "K=229.162932", "n-term=229.162932"]}},
    "tmtpro": TMT | {"search": {"fixed": ["C=57.021464", "K=304.207146", "n-term=304.207146"]}},
    "depth": {"library": {"goal": "depth"}},
    "completeness": {"library": {"goal": "completeness"}},
    "glyco-18o": {"detector": {"variants": ["18O1@50%"]}, "selection": {"labelled": "prefer"}},
    "n-glyco": {
        "detector": {"model": "glycopeptide", "max_charge": 8},
        # The lightest common N-glycan and the shortest peptide weigh about this much together.
        "selection": {"max_charge": 8, "min_mass": 1500},
        "smart": {"share_windows": False},
        "fragmentation": {"energy": 36, "first_mz": 120},
        "triggers": [
            OXONIUM | scan | {"max_injection_ms": 200, "resolution": 30_000} for scan in (ETHCD, STEPPED_HCD)
        ],
    },
    "phospho": {
        "smart": {"share_windows": False},
        "triggers": [PHOSPHATE_LOSS | scan | {"max_injection_ms": 100} for scan in (ETHCD, STEPPED_HCD)],
        "search": {"variable": ["M=15.994915", "STY=Phospho"]},
    },
    "heavy-standards": {
        "smart": {"max_slots_per_scan": 1},
        "rules": [{"listed": True, "max_injection_ms": 10, "resolution": 7500}],
        "triggers": [
            {
                "name": "standard",
                "target_fragments": True,
                "min_matched": 3,
                "tolerance_ppm": 30,
                "offsets_by_residue": [f"{site}={-shift_da}" for site, shift_da in SILAC_DA.items()],
                "repeat": True,
                "isolation_width": 1.6,
                "max_injection_ms": 116,
                "resolution": 60_000,
            }
        ],
        "search": HEAVY_SEARCH,
    },
    "silac": {"partners": {"shifts_da": [list(SILAC_DA.values())]}, "search": HEAVY_SEARCH},
    "hla": {
        # Class I peptides of 8 to 12 residues. Within these masses, a 1+ ion lies above most background.
        "selection": {"min_charge": 1, "max_charge": 3, "min_mass": 750, "max_mass": 1600},
        "smart": {"share_windows": False},
        "search": {
            "enzyme": "nonspecific",
            "min_length": 8,
            "max_length": 12,
            "fixed": [],
            "max_variable": 1,
        },
    },
}


def _toml_fault(path: Path, text: str, error: tomllib.TOMLDecodeError) -> MethodError:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()
    hints = (
        (r"=\s*\d+,\d+", "write decimals with a point"),
        (r'"[^"]*\\', "put a Windows path in 'single quotes'"),
        (r"[\u201c\u201d\u2018\u2019]", 'use "straight quotes"'),
        (r"=\s*(True|False|TRUE|FALSE)", "write true and false in lower case"),
        (r"=\s*[A-Za-z]", 'put text in "quotes"'),
    )
    hint = next((f": {advice}" for pattern, advice in hints if re.search(pattern, line)), "")
    return MethodError(f"{path}: not valid TOML: {error}: `{line[:60]}`{hint}")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path).replace("\u00a0", " ")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _toml_fault(path, text, error) from None


def _anchored(method: Method, folder: Path) -> Method:
    """Make the method's paths independent of the working folder."""
    lists = {
        name: [str(folder / path) for path in getattr(method.lists, name)]
        for name in ("include", "exclude", "exclude_runs")
    }
    source, _, name = method.selection.strategy.rpartition(":")
    selection = {"strategy": f"{folder / source}:{name}"} if source.lower().endswith(".py") else {}
    models = {
        name: str(folder / path)
        for name in ("cid_model", "etd_model")
        if (path := getattr(method.annotation, name))
    }
    databases = {
        name: {"fasta": [str(folder / path) for path in getattr(method, name).fasta]}
        for name in ("identify", "search")
    }
    smart = {"chance_model": str(folder / path)} if (path := method.smart.chance_model) else {}
    library = {
        name: [str(folder / path) for path in getattr(method.library, name)] for name in ("sources", "fasta")
    }
    return method.changed(
        library=library, lists=lists, selection=selection, smart=smart, annotation=models, **databases
    )


def _on_preset(values: dict[str, Any]) -> dict[str, Any]:
    """Lay a file's settings over those of the preset that it names, if any."""
    name = str(values.pop("preset", "bottom-up")).lower()
    if name not in PRESETS:
        raise MethodError(f"preset cannot be '{name}': {suggestion(name, PRESETS)}")
    merged = {
        section: usual | values[section]
        for section, usual in PRESETS[name].items()
        if isinstance(values.get(section), dict)
    }
    return PRESETS[name] | values | merged


def _check_chemistry(method: Method) -> None:
    """Refuse an unknown variant or modification. Most methods name none, and need not wait for numba."""
    if method.detector.variants:
        from scanpilot.analyzers.envelopes.detector import Detector

        Detector(method.detector)
    if method.search.model_fields_set & {"fixed", "variable"}:
        from scanpilot.formats.proteins.unimod import alphabet_of

        alphabet_of(method.search)


def load_method(file_or_preset: str | Path | None) -> Method:
    """Return the method of a TOML file or a preset's name, or the default one."""
    if file_or_preset is None:
        return Method()
    path = Path(file_or_preset)
    if not path.is_file() and str(path).lower() in PRESETS:
        return validated(Method, PRESETS[str(path).lower()])
    if not path.exists() and not path.suffix:
        raise MethodError(f"'{path}' is neither a method file nor a preset: {suggestion(str(path), PRESETS)}")
    if not read_text(path).strip():
        raise MethodError(f"{path}: the file is empty; `scanpilot method` prints one to start from")
    values = read_toml(path)
    try:
        return method_of_settings(values, path.absolute().parent, str(path))
    except MethodError as error:
        raise MethodError(f"{path}: {error}") from None


def method_of_settings(values: Mapping[str, Any], folder: Path, source: str) -> Method:
    """Take what a method file holds. Paths count from `folder`, and warnings name the `source`."""
    method = validated(Method, _on_preset(dict(values)))
    _check_chemistry(method)
    for idle in idle_settings(method, PRESETS):
        log.warning("%s: %s", source, idle)
    return _anchored(method, folder)


def _comment(text: str | None) -> list[str]:
    return textwrap.wrap(text or "", 100, initial_indent="# ", subsequent_indent="# ")


def _setting_lines(section: Section) -> Iterator[str]:
    for name, field in type(section).model_fields.items():
        if section_type(field.annotation):
            continue
        kinds = (field.annotation, *get_args(field.annotation))
        words = next((get_args(kind) for kind in kinds if get_origin(kind) is Literal), ())
        yield from _comment(
            f"{field.description}" + (f" One of: {', '.join(words)}." if len(words) > 1 else "")
        )
        value = getattr(section, name)
        # For these types, JSON and TOML are spelled alike.
        yield f"# {name} =" if value is None else f"{name} = {json.dumps(value, ensure_ascii=False)}"


def render_method(method: Method) -> str:
    """Return a method file that holds every setting under its documentation."""
    lines = [
        "# A scanpilot method. Settings that are left out keep their defaults,",
        '# or the values of a preset that is named here, as in: preset = "top-down"',
        *_setting_lines(method),
    ]
    for name, field in Method.model_fields.items():
        if kind := section_type(field.annotation):
            value = getattr(method, name)
            lines += ["", *_comment(kind.__doc__)]
            if isinstance(value, Section):
                lines += [f"[{name}]", *_setting_lines(value)]
                continue
            for entry in value:
                lines += [f"[[{name}]]", *_setting_lines(entry)]
            if not value:
                unused = _setting_lines(kind.model_construct())
                lines += [f"# [[{name}]]", *(line if line[0] == "#" else f"# {line}" for line in unused)]
    return "\n".join(lines) + "\n"
