"""Thermo's RawFileReader, through pythonnet. Its assemblies come from Thermo, under Thermo's licence.

That bars combining it with GPL code, such as the FFTW in pyFFTW. So this module is called only in the
helper process of reader_process.py, and imports nothing that loads FFTW.
"""

import re
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from scanpilot.errors import InputError
from scanpilot.formats.thermo.scan import ASTRAL, RawScan, Reaction, trailer_number
from scanpilot.scan import Floats

FOLDER_VARIABLE = "SCANPILOT_RAWFILEREADER"
ASSEMBLIES = ("ThermoFisher.CommonCore.Data.dll", "ThermoFisher.CommonCore.RawFileReader.dll")
# The value of MassAnalyzerType for an Astral. Older builds leave it out of the filter string.
ASTRAL_ANALYZER = 7
BATCH_SCANS, BATCH_POINTS = 128, 2**18
# .NET translates its messages, but not the full name of an assembly that it could not load.
NEEDED_ASSEMBLY = re.compile(r"""['"\u201e\u00ab] ?([\w.]+), Version=\d""")
# The rest of a line that tells of a fault of the reader or its runtime, which no file can cause.
RUNTIME_FAULT = re.compile(
    r"(?:PlatformNotSupported|TypeInitialization|TypeLoad|MissingMethod|BadImageFormat|DllNotFound)Exception"
    r"(?:\s+Message)?\s*: (.+)|(Only 64 bit.+)"
)


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0].strip() or type(error).__name__


def _entry_points() -> tuple[Any, Any]:
    """Return what opens files, and the name of a mass spectrometer among a file's devices."""
    device = import_module("ThermoFisher.CommonCore.Data.Business").Device.MS
    return import_module("ThermoFisher.CommonCore.RawFileReader").RawFileReaderAdapter, device


def _check_installation(report: str) -> None:
    """Raise an InputError if a failure is the reader's own. .NET loads an assembly only when it is needed."""
    if needed := NEEDED_ASSEMBLY.search(report):
        raise InputError(
            f"RawFileReader cannot load {needed[1]}, which it needs; the file is not at fault: put "
            f"{needed[1]}.dll and its own dependencies beside {ASSEMBLIES[-1]}, or use the Net471 build"
        ) from None
    if fault := RUNTIME_FAULT.search(report):
        raise InputError(
            f"RawFileReader cannot run here ({(fault[1] or fault[2]).strip()}); the file is not at fault: "
            "use its Net471 build with 64-bit Python, or convert the file to mzML"
        ) from None


def load(folder: Path) -> None:
    if missing := [name for name in ASSEMBLIES if not (folder / name).is_file()]:
        raise InputError(f"{folder} lacks {' and '.join(missing)}: set {FOLDER_VARIABLE} to their folder")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Hosting Mono versions")
            clr = import_module("clr")
    except ImportError:
        raise InputError('RawFileReader needs pythonnet: pip install ".[thermo]"') from None
    except RuntimeError as error:
        raise InputError(f"RawFileReader needs .NET Framework or Mono ({_first_line(error)})") from None
    try:
        for name in ASSEMBLIES:
            clr.AddReference(str((folder / name).resolve()))
        _entry_points()
    except Exception as error:
        raise InputError(
            f"RawFileReader cannot be loaded from {folder} ({_first_line(error)}); Mono and .NET Framework "
            "need its Net471 build, or its Net48 build with System.Memory.dll, and its .NET 8 build needs "
            "PYTHONNET_RUNTIME=coreclr"
        ) from None


def _floats(values: Any) -> Floats:
    return np.empty(0) if values is None else np.array(memoryview(values), np.float64)


def _points(raw: Any, number: int) -> tuple[Floats, Floats, bool]:
    stream = raw.GetCentroidStream(number, True)
    if stream is not None and stream.Length:
        return _floats(stream.Masses), _floats(stream.Intensities), True
    statistics = raw.GetScanStatsForScanNumber(number)
    stored = raw.GetSegmentedScanFromScanNumber(number, statistics)
    return _floats(stored.Positions), _floats(stored.Intensities), bool(statistics.IsCentroidScan)


def _reactions(event: Any, ms_level: int) -> list[Reaction]:
    """Return an entry for each isolation. A second activation of the same ions is none."""
    reactions = [event.GetReaction(at) for at in range(event.MassCount if ms_level > 1 else 0)]
    return [
        Reaction(each.PrecursorMass + each.IsolationWidthOffset, each.IsolationWidth)
        for each in reactions
        if not each.MultipleActivation
    ]


