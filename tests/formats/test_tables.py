import pytest

from scanpilot import ScanpilotError
from scanpilot.formats.output import open_table
from scanpilot.formats.tables import read_rows

ROWS = [
    {"charge": 2, "purity": 1.0, "accepted": True, "sequence": "NAN", "target": "007", "note": "=1+1"},
    {"charge": None, "purity": -2.5e-12, "accepted": False, "sequence": "INF", "target": "8", "note": "é"},
]


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_a_table_comes_back_as_it_was_written_however_it_was_saved_since(tmp_path, encoding, newline):
    path = tmp_path / "table.tsv"
    with open_table(path, list(ROWS[0])) as table:
        table.add_named(ROWS)
    path.write_text(path.read_text("utf-8"), encoding, newline=newline)
    assert repr(read_rows(path)) == repr(ROWS)


def test_a_table_may_be_empty_but_not_cut_short(tmp_path):
    path = tmp_path / "table.tsv"
    path.write_text("a\tb\n")
    assert read_rows(path) == []
    path.write_text("a\tb\n1\t2\n3")
    with pytest.raises(ScanpilotError, match="line 3"):
        read_rows(path)
