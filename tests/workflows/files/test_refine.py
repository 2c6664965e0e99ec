from dataclasses import replace

import pytest

from scanpilot import Client, Precursor, Scan, read_run
from scanpilot.errors import InputError
from scanpilot.scan import to_mz
from tests.builders import (
    PEPTIDES,
    invoke,
    mass_of,
    noise,
    peptide_ion,
    read_table,
    spectrum,
    survey,
    write_mgf,
    write_mzml,
)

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
    invoke("refine", run, "--journal", *tmp_path.glob("*live"), "-o", tmp_path / "out.mzML")
    _, written = read_run(tmp_path / "out.mzML")
    assert written.precursor.mz == pytest.approx(MZ[0], abs=0.001)
    assert written.precursor.isolation_mz == pytest.approx(request.isolation_mz)
    assert f'recorded m/z" value="{request.isolation_mz}"' in (tmp_path / "out.mzML").read_text()


def refined(tmp_path, *scans, ending="tsv", options=()):
    """Refine a run of these scans, and return the output's path."""
    run = write_mzml(tmp_path / "run.mzML", scans)
    invoke("refine", run, "-o", tmp_path / f"out.{ending}", *options)
    return tmp_path / f"out.{ending}"


def chimeric_run():
    other_mz, other_heights = peptide_ion(PEPTIDES[5], 2)
    ions = (MZ, HEIGHTS), (other_mz - other_mz[0] + MZ[0] + 0.21, other_heights)
    return [*(survey(at, *ions) for at in range(6)), fragments(Precursor(MZ[0], 2, MZ[0], 2.0))]


@pytest.mark.parametrize("ending", ["mgf", "ms2", "mzML", "mgf.gz"])
def test_each_further_precursor_gets_a_copy_with_a_number_of_its_own(tmp_path, ending):
    scans = [scan for scan in read_run(refined(tmp_path, *chimeric_run(), ending=ending)) if scan.precursor]
    assert [scan.number for scan in scans] == [7, 17]
    assert [scan.precursor.mz for scan in scans] == pytest.approx([MZ[0], MZ[0] + 0.21], abs=0.002)
    assert scans[0].mz.tolist() == scans[1].mz.tolist()


@pytest.mark.parametrize("ending", ["mgf", "ms2", "mzML", "tsv"])
def test_the_best_precursor_alone(tmp_path, ending):
    out = refined(tmp_path, *chimeric_run(), ending=ending, options=["--best-only"])
    kept = read_table(out) if ending == "tsv" else [scan for scan in read_run(out) if scan.precursor]
    assert len(kept) == 1


@pytest.mark.parametrize("ending", ["mgf", "ms2", "mzML"])
def test_what_cannot_be_corrected_is_passed_on_as_recorded(tmp_path, ending):
    scan = replace(fragments(Precursor(700.25, 3, activation="ETD")), polarity=-1)
    (written,) = read_run(refined(tmp_path, scan, ending=ending))
    ion = written.precursor
    assert (ion.mz, ion.charge, ion.activation, written.polarity) == (700.25, 3, "ETD", -1)


def test_the_table_says_what_is_as_recorded(tmp_path):
    (row,) = read_table(refined(tmp_path, fragments(Precursor(700.25, 3))))
    assert (row["mono_mz"], row["charge"], row["probability"]) == ("700.25", "3", "")
    assert row["note"] == "as recorded: there is no survey scan"


@pytest.mark.parametrize("ending", ["mgf", "ms2", "mzML"])
def test_several_recorded_charges_are_passed_on(tmp_path, ending):
    run = write_mgf(tmp_path / "run.mgf", [(noise(), 700.25, "2+ and 3+")])
    invoke("refine", run, "-o", tmp_path / f"out.{ending}")
    (scan,) = read_run(tmp_path / f"out.{ending}")
    assert scan.precursor.possible_charges == (2, 3)


@pytest.mark.parametrize("ending", ["mgf", "ms2", "mzML"])
def test_each_recorded_ion_of_a_window_is_passed_on(tmp_path, ending):
    (tmp_path / "run.ms2").write_text("S 7 7 500.25\nZ 2 998.4927\nZ 3 1498.1354\n100.5 10\n")
    invoke("refine", tmp_path / "run.ms2", "-o", tmp_path / f"out.{ending}")
    scans = read_run(tmp_path / f"out.{ending}")
    written = [(scan.number, round(scan.precursor.mz, 3), scan.precursor.charge) for scan in scans]
    assert written == [(7, 499.75, 2), (17, 500.05, 3)]


def test_scans_that_a_format_cannot_hold_are_counted(tmp_path):
    ms2 = fragments(Precursor(MZ[0], 2))
    run = run_with(tmp_path, [(MZ, HEIGHTS)], ms2, replace(ms2, ms_level=3), fragments(None))
    printed = invoke("refine", run, "-o", tmp_path / "out.mgf")
    assert "MS3 scans (1) and MS2 scans that record no precursor (1)" in printed
    assert "leaves out" not in invoke("refine", run, "-o", tmp_path / "out.mzML")
    assert len(list(read_run(tmp_path / "out.mzML"))) == 9


def test_msalign_holds_neutral_masses(tmp_path):
    pieces = spectrum(peptide_ion(PEPTIDES[0], 2), peptide_ion(PEPTIDES[1], 3))
    scan = Scan(0, 2.5, 2, *pieces, precursor=Precursor(MZ[1], 2, MZ[1], 2.0))
    surveys = (survey(at, (MZ, HEIGHTS)) for at in range(6))
    out = refined(tmp_path, scan, *surveys, ending="msalign", options=["--method", "bottom-up"])
    (written,) = read_run(out)
    assert written.mz.tolist() == pytest.approx([mass_of(PEPTIDES[0]), mass_of(PEPTIDES[1])], abs=0.005)
    assert (written.precursor.mz, written.precursor.charge) == (pytest.approx(MZ[0], abs=0.002), 2)
    assert "MS_ONE_SCAN=4\n" in out.read_text()
    with pytest.raises(InputError, match="holds masses"):
        invoke("refine", out, "-o", tmp_path / "again.mzML")
