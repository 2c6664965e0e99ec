from tests.builders import invoke


def test_plot(run_file, tmp_path):
    invoke("plot", run_file, "--scan", 1, "-o", tmp_path / "scan.png")
    assert (tmp_path / "scan.png").read_bytes().startswith(b"\x89PNG")
