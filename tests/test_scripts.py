"""Each script of benchmarks/ and training/ does its work on a tiny input. Its figures are not judged."""

import csv
import gzip
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import pytest

from scanpilot.formats.proteins.fasta import read_fasta
from tests.builders import read_table
from tests.processes import posix_only

ROOT = Path(__file__).parents[1]
# These are only imported, by the scripts.
SHARED = {
    "benchmarks/follow_ups.py",
    "benchmarks/recorded.py",
    "benchmarks/search_runs.py",
    "benchmarks/virtual.py",
    "training/trap_distortions.py",
}


class Use(NamedTuple):
    """Commands as they follow `python`, and a pattern of what the last one prints, on either stream."""

    commands: str | tuple[str, ...]
    prints: str
    needs: tuple[str, ...] = ()  # modules or programs, without which the script does nothing
    # Most run in the test's process, which spares loading the kernels for each. Not so those that change
    # their process for good, or start others from it.
    apart: bool = False

    def lines(self):
        return [self.commands] if isinstance(self.commands, str) else self.commands


YEAST, HELA = "data/runs/velos_yeast.mzML.gz", "data/runs/velos_hela.mzML.gz"
GLYCO = "data/etd/orbitrap_glycopeptides.mzML.gz"
PROTEINS = "data/fasta/standards.fasta data/topdown/salmonella_st1.msalign.gz"
BRIEFLY = "--seeds 1 --duration-s 8"
ONE_SAMPLE = f"{BRIEFLY} --samples fast"
# With any one left out, the others still have HCD and CID, in the Orbitrap and the ion trap.
SEARCHED = "--runs velos_hela velos_hek293_a bsa1 crux_100"
USES = {
    "costs cid": Use("benchmarks/costs.py cid data/cid/crux_100.mgf.gz", r"median [\d.]+ ms over 100"),
    "cuts": Use(f"benchmarks/cuts.py {YEAST} --merged 2", r"Cut to 50% of the peaks: \d+ expected"),
    "costs list": Use(f"benchmarks/costs.py list {YEAST}", r"ms with: [+-]\d"),
    "costs library": Use(f"benchmarks/costs.py library {YEAST}", r"300,000 features are ready"),
    "enrichment": Use("benchmarks/enrichment.py --peptides 2", r"`13C@10%` .* of 2"),
    "free_running": Use(f"benchmarks/free_running.py {ONE_SAMPLE}", r"fast \| 2 .*\d%"),
    "hardklor agreement": Use(
        f"benchmarks/hardklor.py agreement data/hardklor/v1.conf {YEAST} data/hardklor/velos_yeast.v1.hk.gz",
        r"also scanpilot's +[1-9]",
    ),
    "hardklor table1": Use(f"benchmarks/hardklor.py table1 {YEAST}", r"\(evidence\) \|  \| [1-9]"),
    "live_search error": Use("benchmarks/live_search.py error data --runs velos_hek293_a", r"_a, [1-9]"),
    "live_search sps": Use("benchmarks/live_search.py sps data --runs fusion_tmt_sps_ms3", r"and clear"),
    "live_search latency": Use(
        "benchmarks/live_search.py latency data --runs fusion_tmt_sps_ms3 --scans 60",
        r"MS3 request .* echo .*\d",
        apart=True,
    ),
    "neighbours": Use(f"benchmarks/neighbours.py {YEAST}", r"`refine` \| \d"),
    "outside_engines": Use(
        f"benchmarks/outside_engines.py PYTHON {ONE_SAMPLE}", r"4 files to search", apart=True
    ),
    "refine_recall": Use("benchmarks/refine_recall.py data", r"velos_hek293_a: \d+.\d% listed"),
    "partners": Use(
        "benchmarks/partners.py data/special/xl_silac_pairs_ms1.mzML.gz", r"[1-9]\d* features gave"
    ),
    "triggers": Use(f"benchmarks/triggers.py {GLYCO} --scans 60", r"\d times the echo", apart=True),
    "peers": Use(f"benchmarks/peers.py {YEAST}", r"`classic` \| \d", apart=True),
    "quality": Use(
        f"benchmarks/quality.py {YEAST} --other {HELA} --sound 1", r"wrong sample: \w", apart=True
    ),
    "watching": Use(f"benchmarks/watching.py {HELA} --seconds 1", r"report: \d+ s after", apart=True),
    "reading agree": Use("benchmarks/reading.py agree data/tmt", r"in 2 files; 0 files differ"),
    "reading time": Use(
        f"benchmarks/reading.py time {YEAST} --spectra 50 --rounds 1",
        r"small_spectra.mzML\n  pyopenms",
        needs=("pyopenms",),
        apart=True,
    ),
    "realism": Use(f"benchmarks/realism.py {YEAST} --samples fast --duration-s 20", r"simulated: fast \| \d"),
    "realism_spectra": Use(f"benchmarks/realism_spectra.py data {ONE_SAMPLE}", r"simulated: fast \| \d"),
    "report": Use(
        (
            f"benchmarks/report.py run {YEAST} results --duration-s 1",
            "benchmarks/report.py time results --repeats 1",
        ),
        r"all drawn, s: \d|chromium is not on the PATH",
        apart=True,
    ),
    "same_decisions": Use((f"benchmarks/same_decisions.py before.json {YEAST}",) * 2, r"\b0 of [1-9]"),
    "search": Use(
        f"benchmarks/search.py {YEAST} data/fasta/yeast.fasta.gz high",
        r"(?s)after: [1-9]\d* spectra.*(after: \d+ scans|comet-ms is not on the PATH)",
    ),
    "search_peers comet": Use(
        "benchmarks/search_peers.py comet data --runs bsa1", r"scanpilot [1-9]\d* peptides"
    ),
    "search_peers sage": Use(
        "benchmarks/search_peers.py sage data PYTHON --runs velos_hela",
        r"(?s)all scans: scanpilot \d.*(Sage given|cannot import sagepy)",
    ),
    "selection": Use(f"benchmarks/selection.py --ingredients {ONE_SAMPLE}", r"the background \| \d"),
    "thermo_centroids": Use("-m benchmarks.thermo_centroids", r"median \d", ("pythonnet", "mcs"), apart=True),
    "series": Use(
        f"benchmarks/series.py {BRIEFLY} --injections 2 --arms depth", r"depth \| [1-9]", apart=True
    ),
    "tmt": Use(f"benchmarks/tmt.py {BRIEFLY}", r"Preset `tmt` \| [1-9]"),
    "topdown masses": Use("benchmarks/topdown.py masses data/packets/ubiq.mzML.gz", r"`tact` \| [1-9]"),
    "topdown index": Use(f"benchmarks/topdown.py index {PROTEINS} 20", r"20 proteins: built"),
    "topdown foreign": Use(f"benchmarks/topdown.py foreign {PROTEINS}", r"1 databases .* accepted of [1-9]"),
    "topdown selection": Use("benchmarks/topdown.py selection --seeds 1 --duration-s 20", r"preset: [1-9]"),
    "calibrate_confidence": Use(
        "-m training.calibrate_confidence --seeds 1 --samples sparse", r"Runner-up's confidence", ("scipy",)
    ),
    **{
        f"fit_charge_models {model}": Use(
            f"-m training.fit_charge_models {model} --spectra 100 --out model.json", r"Wrote model.json"
        )
        for model in ("zoom", "etd", "charger")
    },
    "fit_cid_model": Use(
        "-m training.fit_cid_model data/cid/crux_100.mgf.gz data/cid/crux_random100.mgf.gz "
        f"{YEAST} --spectra 150 --steps 20 --out model.json",
        r"crux_100 \| \d+%",
    ),
    "fit_crosscheck": Use("-m training.fit_crosscheck data", r"Wrong, as detected"),
    "fit_detector": Use(f"-m training.fit_detector {YEAST} {HELA}", r"velos_hela \| \d"),
    "fit_identification": Use(
        "-m training.fit_identification data --write model.json --held-out .", r"Mean \| -?\d"
    ),
    "fit_refine": Use(f"-m training.fit_refine {YEAST} {HELA} --out model.json", r"all \| \d", ("scipy",)),
    "fit_search": Use(
        (
            f"-m training.fit_search data {SEARCHED} --write model.json",
            f"-m training.fit_search data {SEARCHED}",
        ),
        r"velos_hek293_a: [1-9]",
    ),
    "fit_tact": Use("-m training.fit_tact --seeds 1 --duration-s 30", r"Runner-up's confidence", ("scipy",)),
    "tune_smart": Use(
        f"-m training.tune_smart --constants patience outgrown_share freedom {ONE_SAMPLE}", r"freedom \| 1.5"
    ),
}
# search_peers.py runs it, with the Python that it is given.
RUN_BY_ANOTHER = {"benchmarks/sage_worker.py"}

