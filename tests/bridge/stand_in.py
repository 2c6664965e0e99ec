"""Building the stand-in assembly, under the file names of both families."""

import subprocess
from importlib import import_module
from pathlib import Path

from scanpilot.bridge.thermo_api import load_runtime


def build(folder):
    """Return the stand-in's `Bench` class, loaded into this process."""
    main = folder / "Thermo.TNG.Factory.dll"
    subprocess.run(
        ["mcs", "-target:library", f"-out:{main}", Path(__file__).with_name("StandIn.cs")], check=True
    )
    (folder / "Empty.cs").write_text("class Empty { }")
    for name in ("API-2.0.dll", "Spectrum-1.0.dll", "Fusion.API-2.0.dll"):
        subprocess.run(["mcs", "-target:library", f"-out:{folder / name}", folder / "Empty.cs"], check=True)
    (folder / "DataSystem.xml").write_text(
        f"<DataSystem><ApiFileName>{main.name}</ApiFileName><ApiClassName>StandIn.Machine</ApiClassName></DataSystem>"
    )
    load_runtime().AddReference(str(main))
    return import_module("StandIn").Bench
