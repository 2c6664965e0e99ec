"""Thermo .raw files: through Thermo's RawFileReader where the user has it, and else through opentfraw."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from scanpilot.errors import InputError
from scanpilot.formats.source import ReplacedError
from scanpilot.formats.spectra.stated import ScanMaker
from scanpilot.formats.thermo.filter_string import parse_filter
from scanpilot.formats.thermo.raw_file_reader import FOLDER_VARIABLE
from scanpilot.formats.thermo.reader_process import ReaderProcess, started_reader
from scanpilot.formats.thermo.scan import (
    ASTRAL,
    FILTER_ROUNDING_MZ,
    RawScan,
    Reaction,
    stated,
    trailer_number,
)
from scanpilot.scan import Scan

REMEDY = (
    f"set {FOLDER_VARIABLE} to the folder of Thermo's RawFileReader, or convert the file "
    "to mzML with msconvert or ThermoRawFileParser"
)
LC_MODELS = re.compile(r"Fusion|Eclipse|Ascend|ID-X|IQ-X|LTQ|Velos|Elite|Astral|Exactive|Exploris|Stellar")
WITHOUT_ION_TRAP = re.compile(r"Exactive|Exploris|Astral")
# What opentfraw writes in a filter string for an analyzer that it does not know.
UNKNOWN_ANALYZER = "MS"
MAX_MS_LEVEL, MAX_MZ, MAX_RT_S = 10, 1e5, 1e7


def impossibility(scan: RawScan, last_rt_s: float) -> str | None:
    """Say what is implausible about a scan. opentfraw, once out of step with a file, reads on regardless."""
    _, _, windows_mz = parse_filter(scan.filter_string)
    words = scan.filter_string.split()
    if not (1 <= scan.ms_level <= MAX_MS_LEVEL and words):
        return f"MS level {scan.ms_level}" if words else "no scan filter"
    if not max(last_rt_s - 60, 0) <= scan.rt_s < MAX_RT_S:
        return f"a time of {scan.rt_s:g} s after {last_rt_s:g} s"
    if {"EI", "CI", "FAB"} & set(words):
        if not scan.model:
            return f"'{scan.filter_string}', a GC ion source, on a model that it does not know"
        if LC_MODELS.search(scan.model) and "GC" not in scan.model:
            return f"'{scan.filter_string}', an ion source that no {scan.model} has"
    if words[0] == UNKNOWN_ANALYZER:
        return f"'{scan.filter_string}', with no analyzer"
    if "ITMS" in words and WITHOUT_ION_TRAP.search(scan.model):
        return f"an ion trap, which no {scan.model} has"
    if not all(low_mz <= high_mz < MAX_MZ for low_mz, high_mz in windows_mz):
        return f"the scan range of '{scan.filter_string}'"
    if scan.ms_level > 1 and not (scan.reactions and all(1 < mz < MAX_MZ for mz, _ in scan.reactions)):
        return f"MS level {scan.ms_level} with no possible precursor"
    if not (np.all((scan.mz >= 0) & (scan.mz < MAX_MZ)) and np.isfinite(scan.intensity).all()):
        return "peaks with no possible m/z or intensity"
    return None


def _reactions(record: Mapping[str, Any]) -> list[Reaction]:
    """opentfraw may report the monoisotopic peak as the target. The filter has the true one, rounded."""
    reported_mz, width_mz = record["isolation_target_mz"] or 0.0, record["isolation_width"]
    targets = [each.target_mz for each in parse_filter(record["filter_string"] or "").isolations]
    return [
        Reaction(reported_mz if abs(target_mz - reported_mz) <= FILTER_ROUNDING_MZ else target_mz, width_mz)
        for target_mz in targets or [reported_mz]
    ]


def _filter_string(record: Mapping[str, Any], trailer: Mapping[str, object]) -> str:
    """opentfraw 3.1 does not know the Astral analyzer, and takes its HCD for CID. The trailer tells."""
    analyzer, _, rest = (text := str(record["filter_string"] or "")).partition(" ")
    is_astral = analyzer == UNKNOWN_ANALYZER and trailer_number(trailer, "HCD Energy:")
    return f"{ASTRAL} {rest.replace('@cid', '@hcd')}" if is_astral else text


def _opentfraw_scan(raw: Any, number: int) -> RawScan:
    record = raw.scan(number)
    mz, intensity = record["mz"], record["intensity"]
    is_profile = not len(mz) and record["scan_mode"] == "profile"
    if is_profile:
        mz, intensity = raw.profile(number)
        # opentfraw 3.1 starts an ion trap's grid at the scan's lower limit, one step too low.
        if record["analyzer"] == "ITMS" and len(mz) > 1 and abs(mz[0] - record["low_mz"]) < 1e-4:
            mz = mz + (mz[1] - mz[0])
    is_fragments = record["ms_level"] > 1
    trailer = (raw.scan_parameters(number) or {}) if is_fragments else {}
    return RawScan(
        number=number,
        rt_s=60 * record["retention_time"],
        ms_level=record["ms_level"],
        filter_string=_filter_string(record, trailer),
        mz=np.asarray(mz, np.float64),
        intensity=np.asarray(intensity, np.float64),
        centroided=not is_profile,
        model=raw.instrument_model or "",
        trailer=trailer,
        reactions=_reactions(record) if is_fragments else [],
        faims_cv=record["faims_cv"],
        injection_ms=record["ion_injection_time_ms"],
    )


def _opentfraw_scans(path: Path) -> Iterator[RawScan]:
    try:
        import opentfraw
    except ImportError:
        raise InputError(f'reading Thermo files needs an extra: pip install ".[raw]"; or {REMEDY}') from None
    try:
        raw = opentfraw.RawFile(str(path))
    except OSError as error:
        # It starts from the index at the file's end, which is written when the run ends.
        raise InputError(
            f"opentfraw cannot open it ({error}); if it is still being acquired or was cut short, copy the "
            f"finished file, and otherwise {REMEDY}"
        ) from None
    last_rt_s = 0.0
    for number in range(raw.first_scan, raw.last_scan + 1):
        scan = _opentfraw_scan(raw, number)
        if fault := impossibility(scan, last_rt_s):
            raise InputError(f"opentfraw misreads this file, for it gives scan {number} {fault}; {REMEDY}")
        last_rt_s = scan.rt_s
        yield scan


def _made(scans: Iterable[RawScan]) -> Iterator[Scan]:
    maker = ScanMaker()
    for index, scan in enumerate(scans):
        yield maker.make(index, stated(scan))


def _finished_scans(reader: ReaderProcess, path: Path) -> Iterator[RawScan]:
    with closing(reader.batches(path)) as batches:
        for batch in batches:
            if batch.is_acquiring:
                raise InputError(
                    "it is still being acquired, or was copied or cut off before its run ended; wait for the "
                    "run's end, and read or copy the finished file, or follow it with `scanpilot watch`"
                )
            yield from batch.scans


def read_raw(path: Path) -> Iterator[Scan]:
    """Yield each scan's stored centroids, or its profile where it has none."""
    if reader := started_reader():
        with closing(reader):
            yield from _made(_finished_scans(reader, path))
    else:
        yield from _made(_opentfraw_scans(path))


def is_acquiring(reader: ReaderProcess, path: Path) -> bool:
    with closing(reader.batches(path)) as batches:
        return any(batch.is_acquiring for batch in islice(batches, 1))


def _followed_scans(reader: ReaderProcess, path: Path, wait: Callable[[], None]) -> Iterator[RawScan]:
    opened, has_scans = path.stat(), False
    with closing(reader.batches(path)) as batches:
        for batch in batches:
            has_scans = has_scans or bool(batch.scans)
            yield from batch.scans
            if not batch.scans:
                wait()
                now = path.stat()
                # A copy of a live file shows no scans, until the finished file is copied over it.
                if now.st_ino != opened.st_ino or not (has_scans or now.st_mtime == opened.st_mtime):
                    raise ReplacedError


def follow_raw(reader: ReaderProcess, path: Path, wait: Callable[[], None]) -> Iterator[Scan]:
    """Yield the scans as they are acquired. `wait` is called while there is none, and may raise."""
    return _made(_followed_scans(reader, path, wait))