IDENTIFIED_RUNS = ("velos_hek293_a", "qe_shewanella", "lowinput_human_k13")
SHORT_RUNS = (*IDENTIFIED_RUNS, "velos_yeast", "velos_hela", "bsa1")
ORGANISMS = ("human", "yeast", "shewanella", "bsa_contaminants")
FIRST_PROTEINS = 100


def split(line):
    """Return a command's script and its arguments."""
    first, *rest = (sys.executable if word == "PYTHON" else word for word in line.split())
    return (f"{rest[0].replace('.', '/')}.py", rest[1:]) if first == "-m" else (first, rest)


def test_every_script_is_run():
    files = {
        path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
        for folder in ("benchmarks", "training")
        for path in (ROOT / folder).rglob("*.py")
    }
    run = {split(line)[0] for use in USES.values() for line in use.lines()}
    assert set(files) == run | SHARED | RUN_BY_ANOTHER
    assert not [name for name in SHARED if "__main__" in files[name]]


def write_short_fasta(whole, path, peptides):
    """Keep a proteome's first proteins, and those that the runs are known to hold."""
    with gzip.open(path, "wt", 1, "utf-8") as file:
        for at, (header, sequence) in enumerate(read_fasta(whole)):
            if at < FIRST_PROTEINS or not peptides.isdisjoint(re.findall(r"[^KR]+[KR]", sequence)):
                file.write(f">{header}\n{sequence}\n")


