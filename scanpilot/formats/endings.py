"""The format that an output's name promises."""

from collections.abc import Sequence
from pathlib import Path

from scanpilot.errors import OutputError

TABLE = (".tsv", ".csv")
# Any other ending, such as .txt or .out, promises nothing, and gets the output's usual format.
PROMISING = frozenset(
    f".{name}"
    for names in (
        "tsv csv parquet mzparquet pq feather arrow ipc orc avro xls xlsx xlsm xlsb ods",
        "json jsonl ndjson xml yaml yml toml html htm ipynb pdf png svg jpg jpeg gif tif tiff doc docx",
        "h5 hdf hdf5 nc cdf npy npz pkl pickle msgpack joblib pt onnx mat rds rdata db sqlite sqlite3 duckdb",
        "zip bz2 xz zst lz4 7z rar tar tgz gz gzip",
        "mzml mzmlb mzxml mzdata mz5 mzdb mzpeak imzml raw wiff mgf msp dta apl msalign",
        "ms1 ms2 ms3 bms1 bms2 cms1 cms2 hk ms1ft featurexml consensusxml",
        "mzid mzidentml mztab pepxml protxml idxml mzqc sqmass pin sqt blib dlib elib sptxt fasta fa faa",
    )
    for name in names.split()
)


def is_gzipped(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


def ending_of(path: Path) -> str:
    """Return a name's ending in lower case, less any .gz."""
    return (path.with_suffix("") if is_gzipped(path) else path).suffix.lower()


def refuse_other_format(path: Path, written: Sequence[str]) -> None:
    """`written` are the endings of the formats that this output can have."""
    ending = ending_of(path)
    if ending in PROMISING and ending not in map(str.lower, written):
        *others, last = written
        choices = f"{', '.join(others)} or {last}" if others else last
        raise OutputError(f"{path}: this output cannot be written as {ending}; end its name in {choices}")
