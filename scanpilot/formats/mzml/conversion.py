"""A run of any format as plain mzML, through psims."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from psims.mzml.writer import PlainMzMLWriter

from scanpilot._version import __version__
from scanpilot.analyzers.signal.points import clean
from scanpilot.analyzers.signal.profile import is_profile
from scanpilot.formats.mzml.compatibility import base_peak
from scanpilot.formats.mzml.repair import NATIVE_ID
from scanpilot.formats.output import UNPRINTABLE
from scanpilot.formats.spectra.reader import format_of
from scanpilot.formats.spectra.runs import RecordedRun
from scanpilot.formats.spectra.terms import FILE_FORMATS
from scanpilot.formats.spectra.writer import ScanNumbers, number_of
from scanpilot.formats.thermo.filter_string import collision_energy
from scanpilot.formats.vocabulary import bundled_vocabularies
from scanpilot.scan import Analyzer, Details, Precursor, Scan

ANALYZER_TERMS: dict[Analyzer | None, str] = {
    "orbitrap": "orbitrap",
    "fticr": "MS:1000079",
    "tof": "time-of-flight",
    "ion_trap": "ion trap",
    None: "mass analyzer type",
}
ACTIVATION_TERMS = {
    "CID": ["collision-induced dissociation"],
    "HCD": ["beam-type collision-induced dissociation"],
    "ETD": ["electron transfer dissociation"],
    "ECD": ["electron capture dissociation"],
    "IRMPD": ["infrared multiphoton dissociation"],
    "UVPD": ["photodissociation"],
    "EThcD": ["electron transfer dissociation", "supplemental beam-type collision-induced dissociation"],
    "ETciD": ["electron transfer dissociation", "supplemental collision-induced dissociation"],
}
THERMO_ID = "controllerType=0 controllerNumber=1 scan={}"


def _configuration_id(analyzer: Analyzer | None) -> str:
    return analyzer or "unknown_analyzer"


def _source_file(source: Path) -> dict[str, Any]:
    kind = format_of(source)
    return {
        "id": "source",
        "name": source.name,
        "location": source.resolve().parent.as_uri(),
        "params": [
            FILE_FORMATS.get(kind, "mass spectrometer file format"),
            "Thermo nativeID format" if kind == "raw" else "scan number only nativeID format",
        ],
    }


def _write_header(
    writer: Any, source: Path | None, analyzers: list[Analyzer | None], levels: set[int]
) -> None:
    writer.controlled_vocabularies()
    kinds = sorted({_spectrum_type(level) for level in levels})
    writer.file_description(kinds, [_source_file(source)] if source else [])
    tool = {"custom unreleased software tool": "scanpilot"}
    writer.software_list([{"id": "converter", "version": __version__, "params": [tool]}])
    writer.instrument_configuration_list(
        [
            writer.InstrumentConfiguration(
                id=_configuration_id(analyzer),
                component_list=[
                    writer.Source(1, ["ionization type"]),
                    writer.Analyzer(2, [ANALYZER_TERMS[analyzer]]),
                    writer.Detector(3, ["detector type"]),
                ],
                params=["instrument model"],
            )
            for analyzer in analyzers
        ]
    )
    conversion = writer.ProcessingMethod(0, "converter", ["Conversion to mzML"])
    writer.data_processing_list([writer.DataProcessing([conversion], id="conversion")])


def _spectrum_type(level: int) -> str:
    return "MS1 spectrum" if level == 1 else "MSn spectrum"


def _activation_params(ion: Precursor, scan: Scan) -> list[Any]:
    params: list[Any] = list(ACTIVATION_TERMS.get(ion.activation or "", ["dissociation method"]))
    details = scan.details or Details()
    energy = details.collision_energy or collision_energy(details.filter_string)
    if energy and ion.stage == scan.ms_level - 1 and ion.activation not in ("ETD", "ECD", "UVPD"):
        params.append({"name": "collision energy", "value": energy, "unit_name": "electronvolt"})
    return params


def _scan_params(scan: Scan) -> list[Any]:
    params: list[Any] = ["zoom scan"] if scan.zoom else []
    details = scan.details or Details()
    if details.filter_string:
        params.append({"filter string": UNPRINTABLE.sub(" ", details.filter_string)})
    if details.injection_ms:
        params.append(
            {"name": "ion injection time", "value": details.injection_ms, "unit_name": "millisecond"}
        )
    return params


def _precursor(writer: Any, ion: Precursor, scan: Scan, parent_id: str | None) -> Any:
    window = None
    if ion.center_mz:
        half_width_mz = ion.isolation_width and ion.isolation_width / 2
        stage = [{"name": "ms level", "value": ion.stage}] if scan.ms_level > 2 else []
        window = writer.IsolationWindow(half_width_mz, ion.center_mz, half_width_mz, params=stage)
    selected = None
    if selected_mz := ion.mz or ion.isolation_mz:
        possible = [{"possible charge state": charge} for charge in ion.possible_charges]
        selected = writer.SelectedIonList(
            [writer.SelectedIon(selected_mz, None, ion.charge, params=possible)]
        )
    return writer.Precursor(
        selected,
        activation=writer.Activation(_activation_params(ion, scan)),
        isolation_window=window,
        spectrum_reference=parent_id if ion.stage == scan.ms_level - 1 else None,
    )


def _write_spectrum(writer: Any, scan: Scan, spectrum_id: str, parent_id: str | None) -> None:
    base_mz, base_intensity = base_peak(scan.mz, scan.intensity)
    params: list[Any] = [
        {"ms level": scan.ms_level},
        "calibration spectrum" if scan.calibration else _spectrum_type(scan.ms_level),
        {"total ion current": float(np.nansum(scan.intensity))},
        {"name": "base peak m/z", "value": base_mz, "unit_name": "m/z"},
        {"name": "base peak intensity", "value": base_intensity, "unit_name": "number of detector counts"},
    ]
    if scan.faims_cv is not None:
        params.append({"name": "FAIMS compensation voltage", "value": scan.faims_cv, "unit_name": "volt"})
    if scan.details and scan.details.title:
        params.append({"spectrum title": UNPRINTABLE.sub(" ", scan.details.title)})
    # Readers look for an MS3 scan's parent in its first precursor.
    ions = sorted(scan.precursors, key=lambda ion: -ion.stage)
    is_single = np.array_equal(scan.intensity.astype(np.float32), scan.intensity)
    writer.write_spectrum(
        scan.mz,
        scan.intensity,
        id=spectrum_id,
        polarity=scan.polarity,
        centroided=not is_profile(*clean(scan.mz, scan.intensity, keep_zeros=True), scan.centroided is False),
        precursor_information=[_precursor(writer, ion, scan, parent_id) for ion in ions] or None,
        scan_start_time=scan.rt_s / 60,
        params=params,
        encoding={"m/z array": np.float64, "intensity array": np.float32 if is_single else np.float64},
        scan_params=_scan_params(scan),
        scan_window_list=scan.channel.spans_mz,
        instrument_configuration_id=_configuration_id(scan.analyzer),
    )


def _with_ids(run: RecordedRun, largest_number: int) -> Iterator[tuple[Scan, str, str | None]]:
    """Yield each scan with its id in the new file, and that of its parent."""
    pattern = THERMO_ID if format_of(run.path) == "raw" else "scan={}"
    numbers = ScanNumbers(largest_number)
    new_ids: dict[str | None, str] = {}
    for scan in run:
        is_usable = scan.native_id and NATIVE_ID.fullmatch(scan.native_id) and scan.native_id not in new_ids
        numbered = pattern.format(numbers.take(number_of(scan)))
        spectrum_id = scan.native_id if scan.native_id and is_usable else numbered
        yield scan, spectrum_id, new_ids.get(scan.parent_id)
        if scan.native_id:
            new_ids[scan.native_id] = spectrum_id


def write_scans(writer: Any, scans: Sequence[Scan], on_scan: Callable[[], None]) -> None:
    """Give a psims writer scans that come from no file, and that have distinct numbers."""
    analyzers = list(dict.fromkeys(scan.analyzer for scan in scans))
    _write_header(writer, None, analyzers, {scan.ms_level for scan in scans})
    with writer.run(id="run"), writer.spectrum_list(count=len(scans)):
        for scan in scans:
            _write_spectrum(writer, scan, f"scan={number_of(scan)}", None)
            on_scan()


def convert_to_mzml(run: RecordedRun, file: IO[bytes]) -> list[int]:
    """Write a run in the order of acquisition, and return the index that each spectrum had."""
    analyzers: dict[Analyzer | None, None] = {}
    levels, indices, largest_number = set(), [], 0
    for scan in run:
        analyzers[scan.analyzer] = None
        levels.add(scan.ms_level)
        indices.append(scan.index)
        largest_number = max(largest_number, number_of(scan))
    with PlainMzMLWriter(file, close=False, vocabulary_resolver=bundled_vocabularies()) as writer:
        _write_header(writer, run.path, list(analyzers), levels)
        with writer.run(id="run"), writer.spectrum_list(count=len(run)):
            for scan, spectrum_id, parent_id in _with_ids(run, largest_number):
                _write_spectrum(writer, scan, spectrum_id, parent_id)
    return indices
