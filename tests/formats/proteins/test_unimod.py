import pytest

from scanpilot.errors import MethodError
from scanpilot.formats.proteins import unimod
from scanpilot.method import SearchSettings


@pytest.mark.parametrize(
    ("name", "meant"), [("TMT16plex", "TMTpro"), ("MMTS", "Methylthio"), ("GlyGly", "GG")]
)
def test_a_labs_name_leads_to_unimods(name, meant):
    with pytest.raises(MethodError, match=f"did you mean '{meant}'"):
        unimod.alphabet_of(SearchSettings(fixed=[f"K={name}"]))


def test_every_suggested_name_is_known():
    for name in set(unimod.UNIMOD_NAMES.values()):
        assert unimod.alphabet_of(SearchSettings(fixed=[f"K={name}"])).fixed[0].name == name


def test_the_light_tmt_label_draws_one_warning(caplog):
    unimod._warn_once.cache_clear()
    unimod.alphabet_of(SearchSettings(fixed=["K=TMT", "n-term=TMT"]))
    assert caplog.text.count("write TMT6plex") == 1


def test_a_variable_modification_that_removes_a_fixed_one_says_so(caplog):
    SearchSettings().overridden(fixed=["C=57.021464"], variable=["C=Oxidation", "K=GG"])
    assert not caplog.text
    assert not SearchSettings().overridden(variable=["C=Oxidation"]).fixed
    assert "add --fixed C=57.021464" in caplog.text


def variable(*texts, fixed=()):
    return unimod.alphabet_of(SearchSettings(fixed=fixed, variable=texts)).variable


@pytest.mark.parametrize(
    ("text", "sites"),
    [
        ("n-term=Gln->pyro-Glu", ["n-term Q"]),
        ("Q=Gln->pyro-Glu", ["n-term Q"]),
        ("N-terminal E=Glu->pyro-Glu", ["n-term E"]),
        ("QE n-term=-17", ["n-term Q", "n-term E"]),
        ("protein-n-term=Gln->pyro-Glu", ["protein-n-term Q"]),
        ("n-term=Ammonia-loss", ["n-term C", "protein-n-term S", "protein-n-term T"]),
        ("n-term=Acetyl", ["n-term"]),
        ("n-term=GG", ["protein-n-term"]),
        ("n-term K=Acetyl", ["n-term K"]),
        ("NQ=Deamidated", ["N", "Q"]),
        ("Protein C-term=Amidated", ["protein-c-term"]),
    ],
)
def test_a_name_is_searched_only_where_unimod_has_it(caplog, text, sites):
    assert [str(change.site) for change in variable(text)] == sites
    assert not caplog.text


def test_a_site_that_unimod_lacks_and_a_fixed_one_that_it_narrows_draw_warnings(caplog):
    unimod._warn_once.cache_clear()
    changes = variable("A=Phospho", fixed=["Q=Gln->pyro-Glu"])
    assert [str(change.site) for change in changes] == ["A", "n-term Q"]
    assert "Phospho only on C, D, E, H, K, R, S, T, Y" in caplog.text
    assert "so it is searched as variable" in caplog.text


def test_a_cyclised_cysteine_is_alkylated_once():
    assert variable("n-term=Pyro-carbamidomethyl", fixed=["C=57.021464"])[0].mass_da == -17.026549
    assert variable("n-term=Pyro-carbamidomethyl")[0].mass_da == 39.994915


@pytest.mark.parametrize(
    ("text", "accession", "loss_da"),
    [("C=57.02", 4, 0), ("S=79.9663", 21, 97.976896), ("Y=Phospho", 21, 0), ("Y=79.9568", 40, 79.956815),
     ("K=28.0313", 36, 0), ("n-term Q=-17.0265", 28, 0), ("Q=-17.0265", None, 0), ("K=1234.5", None, 0),
     ("n-term=-17.026549", None, 0)],
)  # fmt: skip
def test_a_mass_has_the_accession_and_the_loss_of_its_site(text, accession, loss_da):
    (change,) = variable(text)
    assert (change.accession, change.loss_da) == (accession, loss_da)
