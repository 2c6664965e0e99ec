"""Reaching Thermo's instrument API through pythonnet.

Its assemblies come with the instrument, not with us.
"""

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, NamedTuple

from lxml import etree

from scanpilot.errors import LinkError

Family = Literal["tribrid", "exploris"]

# Of each group, the first file that is present is loaded.
TRIBRID_ASSEMBLIES = (
    ("API-2.0.dll",),
    ("Spectrum-1.0.dll",),
    ("Thermo.TNG.Factory.dll",),
    ("Fusion.API-2.0.dll", "Fusion.API-1.0.dll"),
)
CONNECT_S = 20.0


class Parameter(NamedTuple):
    selection: str
    default: str


def member(owner: Any, name: str) -> Any:
    """Return a member of a .NET object, also one that the interface in hand hides."""
    return getattr(owner if hasattr(owner, name) else owner.__implementation__, name)


def load_runtime() -> Any:
    try:
        return import_module("clr")
    except ImportError:
        raise LinkError('pythonnet is not installed: pip install ".[thermo]"') from None
    except RuntimeError as error:
        raise LinkError(
            f"no .NET runtime was found; Thermo's API needs .NET Framework 4.8 ({str(error).splitlines()[0]})"
        ) from None


def _exploris_folder() -> Path:
    if sys.platform == "win32":
        import winreg

        access = winreg.KEY_READ | winreg.KEY_WOW64_64KEY
        with (
            suppress(OSError),
            winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, r"SOFTWARE\Thermo Exploris", 0, access) as key,
        ):
            return Path(winreg.QueryValueEx(key, "data")[0])
    return Path(os.environ.get("PROGRAMDATA", "C:/ProgramData"), "Thermo", "Exploris")


def _exploris_container(folder: Path) -> Any:
    description = folder / "DataSystem.xml"
    if not description.is_file():
        raise LinkError(f"{description} is missing: install Tune, or give its folder as --api-dir")
    root = etree.parse(description, etree.XMLParser(resolve_entities=False)).getroot()
    file_name, class_name = (
        root.findtext(f".//{{*}}{name}", "").strip() for name in ("ApiFileName", "ApiClassName")
    )
    if not (folder / file_name).is_file():
        raise LinkError(f"{description} names the assembly '{file_name}', which is missing")
    container = (
        import_module("System.Reflection")
        .Assembly.LoadFrom(str((folder / file_name).resolve()))
        .CreateInstance(class_name)
    )
    if container is None:
        raise LinkError(f"{file_name} has no class '{class_name}'")
    return import_module("Thermo.Interfaces.ExplorisAccess_V1").IExplorisInstrumentAccessContainer(container)


def _tribrid_container(clr: Any, folder: Path) -> Any:
    found = [
        next((folder / name for name in names if (folder / name).is_file()), None)
        for names in TRIBRID_ASSEMBLIES
    ]
    if missing := [
        " or ".join(names) for names, path in zip(TRIBRID_ASSEMBLIES, found, strict=True) if not path
    ]:
        raise LinkError(
            f"{folder} lacks {', '.join(missing)}: get them from Thermo, and give their folder as --api-dir"
        )
    for path in filter(None, found):
        clr.AddReference(str(path.resolve()))
    kind = import_module("Thermo.Interfaces.FusionAccess_V1").IFusionInstrumentAccessContainer
    return import_module("Thermo.TNG.Factory").Factory[kind].Create()


def create_container(family: Family, folder: Path | None) -> Any:
    clr = load_runtime()
    try:
        return (
            _tribrid_container(clr, folder or Path())
            if family == "tribrid"
            else _exploris_container(folder or _exploris_folder())
        )
    except LinkError:
        raise
    except Exception as error:
        raise LinkError(
            f"Thermo's API cannot be loaded (some versions are 32-bit only): {str(error).splitlines()[0]}"
        ) from None


class Instrument:
    """One connected instrument. Nothing here touches its scans until `parameters` or `place` is called."""

    def __init__(self, container: Any, wait_s: float = CONNECT_S) -> None:
        self._container, self._scans = container, None
        self._handlers: list[tuple[Any, Callable[[Any, Any], None]]] = []
        member(container, "StartOnlineAccess")()
        deadline = time.monotonic() + wait_s
        while not member(container, "ServiceConnected"):
            if time.monotonic() > deadline:
                raise LinkError(
                    f"Thermo's instrument service did not connect in {wait_s:g} s: is Tune running?"
                )
            time.sleep(0.1)
        self._access = member(container, "Get")(1)
        self.name = str(member(self._access, "InstrumentName"))

    @property
    def is_connected(self) -> bool:
        return bool(member(self._container, "ServiceConnected") and member(self._access, "Connected"))

    def _subscribe(self, owner: Any, name: str, handler: Callable[[Any, Any], None]) -> None:
        event = member(owner, name)
        event += handler
        self._handlers.append((member(owner, name), handler))

    def listen(
        self, on_scan: Callable[[Any], None], on_open: Callable[[Any], None], on_close: Callable[[], None]
    ) -> None:
        """The functions are called on a .NET thread, and must neither wait nor raise."""
        acquisition = member(member(self._access, "Control"), "Acquisition")
        self._subscribe(
            member(self._access, "GetMsScanContainer")(0), "MsScanArrived", lambda _, event: on_scan(event)
        )
        self._subscribe(acquisition, "AcquisitionStreamOpening", lambda _, event: on_open(event))
        self._subscribe(acquisition, "AcquisitionStreamClosing", lambda *_: on_close())

    def _control(self) -> Any:
        if self._scans is None:
            self._scans = member(member(self._access, "Control"), "GetScans")(False)
        return self._scans

    def parameters(self) -> dict[str, Parameter]:
        """Return what a scan may be given. It can be empty just after connecting."""
        return {
            str(each.Name): Parameter(str(each.Selection or ""), str(each.DefaultValue or ""))
            for each in member(self._control(), "PossibleParameters") or ()
        }

    def place(self, running_number: int, values: dict[str, str]) -> bool:
        scan = member(self._control(), "CreateCustomScan")()
        table = member(scan, "Values")
        for name, value in values.items():
            table[name] = value
        scan.RunningNumber = running_number
        return bool(member(self._control(), "SetCustomScan")(scan))

    def release_control(self) -> None:
        """Cancel what was placed, and give up the lock on the scans.

        The instrument goes on with its own method.
        """
        scans, self._scans = self._scans, None
        if scans is not None:
            try:
                member(scans, "CancelCustomScan")()
            finally:
                member(scans, "Dispose")()

    def close(self) -> None:
        try:
            self.release_control()
        finally:
            for event, handler in self._handlers:
                event -= handler
            member(self._container, "Dispose")()
