import pytest

from scanpilot import ScanpilotError, read_results


def test_any_table_of_the_folder_is_read(tmp_path):
    (tmp_path / "summary.json").write_text('{"answers": 3}')
    (tmp_path / "later.tsv").write_text("name\tscans\nfirst\t2\n")
    results = read_results(str(tmp_path / "summary.json"))
    assert (results.summary, results.tables) == ({"answers": 3}, ["later"])
    assert results.table("later") == results.table("later.tsv") == [{"name": "first", "scans": 2}]
    with pytest.raises(ScanpilotError, match="did you mean 'later'"):
        results.table("latter")


def test_what_is_missing_or_damaged_is_named(tmp_path):
    with pytest.raises(ScanpilotError, match="no such folder"):
        read_results(tmp_path / "absent")
    with pytest.raises(ScanpilotError, match="holds no results"):
        read_results(tmp_path)
    (tmp_path / "journal.sqlite").touch()
    (tmp_path / "summary.json").write_text('{"answ')
    with pytest.raises(ScanpilotError, match="`scanpilot report` makes it"):
        _ = read_results(tmp_path).decisions
    with pytest.raises(ScanpilotError, match="damaged"):
        _ = read_results(tmp_path).summary
