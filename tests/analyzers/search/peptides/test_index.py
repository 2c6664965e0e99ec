from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass, parser, proforma

from scanpilot.analyzers.protein import as_proteins
from scanpilot.analyzers.search.peptides.index import PeptideIndex, Place
from scanpilot.errors import InputError
from scanpilot.formats.proteins.unimod import alphabet_of
from scanpilot.method import SearchSettings
from tests.peptides import index_of, proteome

RULES = {
    "trypsin": "[KR](?!P)",
    "trypsin/p": "[KR]",
    "lys-c": "K",
    "lys-n": ".(?=K)",
    "arg-c": "R(?!P)",
    "asp-n": ".(?=D)",
    "glu-c": "[DE](?!P)",
    "chymotrypsin": "[FWYL](?!P)",
}


def forms_of(index):
    forms = index.library.forms
    return [
        forms.codes[start:end].tobytes() for start, end in zip(forms.first, forms.first[1:], strict=False)
    ]


@given(
    st.lists(st.text("AKRPDEFMGX", min_size=1, max_size=30), max_size=3),
    st.sampled_from(list(RULES)),
    st.integers(0, 2),
    st.integers(0, 3),
)
def test_the_index_holds_what_a_plain_digest_gives(sequences, enzyme, missed, most):
    sequences = [*sequences, "GAGAGA"]
    index = index_of(
        dict.fromkeys(sequences, "p"),
        enzyme=enzyme, missed_cleavages=missed, min_length=4, max_length=12, max_variable=most,
    )  # fmt: skip
    clipped = [sequence[1:] for sequence in sequences if sequence[0] == "M"]
    peptides = {
        peptide
        for sequence in sequences + clipped
        for peptide in parser.cleave(sequence, RULES[enzyme], missed, 4, 12, regex=True)
        if "X" not in peptide
    }
    expected = {
        "".join(letter + ("[+15.994915]" if at in places else "") for at, letter in enumerate(peptide)): (
            mass.fast_mass(peptide) + 15.994915 * count
        )
        for peptide in peptides
        for count in range(most + 1)
        for places in combinations([at for at, letter in enumerate(peptide) if letter == "M"], count)
    }
    names = [index.alphabet.proforma(codes) for codes in forms_of(index)]
    assert sorted(names) == sorted(expected)
    assert index.library.forms.mass == pytest.approx([expected[name] for name in names], abs=1e-5)
    assert list(index.library.forms.mass) == sorted(index.library.forms.mass)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"enzyme": "nonspecific"}, {"AGSTK", "GSTKV", "STKVW", "AGSTKV", "GSTKVW", "AGSTKVW"}),
        ({"semi_specific": True, "missed_cleavages": 0}, {"AGSTK"}),
        ({"semi_specific": True}, {"AGSTK", "STKVW", "AGSTKV", "GSTKVW", "AGSTKVW"}),
    ],
)
def test_ends_may_lie_anywhere(settings, expected):
    index = index_of({"AGSTKVW": "p"}, min_length=5, **settings)
    assert {index.alphabet.letters(codes) for codes in forms_of(index)} == expected


def test_a_variable_modification_takes_the_place_of_a_fixed_one():
    index = index_of(
        {"MACDEFGKSTVWYAR": "p"},
        missed_cleavages=0,
        fixed=["n-term=TMT6plex", "K=tmt6plex", "C=UNIMOD:4"],
        variable=["protein-n-term=Acetyl", "c-term=-0.984"],
        max_variable=1,
    )
    names = {index.alphabet.proforma(codes) for codes in forms_of(index)}
    assert {name for name in names if "M" not in name.replace("TMT", "")} == {
        "[TMT6plex]-AC[Carbamidomethyl]DEFGK[TMT6plex]",
        "[Acetyl]-AC[Carbamidomethyl]DEFGK[TMT6plex]",
        "[TMT6plex]-AC[Carbamidomethyl]DEFGK[TMT6plex]-[-0.984]",
        "[TMT6plex]-STVWYAR",
        "[TMT6plex]-STVWYAR-[-0.984]",
    }


