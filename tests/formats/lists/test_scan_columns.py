import pytest

from scanpilot.formats.lists.reader import read_listed
from scanpilot.method import ListSettings
from scanpilot.selection.priorities.lists.targets import ScanColumns


def columns_of(tmp_path, text):
    (path := tmp_path / "list.csv").write_text(text, "utf-8")
    return [each.target.columns for each in read_listed(path, ListSettings(), "include")]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        (
            "m/z,z,HCD Collision Energy (%),Maximum Injection Time (ms),"
            "Orbitrap Resolution,Isolation Window (m/z)\n"
            "500.1,2,32,118,60K,0.7",
            ScanColumns((32,), 118, 60_000, 0.7),
        ),
        ('m/z,NCE,Resolution\n500.1,"25,30,35","30,000"', ScanColumns((25, 30, 35), resolution=30_000)),
        ("m/z;NCE;Isolation width\n500,1;27,5;1,6", ScanColumns((27.5,), isolation_width=1.6)),
        ("m/z,Iso. Width,Max IT\n500.1,Medium (~4 m/z),Auto", ScanColumns(isolation_width=4)),
        ("m/z,NCE\n500.1,0", None),
        ("m/z,Max IT,Isolation width\n500.1,118 ms,1.6 m/z", ScanColumns((), 118, None, 1.6)),
        ("m/z,Collision Energy (%),Max IT (s)\n500.1,30,0.1", ScanColumns((30,), 100)),
        ("Precursor m/z,Product m/z\n500.1,600.3\n500.1,701.4", ScanColumns(fragments_mz=(600.3, 701.4))),
    ],
)
def test_the_columns_are_read_as_editors_write_them(tmp_path, caplog, text, wanted):
    assert columns_of(tmp_path, text) == [wanted]
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("m/z,NCE\n500.1,high", "line 2: energy"),
        ("m/z,(N)CE,(N)CE type\n500.1,27,CE", "in volts"),
        ("m/z,Collision Energy\n500.1,17.4", "in volts"),
    ],
)
def test_a_cell_of_no_use_is_named_and_its_entry_is_kept(tmp_path, caplog, text, cause):
    assert columns_of(tmp_path, text) == [None]
    assert cause in caplog.text
