"""The ways in which an mzML array may be compressed."""

import re
import zlib

import numpy as np
import pynumpress
import pytest

from scanpilot import ScanpilotError
from scanpilot.formats.mzml.zstd import zstd
from tests.formats.documents import (
    MZ,
    array,
    as_mzml,
    spectrum,
)


@pytest.mark.parametrize(("item_type", "precision"), [("<f8", 1000523), ("<f4", 1000521)])
@pytest.mark.parametrize(("order", "accession"), [(1, 1003089), (2, 1003090)])
def test_predicted_arrays(read, item_type, precision, order, accession):
    mz = np.array([100.5, 200.25, 250.0, 410.125, 900.75], item_type)
    stored = np.r_[mz[:2], mz[order - 1] + np.diff(mz, order)[2 - order :]].astype(item_type)
    plain = array(mz.astype("<f8").tobytes(), MZ, 1000523, 1000576)
    packed = array(zlib.compress(stored.tobytes()), MZ, precision, accession)
    (scan,) = read(as_mzml(spectrum(mz=mz).replace(plain, packed)))
    assert scan.mz.tolist() == mz.tolist()


def test_an_unknown_compression_is_refused(read):
    with pytest.raises(ScanpilotError, match="grid encoding' is not supported"):
        read(as_mzml(spectrum()).replace("1000576", "1003826"))


def shuffled(values):
    return bytes(
        values.tobytes()[at * values.itemsize + byte]
        for byte in range(values.itemsize)
        for at in range(len(values))
    )


def dictionary(values, index_type):
    """As OpenMS documents the layout: two counts, the sorted distinct values, and the indices."""
    distinct, indices = np.unique(values, return_inverse=True)
    head = np.array([16 + distinct.nbytes, len(distinct)], "<u8").tobytes()
    return head + shuffled(distinct) + shuffled(indices.astype(index_type))


def with_zstd(mz, data, precision, accession):
    plain = array(mz.astype("<f8").tobytes(), MZ, 1000523, 1000576)
    text = as_mzml(spectrum(mz=mz).replace(plain, array(data, MZ, precision, accession)))
    return re.sub(r"<spectrum ", f'<spectrum defaultArrayLength="{len(mz)}" ', text)


@pytest.mark.parametrize(("item_type", "precision"), [("<f4", 1000521), ("<f8", 1000523)])
@pytest.mark.parametrize(
    ("distinct", "index_type"), [(0, "<u1"), (255, "<u1"), (256, "<u1"), (256, "<u2"), (300, "<u2")]
)
def test_zstd_arrays(read, item_type, precision, distinct, index_type):
    mz = np.repeat(100 + np.arange(distinct) * 1.37, 2).astype(item_type)
    for accession, data in [
        (1003780, mz.tobytes()),
        (1003781, shuffled(mz)),
        (1003782, dictionary(mz, index_type)),
    ]:
        (scan,) = read(with_zstd(mz, zstd.compress(data), precision, accession))
        assert scan.mz.tolist() == mz.tolist()


def test_numpress_followed_by_zstd(read):
    mz = np.array([100.0, 200.0, 250.0])
    (scan,) = read(with_zstd(mz, zstd.compress(pynumpress.encode_pic(mz).tobytes()), 1000523, 1003784))
    assert scan.mz.tolist() == mz.tolist()


@pytest.mark.parametrize(
    ("data", "accession", "message"),
    [
        (b"not zstd", 1003780, "damaged"),
        (zstd.compress(bytes(range(64)))[:-9], 1003780, "cut short"),
        (zstd.compress(bytes(9)), 1003781, "damaged"),
        (zstd.compress(bytes(9)), 1003782, "damaged"),
        (zstd.compress(dictionary(np.ones(2), "<u1") + b"\x07"), 1003782, "damaged"),
        (zstd.compress(bytes(2**20)) * 257, 1003780, "limit"),
    ],
    ids=range(6),
)
def test_a_bad_zstd_array_is_refused(read, data, accession, message):
    with pytest.raises(ScanpilotError, match=f"spectrum 0: .*{message}"):
        read(with_zstd(np.ones(2), data, 1000523, accession))
