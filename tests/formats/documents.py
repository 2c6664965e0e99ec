"""Small spectrum files, written out as text."""

import base64

import numpy as np

from tests.builders import term

MZ, TARGET, BELOW, ABOVE, SELECTED, CHARGE = 1000514, 1000827, 1000828, 1000829, 1000744, 1000041
FILTER, VOLTAGE, NEGATIVE, POSITIVE = 1000512, 1001581, 1000129, 1000130


def array(data, *accessions):
    terms = "".join(map(term, accessions))
    return f"<binaryDataArray>{terms}<binary>{base64.b64encode(data).decode()}</binary></binaryDataArray>"


def spectrum(native_id="scan=1", level=1, rt_s=0, terms="", scan="", rest="", mz=(500.0,), attributes=""):
    data = np.array(mz, "<f8").tobytes()
    arrays = array(data, MZ, 1000523, 1000576) + array(data, 1000515, 1000523, 1000576)
    return (
        f'<spectrum id="{native_id}">{term(1000511, level)}{terms}<scanList><scan {attributes}>'
        f"{term(1000016, rt_s)}{scan}</scan></scanList>{rest}"
        f"<binaryDataArrayList>{arrays}</binaryDataArrayList></spectrum>"
    )


def precursor(window="", *ions, activation="", parent=None):
    selected = "".join(f"<selectedIon>{ion}</selectedIon>" for ion in ions)
    reference = f' spectrumRef="{parent}"' if parent else ""
    return (
        f"<precursorList><precursor{reference}><isolationWindow>{window}</isolationWindow>"
        f"<selectedIonList>{selected}</selectedIonList><activation>{activation}</activation>"
        "</precursor></precursorList>"
    )


def windows(*spans):
    each = (f"<scanWindow>{term(1000501, low)}{term(1000500, high)}</scanWindow>" for low, high in spans)
    return f"<scanWindowList>{''.join(each)}</scanWindowList>"


def as_mzml(*spectra, head="", default=""):
    return (
        f'<mzML xmlns="http://psi.hupo.org/ms/mzml">{head}<run defaultInstrumentConfigurationRef="{default}">'
        f"<spectrumList>{''.join(spectra)}</spectrumList></run></mzML>"
    )


def as_mzxml(*scans, head=""):
    each = (f'<scan peaksCount="0" {attributes}>{inside}<peaks/></scan>' for attributes, inside in scans)
    return f"<mzXML><msRun>{head}{''.join(each)}</msRun></mzXML>"


def as_mgf(*lines, peaks="100.5 10\n"):
    return "\n".join(["BEGIN IONS", "PEPMASS=500.25", *lines, peaks + "END IONS\n"])
