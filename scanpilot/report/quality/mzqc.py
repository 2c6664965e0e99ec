"""An injection's figures as mzQC 1.0. Those without a PSI-MS term get one of a vocabulary beside the file."""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mzqc import MZQCFile as mzqc

from scanpilot._version import __version__
from scanpilot.formats.endings import ending_of
from scanpilot.formats.output import Row, whole_file
from scanpilot.formats.results.folder import JOURNAL, MZQC, MZQC_TERMS, QUALITY
from scanpilot.formats.vocabulary import URIS
from scanpilot.report.quality.figures import CHARGES, FIGURES, MISSED_CLEAVAGES
from scanpilot.report.quality.records import QualityRecord

COUNT, SECOND = ("UO:0000189", "count unit"), ("UO:0000010", "second")
PPM, FRACTION = ("UO:0000169", "parts per million"), "UO:0000191"
PSI_TERMS = {
    "survey_scans": ("MS:4000059", "number of MS1 spectra", COUNT),
    "ms2_scans": ("MS:4000060", "number of MS2 spectra", COUNT),
    "peptidoforms": ("MS:1003250", "count of identified peptidoforms", COUNT),
    "proteins": ("MS:1002404", "count of identified proteins", COUNT),
    "identified_scans": ("MS:1003251", "count of identified spectra", COUNT),
    "mass_error_quartiles": ("MS:4000206", "precursor ppm deviation distribution", PPM),
    "peak_width_quartiles": ("MS:4000051", "XIC-FWHM quantiles", SECOND),
}
# A term's number is its place here: only add to them.
OWN_TERMS = (
    "peptides", "identified_percent", "mass_shift_ppm", "retention_shift_s", "matched_percent", "ion_current",
    "spray_dropouts", "spray_out_s", "peg_percent", "ppg_percent", "triton_percent", "siloxane_percent",
)  # fmt: skip
OWN_ACCESSIONS = {name: f"SCANPILOT:{number:07}" for number, name in enumerate(OWN_TERMS, 1)}
VOCABULARIES = {
    "Proteomics Standards Initiative Mass Spectrometry Ontology": URIS["MS"],
    "Unit Ontology": URIS["UO"],
}
FORMATS = {
    ".raw": ("MS:1000563", "Thermo RAW format"),
    ".mzml": ("MS:1000584", "mzML format"),
    ".mzxml": ("MS:1000566", "ISB mzXML format"),
}
ANY_FORMAT = ("MS:1000560", "mass spectrometer file format")
SOFTWARE = ("MS:1000799", "custom unreleased software tool")


def _fractions(
    figures: Row, term: tuple[str, str], by: str, classes: tuple[int, ...], column: str
) -> Iterator[Any]:
    if column.format(classes[0]) in figures:
        shares = [round(figures[column.format(each)] / 100, 4) for each in classes]
        yield mzqc.QualityMetric(*term, value={by: list(classes), FRACTION: shares})


def _metrics(figures: Row) -> Iterator[Any]:
    for name, (accession, term, (unit, unit_name)) in PSI_TERMS.items():
        if name in figures:
            yield mzqc.QualityMetric(
                accession, term, value=figures[name], unit={"accession": unit, "name": unit_name}
            )
    charges = ("MS:4000207", "detected quantification data points charges fractions")
    yield from _fractions(figures, charges, "MS:1000041", CHARGES, "charge_{}_percent")
    missed = ("MS:4000215", "missed cleavages fractions")
    yield from _fractions(figures, missed, "MS:1003044", MISSED_CLEAVAGES, "missed_{}_percent")
    for name, accession in OWN_ACCESSIONS.items():
        if name in figures:
            yield mzqc.QualityMetric(accession, FIGURES[name], value=figures[name])


def _own_vocabulary() -> str:
    terms = (
        f'[Term]\nid: {accession}\nname: {FIGURES[name]}\ndef: "The column {name} of {QUALITY}." []\n'
        for name, accession in OWN_ACCESSIONS.items()
    )
    return "\n".join(["format-version: 1.2\nontology: scanpilot\n", *terms])


def write_mzqc(folder: Path, record: QualityRecord, source: Path | None) -> None:
    """`source` is the instrument's file, if that is known."""
    folder = folder.absolute()
    source = source or folder / JOURNAL
    file_format = FORMATS.get(ending_of(source), ANY_FORMAT)
    metadata = mzqc.MetaDataParameters(
        label=record.results,
        inputFiles=[mzqc.InputFile(source.absolute().as_uri(), source.name, mzqc.CvParameter(*file_format))],
        analysisSoftware=[
            mzqc.AnalysisSoftware(*SOFTWARE, value="scanpilot", version=__version__, uri="urn:scanpilot")
        ],
    )
    vocabularies = VOCABULARIES | {"scanpilot's quality figures": (folder / MZQC_TERMS).as_uri()}
    row = record.row()
    document = mzqc.MzQcFile(
        creationDate=datetime.now(UTC).replace(microsecond=0),
        description=": ".join(filter(None, (row["verdict"], row["findings"]))),
        runQualities=[mzqc.RunQuality(metadata, list(_metrics(record.figures)))],
        controlledVocabularies=[mzqc.ControlledVocabulary(*each) for each in vocabularies.items()],
    )
    with whole_file(folder / MZQC_TERMS) as file:
        file.write(_own_vocabulary())
    with whole_file(folder / MZQC) as file:
        file.write(mzqc.JsonSerialisable.to_json(document, readability=2))
