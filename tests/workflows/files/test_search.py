"""Proteins and modifications, as the offline and the live search give them."""

from dataclasses import replace

import numpy as np
import pytest

from scanpilot import Precursor, search
from scanpilot.formats.proteins.database import build_index
from scanpilot.method import Method, SearchSettings
from scanpilot.report.fragments import PeptideMasses
from scanpilot.selection.handlers.triggers import carries
from scanpilot.stream.annotation.live_search import LiveSearch
from tests.builders import invoke, peptide_ion, read_table, survey, write_mzml
from tests.peptides import alone, fragment_scan, modified_scan, proteome, write_fasta

FIRST, SECOND, THIRD = "GDEVAFTNYSQWK", "TVDHGEFAYNPSR", "SDNAEFHVGTYQK"
PHOSPHO_DA, H3PO4_DA = 79.966331, 97.976896


def offline(tmp_path, scans, method):
    rows = search(write_mzml(tmp_path / "run.mzML", scans), method=method)
    return [(row["proforma"], row["proteins"]) for row in rows if row["q_value"] <= 0.01]


def live(_, scans, method):
    searcher = LiveSearch(method, build_index(method.search))
    matches = [match for scan in scans for match in searcher.annotate(alone(scan)).matches]
    return [(match.proforma, ";".join(match.proteins)) for match in matches if match.accepted]


def method_for(tmp_path, entries, **settings):
    fasta = write_fasta(tmp_path / "p.fasta", proteome())
    fasta.write_text("".join(f">{name}\n{sequence}\n" for name, sequence in entries) + fasta.read_text())
    return Method().changed(search={"fasta": [str(fasta)], **settings})


@pytest.fixture(params=[offline, live])
def found(request, tmp_path):
    return lambda entries, scans, **settings: request.param(
        tmp_path, scans, method_for(tmp_path, entries, **settings)
    )


def scans_of(*peptides):
    return [modified_scan(at, peptide, {}) for at, peptide in enumerate(peptides)]


def test_no_peptide_spans_a_stop(found):
    before, after = FIRST[:-1], SECOND
    matches = found([("orf", f"MK{before}*{after}")], scans_of(before, after, before + after))
    assert matches == [(before, "orf"), (after, "orf")]


def test_entries_with_one_sequence_are_both_named(found):
    assert found([("a", FIRST), ("CON__b", FIRST)], scans_of(FIRST)) == [(FIRST, "a;CON__b")]


def test_a_form_of_a_proteins_terminus_belongs_to_the_proteins_that_have_it_there(found):
    entries = [("inside", SECOND + FIRST + THIRD), ("starts", f"M{FIRST}AAK"), ("ends", f"AAK{FIRST}")]
    scans = [modified_scan(0, FIRST, {0: 42.010565}), modified_scan(1, FIRST, {12: -0.984016})]
    scans.append(modified_scan(2, FIRST, {0: 42.010565, 12: -0.984016}))  # which none of them can give
    assert found(entries, scans, variable=["protein-n-term=Acetyl", "protein-c-term=Amidated"]) == [
        (f"[Acetyl]-{FIRST}", "starts"),
        (f"{FIRST}-[Amidated]", "ends"),
    ]


def test_a_peptide_is_spelled_after_the_protein_that_is_present(found):
    entries = [("absent", "ALDEFLGHYNTVK"), ("present", SECOND + "AIDEFLGHYNTVK")]
    assert found(entries, scans_of(SECOND, "ALDEFLGHYNTVK"))[1] == ("AIDEFLGHYNTVK", "present;absent")


def test_pyro_glutamate_needs_a_first_glutamine(found):
    scans = [modified_scan(at, peptide, {0: -17.026549}) for at, peptide in enumerate(["Q" + FIRST, THIRD])]
    matches = found([("p", f"Q{FIRST}{THIRD}")], scans, variable=["n-term=Gln->pyro-Glu"])
    assert matches == [(f"[Gln->pyro-Glu]-Q{FIRST}", "p")]


def test_a_trigger_tells_a_residues_modification_from_a_terminals():
    settings = SearchSettings(variable=["Q=Gln->pyro-Glu", "K=Acetyl", "n-term=Acetyl"])
    assert carries("[Gln->pyro-Glu]-QADK", "Q=Gln->pyro-Glu", settings)
    assert not carries("[Gln->pyro-Glu]-QADK", "n-term E=Gln->pyro-Glu", settings)
    assert carries("[Acetyl]-KADK", "n-term=Acetyl", settings)
    assert not carries("[Acetyl]-KADK", "K=Acetyl", settings)