@pytest.fixture(scope="module")
def data(real_data, tmp_path_factory):
    """A folder laid out as the real data are, with few runs and small proteomes."""
    folder = tmp_path_factory.mktemp("data")
    linked = ["cid", "etd", "hardklor", "packets", "special", "tmt", "topdown", "fasta/standards.fasta"]
    linked += [f"runs/{name}{ending}" for name in SHORT_RUNS for ending in (".mzML.gz", ".psms.tsv")]
    linked += [f"identified/{name}.matches.tsv" for name in IDENTIFIED_RUNS]
    for name in linked:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).symlink_to(real_data / name)
    runs = [run for run in read_table(real_data / "identified/RUNS.tsv") if run["name"] in IDENTIFIED_RUNS]
    with (folder / "identified/RUNS.tsv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, runs[0], delimiter="\t")
        writer.writeheader()
        writer.writerows(runs)
    labels = [*real_data.glob("runs/*.psms.tsv"), *folder.glob("identified/*.matches.tsv")]
    peptides = {row["peptide"] for path in labels for row in read_table(path)}
    for name in (f"fasta/{organism}.fasta.gz" for organism in ORGANISMS):
        write_short_fasta(real_data / name, folder / name, peptides)
    return folder


@pytest.fixture
def shipped_models():
    """Fail a script that changes a shipped model, and put that back."""
    before = {path: path.read_bytes() for path in (ROOT / "scanpilot").rglob("*.json")}
    yield
    changed = [path for path, stored in before.items() if path.read_bytes() != stored]
    for path in changed:
        path.write_bytes(before[path])
    assert not changed


def run_apart(line):
    script, arguments = split(line)
    start = line.split()[:2] if line.startswith("-m") else [ROOT / script]
    search_path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": search_path}
    subprocess.run([sys.executable, *start, *arguments], env=environment, check=True, timeout=600)


def run_here(line):
    script, arguments = split(line)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", [script, *arguments])
        if not line.startswith("-m"):
            patch.setattr(sys, "path", [str((ROOT / script).parent), *sys.path])
        try:
            runpy.run_path(str(ROOT / script), run_name="__main__")
        except SystemExit as end:
            assert not end.code


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_a_script_does_its_work(use, data, compiled, shipped_models, tmp_path, monkeypatch, capfd):
    if missing := [name for name in use.needs if not (find_spec(name) or shutil.which(name))]:
        pytest.skip(f"it needs {' and '.join(missing)}")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").symlink_to(data)
    for line in use.lines():
        capfd.readouterr()
        (run_apart if use.apart else run_here)(line)
    printed = "".join(capfd.readouterr())
    assert re.search(use.prints, printed), printed
    if any("model.json" in line for line in use.lines()):
        assert json.loads((tmp_path / "model.json").read_text("utf-8"))["trained_on"]
