from dataclasses import replace

import pytest

from scanpilot import Client, Precursor, Scan, read_run
from scanpilot.scan import to_mz
from tests.builders import PEPTIDES, invoke, mass_of, noise, peptide_ion, read_table, survey, write_mzml

PEPTIDE = PEPTIDES[4]
MZ, HEIGHTS = peptide_ion(PEPTIDE, 2)


def fragments(precursor):
    return Scan(0, 2.5, 2, *noise(), precursor=precursor)


def run_with(tmp_path, ions, *others):
    return write_mzml(tmp_path / "run.mzML", [*others, *(survey(at, *ions) for at in range(6))])


@pytest.mark.parametrize(("isotope", "charge"), [(0, 2), (1, 2), (2, None), (0, 3)])
def test_a_wrong_isotope_or_charge_is_corrected(tmp_path, isotope, charge):
    run = run_with(tmp_path, [(MZ, HEIGHTS)], fragments(Precursor(MZ[isotope], charge, MZ[isotope], 2.0)))
    invoke("refine", run, "-o", tmp_path / "out.tsv")
    row = read_table(tmp_path / "out.tsv")[0]
    assert float(row["mono_mass"]) == pytest.approx(mass_of(PEPTIDE), abs=0.002)
    assert (row["charge"], row["quality"]) == ("2", "one")
    assert float(row["purity"]) > 0.9


def test_several_species_none_and_no_precursor(tmp_path):
    other_mz, other_heights = peptide_ion(PEPTIDES[5], 3)
    neighbour = other_mz - other_mz[0] + MZ[0] + 0.21, other_heights
    scans = [fragments(ion) for ion in (Precursor(MZ[0], 2, MZ[0], 2.0), Precursor(1700.0), None)]
    invoke("refine", run_with(tmp_path, [(MZ, HEIGHTS), neighbour], *scans), "-o", tmp_path / "out.tsv")
    mixed, *_, empty, missing = read_table(tmp_path / "out.tsv")
    assert (mixed["quality"], mixed["others"][-2:]) == ("several", "3+")
    assert 0.3 < float(mixed["purity"]) < 0.7
    assert (empty["quality"], empty["charge"], missing["charge"]) == ("zero", "", "")
    assert missing["note"]


@pytest.mark.parametrize("ending", ["mgf", "MS2"])
def test_spectra_for_a_search_engine_read_back(tmp_path, ending):
    run = run_with(tmp_path, [(MZ, HEIGHTS)], fragments(Precursor(MZ[1], 2, MZ[1], 2.0)))
    invoke("refine", run, "-o", tmp_path / f"out.{ending}")
    scan = next(read_run(tmp_path / f"out.{ending}"))
    assert (scan.precursor.charge, len(scan.mz), scan.rt_s) == (2, 150, pytest.approx(2.5, abs=0.01))
    assert scan.precursor.mz == pytest.approx(to_mz(mass_of(PEPTIDE), 2), abs=0.001)


async def test_a_journal_joins_requests_to_their_scans(addresses, tmp_path):
    first = survey(0, (MZ, HEIGHTS))
    async with Client(*addresses) as client:
        await client.start_run("live")
        (request,) = (await client.ask(first)).requests
        recorded = replace(
            fragments(Precursor(request.isolation_mz, None, request.isolation_mz, 2.0)), number=2
        )
        client.send(replace(recorded, request_id=request.id))
        await client.end_run()
    run = write_mzml(tmp_path / "run.mzML", [first, recorded])
    assert "1 joined" in invoke(
        "refine", run, "--journal", *tmp_path.glob("*live"), "-o", tmp_path / "out.tsv"
    )
    row = read_table(tmp_path / "out.tsv")[0]
    assert (row["request_id"], float(row["mono_mass"])) == ("1", pytest.approx(request.mono_mass, abs=0.002))