@pytest.mark.parametrize("analyzer", ["orbitrap", "ion_trap"])
@pytest.mark.parametrize(
    ("change", "shift_da", "loss_da"),
    [("Phospho", PHOSPHO_DA, H3PO4_DA), ("Phospho", PHOSPHO_DA, 0), ("HexNAc", 203.079373, 203.079373)],
)
def test_fragments_may_have_lost_their_modifications(found, analyzer, change, shift_da, loss_da):
    # Nearly every fragment holds a site, and the longest hold both.
    peptide, sites = "GSEVAFDNYHQWTK", (1, 12)
    scan = modified_scan(
        0, peptide, dict.fromkeys(sites, shift_da), dict.fromkeys(sites, loss_da), analyzer=analyzer
    )
    matches = found([("p", peptide)], [scan], variable=[f"ST={change}"], precursor_tolerance_ppm=500)
    assert matches == [(f"GS[{change}]EVAFDNYHQWT[{change}]K", "p")]


def test_the_report_labels_a_fragments_loss():
    scan = modified_scan(0, THIRD, {9: PHOSPHO_DA}, {9: H3PO4_DA})
    masses = PeptideMasses(Method().changed(search={"variable": ["ST=Phospho"]}))
    assert {"y3", "y4-98", "b9", "b10-98"} <= set(
        masses.annotate(scan, "SDNAEFHVGT[Phospho]YQK", 2).labels.values()
    )


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, [0, 1, 2, 3]),
        ({"isotope_errors": [-1, 4]}, [-1, 0, 1, 2, 3, 4]),
        ({"isotope_errors": [0, 0]}, [0]),
    ],
)
def test_the_range_of_isotope_errors_is_a_setting(found, settings, expected):
    peptides = {error: "G" * (error + 2) + FIRST for error in range(-1, 6)}
    scans = [modified_scan(error + 1, peptide, {}, isotopes=error) for error, peptide in peptides.items()]
    matches = found([("p", "".join(peptides.values()))], scans, fragments="resolved", **settings)
    assert [peptide for peptide, _ in matches] == [peptides[error] for error in expected]


def test_the_protein_table_needs_each_protein_whose_terminus_was_seen(tmp_path):
    entries = [("inside", SECOND + FIRST + THIRD), ("starts", f"M{FIRST}AAK"), ("ends", f"AAK{FIRST}")]
    method_for(tmp_path, entries)
    forms = [modified_scan(2, FIRST, {0: 42.010565}), modified_scan(3, FIRST, {12: -0.984016})]
    run = write_mzml(tmp_path / "run.mzML", [*scans_of(SECOND, FIRST), *forms])
    changes = ("--variable", "protein-n-term=Acetyl", "--variable", "protein-c-term=Amidated")
    outputs = ("-o", tmp_path / "a.tsv", "--proteins", tmp_path / "b.tsv")
    invoke("search", run, "--fasta", tmp_path / "p.fasta", *changes, *outputs)
    counts = {row["proteins"]: row["peptides"] for row in read_table(tmp_path / "b.tsv")}
    assert counts == {"inside": "1", "starts": "1", "ends": "1"}


def test_a_match_has_the_apex_of_its_own_elution_peak(tmp_path):
    mz, heights = peptide_ion(FIRST, 2)
    amounts = [1, 2, 4, 8, 4, 2, *[0] * 8, 1, 3, 1]
    scans = [survey(at, *([(mz, amount * heights)] if amount else [])) for at, amount in enumerate(amounts)]
    for after, peptide in ((14, FIRST), (9, SECOND), (1, FIRST)):
        scan = fragment_scan(after, [peptide])
        precursor = Precursor(scan.precursor.mz, 2, scan.precursor.mz, 2.0, "HCD")
        scans.insert(after + 1, replace(scan, rt_s=scans[after].rt_s + 0.01, precursor=precursor))
    times_s = [scan.rt_s for scan in scans if scan.is_survey]
    scans = [replace(scan, index=at, number=at + 1) for at, scan in enumerate(scans)]
    rows = search(
        write_mzml(tmp_path / "run.mzML", scans), method=method_for(tmp_path, [("p", FIRST + SECOND)])
    )
    early, unseen, late = (row for row in rows if row["q_value"] <= 0.01)
    assert [row["apex_rt_s"] for row in (early, late)] == pytest.approx([times_s[3], times_s[15]], abs=1e-3)
    assert early["apex_intensity"] / late["apex_intensity"] == pytest.approx(8 / 3, rel=0.01)
    assert early["apex_intensity"] == pytest.approx(8 * np.sum(heights), rel=0.05)
    assert (unseen["apex_rt_s"], unseen["apex_intensity"]) == (None, None)