def _scan(raw: Any, number: int, model: str) -> RawScan:
    event = raw.GetScanEventForScanNumber(number)
    entries = raw.GetTrailerExtraInformation(number)
    trailer = dict(zip(entries.Labels, entries.Values, strict=False))
    ms_level = max(int(event.MSOrder), 1)
    mz, intensity, centroided = _points(raw, number)
    has_faims = str(trailer.get("FAIMS Voltage On:", "")).strip().lower() in ("yes", "true", "on")
    filter_string = raw.GetScanEventStringForScanNumber(number)
    if int(event.MassAnalyzer) == ASTRAL_ANALYZER and not filter_string.startswith(ASTRAL):
        filter_string = f"{ASTRAL} {filter_string}"
    return RawScan(
        number=number,
        rt_s=60 * raw.RetentionTimeFromScanNumber(number),
        ms_level=ms_level,
        filter_string=filter_string,
        mz=mz,
        intensity=intensity,
        centroided=centroided,
        model=model,
        trailer=trailer,
        reactions=_reactions(event, ms_level),
        faims_cv=trailer_number(trailer, "FAIMS CV:") if has_faims else None,
        injection_ms=trailer_number(trailer, "Ion Injection Time (ms):"),
    )


class Batch(NamedTuple):
    scans: list[RawScan]
    is_acquiring: bool
    is_last: bool = False


class OpenFile:
    """RawFileReader's view of a file is a snapshot, which has to be refreshed while the file is acquired."""

    def __init__(self, path: Path) -> None:
        adapter, self._device = _entry_points()
        # Numbers in a trailer are written out in the thread's culture.
        culture = import_module("System.Globalization").CultureInfo
        culture.CurrentCulture = culture.InvariantCulture
        self._raw = adapter.FileFactory(str(path.resolve()))
        self._model: str | None = None  # known once the mass spectrometer is selected
        self._last_read = 0

    def close(self) -> None:
        self._raw.Dispose()

    def _check_sound(self) -> None:
        if self._raw.IsError or not self._raw.IsOpen:
            report = (self._raw.FileError.ErrorMessage or "").strip() or "no cause is given"
            _check_installation(report)
            cause = report.splitlines()[0].strip()
            raise InputError(f"RawFileReader cannot open it ({cause}); copy it again")

    def _unread(self) -> range:
        raw = self._raw
        if self._model is None:
            if not raw.GetInstrumentCountOfType(self._device):
                return range(0)
            raw.SelectInstrument(self._device, 1)
            raw.IncludeReferenceAndExceptionData = True
            self._model = raw.GetInstrumentData().Model or ""
        header = raw.RunHeaderEx
        return range(max(header.FirstSpectrum, self._last_read + 1), header.LastSpectrum + 1)

    def _read_into(self, scans: list[RawScan]) -> None:
        points = 0
        for number in self._unread()[:BATCH_SCANS]:
            scans.append(_scan(self._raw, number, self._model or ""))
            self._last_read = number
            if (points := points + len(scans[-1].mz)) > BATCH_POINTS:
                break

    def next_batch(self) -> Batch:
        raw = self._raw
        scans: list[RawScan] = []
        if raw.IsOpen:
            raw.RefreshViewOfFile()
        if not (raw.IsOpen and raw.InAcquisition):
            self._check_sound()
            self._read_into(scans)
            return Batch(scans, is_acquiring=False, is_last=not scans)
        try:
            self._read_into(scans)
        except Exception as error:
            # A live file may refuse to select its instrument, or to give a scan, for a while.
            _check_installation(f"{type(error).__name__}: {error}")
        return Batch(scans, is_acquiring=True)


_open_files: dict[Path, OpenFile] = {}


def next_batch(path: Path) -> Batch:
    """Return the scans after those of the last call, as their stored centroids or else their profiles."""
    try:
        if path not in _open_files:
            _open_files[path] = OpenFile(path)
        return _open_files[path].next_batch()
    except InputError:
        raise
    except Exception as error:
        _check_installation(f"{type(error).__name__}: {error}")
        # .NET's own exceptions cannot be sent to the parent.
        raise RuntimeError(_first_line(error)) from None


def close(path: Path) -> None:
    if file := _open_files.pop(path, None):
        file.close()
