"""Building the stand-in for RawFileReader, and writing a run for it as an instrument would."""

import shutil
import subprocess
from pathlib import Path

import pytest

from scanpilot.formats.thermo.raw_file_reader import ASSEMBLIES

MAGIC = b"\x01\xa1F\x00i\x00"
DEPENDENCY = """
[assembly: System.Reflection.AssemblyVersion("4.0.5.0")]
public static class Dependency { public static void Use() { } }
"""


def compile_library(assembly, *arguments):
    subprocess.run(["mcs", "-target:library", f"-out:{assembly}", *arguments], check=True)


def build(tmp_path_factory):
    """Return the reader's folder, and the System.Memory that it lacks."""
    if not shutil.which("mcs"):
        pytest.skip("the stand-in for RawFileReader needs Mono's C# compiler")
    pytest.importorskip("pythonnet")
    folder, elsewhere = tmp_path_factory.mktemp("reader"), tmp_path_factory.mktemp("dependency")
    (elsewhere / "Dependency.cs").write_text(DEPENDENCY)
    (elsewhere / "Empty.cs").write_text("class Empty { }")
    memory = elsewhere / "System.Memory.dll"
    compile_library(memory, elsewhere / "Dependency.cs")
    data, reader = ASSEMBLIES
    compile_library(folder / data, elsewhere / "Empty.cs")
    compile_library(folder / reader, f"-r:{memory}", Path(__file__).with_name("RawFileReaderStandIn.cs"))
    return folder, memory


class Acquisition:
    def __init__(self, path, temporary):
        self.path, self._temporary = path, temporary
        temporary.touch()
        path.write_bytes(MAGIC + f"\n{temporary}\n".encode())

    @property
    def is_held(self):
        return Path(f"{self._temporary}.held").exists()

    def add(self, scans):
        with self._temporary.open("a") as file:
            for scan in scans:
                fields = ([scan.rt_s / 60], scan.mz.tolist(), scan.intensity.tolist())
                file.write(";".join(" ".join(map(str, field)) for field in fields) + "\n")

    def finish(self):
        with self.path.open("ab") as file:
            file.write(b"finished\n")
