import gzip
import io
import math
import re

import pytest

from scanpilot import ScanpilotError
from scanpilot.formats.lists.reader import read_targets
from scanpilot.formats.output import Table, whole_file
from scanpilot.formats.proteins.fasta import read_fasta
from scanpilot.method import ListSettings
from scanpilot.selection.priorities.lists.targets import Target

EXPECTED = Target(785.8421, None, 2, 0, 600.0, 750.0, 1.0, "Glu-Fib µ")


def targets(tmp_path, text, encoding="utf-8"):
    (tmp_path / "list.csv").write_bytes(text.encode(encoding))
    return read_targets(tmp_path / "list.csv", ListSettings())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "mz,charge,start,end,label\n785.8421,2,10,12.5,Glu-Fib µ\n",
        "My list;;\r\n\r\nM/Z; Z ;Start (s);End (s);Name\r\n785,8421;2+;600;750;Glu-Fib µ\r\n;;;;\r\n",
        'sep=,\nmz,z,rt_min,rt_max,name\n"785,8421",2,10,"12,5",Glu-Fib µ',
        "Compound,Formula,Adduct,m/z,z,t start (min),t stop (min)\nGlu-Fib µ,,(no "
        "adduct),785.8421,2,10,12.5\n",
        "Compound,m/z,z,RT Time (min),Window (min)\nGlu-Fib µ,785.8421,2,11.25,2.5\n",
        "Mass [m/z],Formula [M],CS [z],Polarity,Start [min],End "
        "[min],(N)CE,Comment\n785.8421,,2,,10,12.5,,Glu-Fib µ",
        "Peptide,Precursor Mz,Precursor Charge,Min Start Time,Max End Time,Area\nGlu-Fib "
        "µ,785.8421,2,10,12.5,#N/A",
        "Name,m/z,z,Start,End\n,-,-,s,s\nGlu-Fib µ,785.8421,2,600,750\nTotal,785.8421,2,600,750\n",
    ],
    ids=["plain", "excel", "quoted", "tribrid", "exploris", "exactive", "skyline", "units and total"],
)
def test_lists_as_they_are_saved(tmp_path, text, encoding):
    assert targets(tmp_path, text, encoding) == [EXPECTED._replace(states_time="RT Time" in text)]


def test_full_width_characters_and_a_guessed_code_page(tmp_path, caplog):
    text = "Name,m/z,z,Start\uff08s\uff09,End (s)\nGlu-Fib µ,785.8421,\uff12,600,750\n"
    assert (targets(tmp_path, text), caplog.text) == ([EXPECTED], "")
    assert targets(tmp_path, "Name,m/z\n\u0436,785.8421\n", "cp1251")[0].mz == 785.8421
    assert "save it as UTF-8" in caplog.text


def test_maxquant_evidence(tmp_path):
    text = "Sequence\tMS/MS m/z\tCharge\tm/z\tMass\tRetention time\nPEPTIDEK\t465.2\t2\t464.73\t927.45\t20\n"
    assert targets(tmp_path, text) == [Target(464.73, 927.45, 2, 0, 1140.0, 1260.0, 1.0, "PEPTIDEK", True)]


def test_masses_priorities_and_bare_numbers(tmp_path):
    assert targets(tmp_path, 'mass,priority\n"1,569.67",3') == [Target(None, 1569.67, priority=3)]
    assert targets(tmp_path, "445,12\n519,14\n") == [Target(445.12, None), Target(519.14, None)]
    assert targets(tmp_path, "mz,start,end\n445.12,0,0")[0].end_s == math.inf


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("mz,z\n500.1,2\n\n5oo.2,2", "line 4: m/z: '5oo.2' is not a number"),
        ("mz,z\n500,1,2", "line 2: it has 3 cells under 2 headings"),
        ("mz;z\n500.1;2\n600.1;2\n700,15;2", "line 4: m/z: '700,15' does not use '.'"),
        ("mz,z\n500.1,2.5", "line 2: the charge must be a whole number"),
        ("mz,start,end\n500.1,12,10", "line 2: its time window ends before it starts"),
        ("mz,z\n,2", "line 2: it has neither an m/z nor a mass"),
        ("mz,priority\n500,0", "line 2: the priority must be above 0"),
        ("peptide,z\nPEPTIDE,2", "no heading names an m/z or a mass"),
        ("mz,z\n", "no entries"),
        ("", "is empty"),
        ("PK\x03\x04", "Office"),
    ],
)
def test_a_bad_list_names_its_line_and_cause(tmp_path, text, words):
    with pytest.raises(ScanpilotError, match=re.escape(words)):
        targets(tmp_path, text)


def test_fasta(tmp_path, caplog):
    text = "\ufeff>one first\r\nmkv l\r\nAXU*\r\n\r\n>empty\r\n>again\r\nMKVLAXU\r\n>two\r\nPEP\r\n"
    (tmp_path / "a.fasta").write_bytes(gzip.compress(text.encode()))
    assert read_fasta(tmp_path / "a.fasta") == [
        ("one first", "MKVLAXU"),
        ("again", "MKVLAXU"),
        ("two", "PEP"),
    ]
    assert "left out as empty: empty" in caplog.text
    (tmp_path / "a.fasta").write_text("MKVL")
    with pytest.raises(ScanpilotError, match="not a FASTA"):
        read_fasta(tmp_path / "a.fasta")


def test_text_cannot_become_a_formula_or_a_cell():
    file = io.StringIO()
    Table(file, ["a", "b", "c", "d"]).add([["=1+1", "x\ty\n", -1.5, math.nan]])
    assert file.getvalue().splitlines()[1] == "'=1+1\tx y\t-1.5\t"


def test_an_output_appears_whole_or_not_at_all(tmp_path):
    (tmp_path / "out").write_text("old")
    with pytest.raises(KeyboardInterrupt), whole_file(tmp_path / "out") as file:
        file.write("half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "old")]