def test_pyteomics_reads_scanpilots_proforma_to_the_same_mass():
    index = index_of({"ACMDEFGK": "p"}, variable=["M=15.9949", "n-term=42.0106", "c-term=-0.984"])
    masses = [proforma.ProForma.parse(index.alphabet.proforma(codes)).mass for codes in forms_of(index)]
    assert masses == pytest.approx(index.library.forms.mass, abs=1e-5)


def test_isoleucine_and_leucine_are_one_peptide_with_all_its_places():
    index = index_of({"AAIDEFGK": "a", "GRAALDEFGKW": "b"}, missed_cleavages=0)
    assert [index.alphabet.letters(codes) for codes in forms_of(index)] == ["AAIDEFGK"]
    assert index.places(0, forms_of(index)[0]) == [
        Place(0, 1, "AAIDEFGK", "-", "-"),
        Place(1, 3, "AALDEFGK", "R", "W"),
    ]


def test_what_would_not_fit_is_refused_before_it_is_listed():
    settings = SearchSettings(enzyme="nonspecific", variable=("ADEGLSTV=1", "ADEGLSTV=2"), max_variable=5)
    with pytest.raises(
        InputError, match=r"too large: its roughly [\d,]{13,} peptide forms need .* 1 GB can be had"
    ):
        PeptideIndex(as_proteins(proteome()), alphabet_of(settings), settings, 1e9)


def test_forms_are_estimated_before_spans_are_sorted_and_repeats_are_allowed_for(monkeypatch):
    settings = SearchSettings(enzyme="nonspecific")
    sequence = "".join(list(proteome())[:2])
    isoforms = {sequence + "A" * extra: "" for extra in range(10)}
    spans = 34 * sum(map(len, isoforms))
    assert len(PeptideIndex(as_proteins(isoforms), alphabet_of(settings), settings, 100 * spans)) < spans / 2
    monkeypatch.delattr(PeptideIndex, "_distinct_peptides")
    with pytest.raises(InputError, match="peptide forms"):
        PeptideIndex(
            as_proteins({sequence: ""}), alphabet_of(settings), settings, 100 * spans / len(isoforms)
        )


def test_a_database_without_peptides_says_so():
    with pytest.raises(InputError, match="no peptide of 7 to 40 residues"):
        index_of({"AKAK": "p"})


def names_of(proteins, **settings):
    index = index_of(proteins, missed_cleavages=0, min_length=4, **settings)
    return {index.alphabet.proforma(codes) for codes in forms_of(index)}


def test_a_stop_ends_a_chain_and_starts_another():
    index = index_of({"AAKDDEE*GGHHK": "a", "WWYYK": "b"}, missed_cleavages=0, min_length=4)
    peptides = index.library.forms.peptide.tolist()
    places = {
        index.places(peptide, codes)[0] for peptide, codes in zip(peptides, forms_of(index), strict=True)
    }
    assert places == {
        Place(0, 4, "DDEE", "K", "-"),
        Place(0, 9, "GGHHK", "-", "-"),
        Place(1, 1, "WWYYK", "-", "-"),
    }


def test_a_terminus_may_need_its_residue_or_its_protein():
    changes = ["Q=Gln->pyro-Glu", "protein-c-term=Amidated", "c-term R=1"]
    assert names_of({"QAQAKLAQARGGGG": "p"}, variable=changes, fixed=["n-term=2"]) == {
        "[+2]-QAQAK", "[Gln->pyro-Glu]-QAQAK", "[+2]-LAQAR", "[+2]-LAQAR-[+1]", "[+2]-GGGG",
        "[+2]-GGGG-[Amidated]",
    }  # fmt: skip


def test_a_modification_of_leucine_tells_it_from_isoleucine():
    assert names_of({"AIAKALAK": "p"}, variable=["L=Label:13C(6)"]) == {"AIAK", "ALAK", "AL[Label:13C(6)]AK"}


def test_a_form_keeps_its_modifications_in_another_spelling():
    index = index_of({"IAAK": "p"}, min_length=4, variable=["IL=1", "n-term IL=2"])
    spelled = {index.alphabet.proforma(index.alphabet.respelled(codes, "LAAK")) for codes in forms_of(index)}
    assert spelled == {"LAAK", "L[+1]AAK", "[+2]-LAAK", "[+2]-L[+1]AAK"}
