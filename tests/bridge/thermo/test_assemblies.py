import shutil

import pytest

from scanpilot.bridge.thermo import assemblies
from scanpilot.bridge.thermo.assemblies import create_container, tribrid_assemblies, version_advice
from scanpilot.errors import LinkError
from tests.bridge.thermo.stand_in import describe


def lay_out(folder, *names):
    for name in ("API-2.0.dll", "Spectrum-1.0.dll", "tribrid/Thermo.TNG.Factory.dll", *names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


@pytest.mark.parametrize(
    ("present", "used", "advice"),
    [
        (["tribrid/new/Fusion.API-2.0.dll"], "Fusion.API-2.0.dll", None),
        (["tribrid/old/Fusion.API-1.0.dll"], "Fusion.API-1.0.dll", "administrator"),
        (["Fusion.API-1.0.dll", "Fusion.API-2.0.dll"], "Fusion.API-2.0.dll", "needs Tune 4.3"),
    ],
)
def test_assemblies_are_found_in_subfolders_with_advice_on_their_version(tmp_path, present, used, advice):
    lay_out(tmp_path, *present)
    assert tribrid_assemblies(tmp_path)[-1].name == used
    said = version_advice("tribrid", tmp_path)
    assert advice in said if advice else not said


def test_an_exploris_may_name_its_assembly_without_a_path(bench, tmp_path):
    describe(tmp_path, "Thermo.TNG.Factory")
    assert create_container("exploris", tmp_path) is not None
    describe(tmp_path, "Absent")
    with pytest.raises(LinkError, match="names the assembly 'Absent'"):
        create_container("exploris", tmp_path)


def test_the_common_folder_serves_where_the_registrys_has_no_description(
    bench, api_dir, tmp_path, monkeypatch
):
    monkeypatch.setattr(assemblies, "_exploris_folders", lambda: [tmp_path, api_dir])
    assert create_container("exploris", None) is not None


def test_a_broken_assembly_is_not_blamed_on_32_bits(bench, api_dir, tmp_path):
    shutil.copytree(api_dir, tmp_path, dirs_exist_ok=True)
    (tmp_path / "Fusion.API-2.0.dll").unlink()
    (tmp_path / "Fusion.API-1.0.dll").write_text("no assembly")
    with pytest.raises(LinkError, match="those of this Tune"):
        create_container("tribrid", tmp_path)
