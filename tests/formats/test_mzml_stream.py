"""Spectra that are filled in from a layout must be those that lxml reads."""

import io

import pytest
from lxml import etree

from scanpilot import Precursor, Scan
from scanpilot.formats import mzml_stream
from scanpilot.formats.mzml_parts import Document
from tests.builders import mzml_text, noise, term

SCANS = [
    Scan(at, float(at), 2, *noise(at % 4, seed=at), precursor=Precursor(400.0 + at, at % 3, 400.5 + at, 2.0))
    for at in range(12)
]
TEXT = mzml_text(SCANS)
ONE = TEXT[TEXT.rindex("<spectrum ") : TEXT.rindex("</spectrumList>")]


def parts_of(data):
    return list(mzml_stream.spectra_of(io.BytesIO(data), Document()))


@pytest.mark.parametrize("read_bytes", [64, 2**16])
@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.replace("><", ">\r\n\t<").replace("\r\n\t</binary>", "</binary>").encode(),
        TEXT.replace('"', "'").encode(),
        TEXT.replace("utf-8", "utf-16").encode("utf-16"),
        TEXT.replace("<scanList>", term(1000796, "a &quot;b&quot; &amp;&#9;c") + "<scanList>").encode(),
        TEXT.replace("<scanList>", term(1000796, "Müller") + "<scanList>").encode(),
        TEXT.replace("1000041", "1000633").encode(),
        TEXT.replace("</spectrumList>", f"<!-- {ONE}{ONE} --></spectrumList>").encode(),
        TEXT.replace(ONE, ONE.replace("UO:0000031", "UO:0000010")).encode(),
    ],
    ids=["plain", "indented", "apostrophes", "utf-16", "escapes", "umlaut", "charges", "comment", "unit"],
)
def test_layouts_change_nothing(monkeypatch, data, read_bytes):
    monkeypatch.setattr(mzml_stream, "READ_BYTES", read_bytes)
    with_layouts = parts_of(data)
    monkeypatch.setattr(mzml_stream, "MAX_LESSONS", 0)
    assert with_layouts == parts_of(data)
    assert [parts.terms["id"] for parts in with_layouts] == [f"scan={at}" for at in range(1, 13)]


def test_most_spectra_pass_the_parser_by(monkeypatch):
    parsed = []
    monkeypatch.setattr(Document, "note_run", lambda _, spectrum: parsed.append(spectrum.get("id")))
    parts_of(TEXT.encode())
    assert parsed == ["scan=1", "scan=2", "scan=4"]


def test_a_file_cut_between_two_spectra_is_not_whole():
    with pytest.raises(etree.XMLSyntaxError):
        parts_of(TEXT[: TEXT.rindex("<spectrum ")].encode())
