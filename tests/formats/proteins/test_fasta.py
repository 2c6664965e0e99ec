import pytest

from scanpilot.errors import InputError, MethodError
from scanpilot.formats.method_file import load_method
from scanpilot.formats.proteins import database as proteins
from scanpilot.formats.proteins.fasta import read_fasta
from scanpilot.formats.proteins.unimod import alphabet_of
from scanpilot.method import SearchSettings
from tests.peptides import proteome

GENE = "ATGGCGTACGTTAGCNNGCTAGCTAGGCTAACGTAGCTAGCTAA"


def read(tmp_path, *texts):
    paths = [tmp_path / name for name in ("p.fasta", "q.fasta")[: len(texts)]]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    return read_fasta(*paths)


def entries(name, sequences):
    return "".join(f">{name}{at}\n{each}\n" for at, each in enumerate(sequences))


@pytest.mark.parametrize(
    "header",
    ["rev_sp|P1|A_HUMAN", "REV__P1", "REV_sp|P1|A", "DECOY_P1", "decoy_P1", "XXX_sp|P1", "##P1", "Reverse_P1",
     "sp|P1_REVERSED|A_HUMAN", "sp|rev_P1|A", "P1_decoy", "Random_7"],
)  # fmt: skip
def test_decoys_are_left_out_and_named(tmp_path, caplog, header):
    assert read(tmp_path, f">{header} x\nKEDITPEP\n>P1\nPEPTIDEK\n") == [("P1", "PEPTIDEK")]
    assert f"left out as decoys: {header}\n" in caplog.text


def test_decoys_are_known_by_their_number_by_their_targets_names_and_across_files(tmp_path, caplog):
    real, drawn = list(proteome(12, 30)), list(proteome(12, 30, seed=1))
    for texts in [
        [entries("P", real) + entries("Random_", drawn)],
        [entries("P", real), entries("DECOY_P", drawn[:2])],
    ]:
        assert [each.sequence for each in read(tmp_path, *texts)] == real
    assert "Random_3, Random_4 and 7 more" in caplog.text


@pytest.mark.parametrize(
    "header",
    ["sp|P04618|REV_HV1H2 Protein Rev", "REV_HV1H2", "sp|Q9UBZ9|REV1_HUMAN", "P1 decoy_receptor 3", "r-hGH",
     "reverse_transcriptase", "Random_library_7", "decoy_receptor_3", "rev_protein"],
)  # fmt: skip
@pytest.mark.parametrize("others", ["", ">hGH\nPEPTIDER\n"])
def test_proteins_that_sound_like_decoys_stay(tmp_path, caplog, header, others):
    assert read(tmp_path, f">{header}\nPEPTIDEK\n{others}")[0] == (header, "PEPTIDEK")
    assert "left out" not in caplog.text


def test_a_family_that_sounds_like_decoys_stays_and_is_named(tmp_path, caplog):
    assert len(read(tmp_path, entries("reverse_transcriptase_", proteome(12, 30)))) == 12
    assert "searched as proteins: reverse_transcriptase_0, " in caplog.text


def test_a_sure_mark_needs_no_target_and_a_stop_hides_none(tmp_path):
    text = ">DECOY_7\nAAK\n>a;b\nPEPTIDEK*\n>rev_a\n*KEDITPEP\n"
    assert read(tmp_path, text) == [("a_b", "PEPTIDEK")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f">g\n{GENE}\n", "DNA or RNA sequences"),
        (f">g\n{GENE.lower().replace('t', 'u')}\n", "DNA or RNA sequences"),
        (">short\nATGTAA\n" + f">g\n{GENE}\n" * 20, "DNA or RNA sequences"),
        (">rev_sp|P1|A\nKEDITPEP\n", "only decoys"),
        (entries("rev_P", proteome(10, 30)), r"only decoys, by their names \(rev_P0, "),
        (">a\n*\n", "holds a protein sequence"),
    ],
)
def test_a_file_without_real_proteins_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("decoys_first", [False, True])
def test_unmarked_reversed_entries_are_left_out(tmp_path, caplog, decoys_first):
    # The last is a mature protein, and it is its decoy that begins with methionine.
    real = [
        "MSGRGKGGKGLGKGGAKRHRKVLR",
        "MQIFVKTLTGKTITLEVEPSDTIE",
        "MGLSDGEWQQVLNVWGKVEAD",
        "DTHKSEIAHRFKDLGEEHFKM",
    ]
    decoys = [each[::-1] for each in real]
    found = read(tmp_path, entries("P", decoys + real if decoys_first else real + decoys))
    assert [each.sequence for each in found] == real
    assert f"reversed: {'P0, P1, P2, P3' if decoys_first else 'P4, P5, P6, P7'}" in caplog.text


def test_a_reversal_may_keep_the_methionine_and_palindromes_and_short_pairs_stay(tmp_path):
    real = ["MSGRGKGGKGLGKGGAKRHRKVLR", "PEPTIDESEQENCEECNEQESEDITPEP", "PEPTIDEK", "KEDITPEP"]
    found = read(tmp_path, entries("P", [*real, "M" + real[0][:0:-1]]))
    assert [each.sequence for each in found] == real


def test_a_gene_among_proteins_is_left_out(tmp_path, caplog):
    assert read(tmp_path, f">g\n{GENE}\n>p\nGATTACA\n") == [("p", "GATTACA")]
    assert "left out as DNA or RNA: g" in caplog.text


def test_a_header_in_a_spreadsheets_quotes_is_read_and_stray_lines_are_named(tmp_path, caplog):
    found = read(tmp_path, 'My proteins\n">P1 kinase, ""long"""\nPEPTIDEK\n')
    assert found == [('P1 kinase, "long"', "PEPTIDEK")]
    assert "before the first header: 'My proteins'" in caplog.text


def test_each_protein_has_an_accession_of_its_own(tmp_path, caplog):
    first = ">c one\nAAK\n>c two\nCCK\n>c_2\nDDK\n>\nEEK\n>x\tfirst\x01y\x1bsecond\nFFK\n"
    found = read(tmp_path, first, ">c again\nAAK\n>CON__a\nAAK\n")
    assert [each.header for each in found] == [
        "c one",
        "c_3 two",
        "c_2",
        "protein_4",
        "x first y second",
        "CON__a",
    ]
    assert "renamed: c to c_3\n" in caplog.text


def test_intact_proteins_are_the_chains_between_stops_with_all_their_names(tmp_path):
    read(tmp_path, ">a one\nMAAK*\n>b two\nMAAK\n>orf\nMCCK**DDK*\n")
    database = proteins.load_database((str(tmp_path / "p.fasta"),), 0.0)
    assert dict(zip(database.headers, database.sequences, strict=False)) == {
        "a one; b two": "MAAK",
        "orf (residues 1 to 4)": "MCCK",
        "orf (residues 7 to 9)": "DDK",
    }


def test_an_index_is_built_again_when_its_file_changes(tmp_path):
    (tmp_path / "method.toml").write_text('[search]\nfasta = "p.fasta"\n')
    settings = load_method(tmp_path / "method.toml").search
    read(tmp_path, ">a\nPEPTIDEK\n")
    assert proteins.load_index(settings) is proteins.load_index(settings)
    read(tmp_path, ">b\nPEPTIDEK\n")
    assert proteins.load_index(settings).proteins == [("b", "PEPTIDEK")]


def test_a_containers_limit_counts_and_each_job_needs_its_own_index(tmp_path, monkeypatch):
    (tmp_path / "memory.max").write_text("1000\n")
    (tmp_path / "unlimited").write_text("max\n")
    read(tmp_path, ">a\nPEPTIDEK\n")
    settings = SearchSettings(fasta=(str(tmp_path / "p.fasta"),))
    monkeypatch.setattr(proteins, "CGROUP_LIMITS", [tmp_path / "unlimited"])
    assert len(proteins.build_index(settings)) == 1
    with pytest.raises(InputError, match="too large"):
        proteins.build_index(settings, copies=10**12)
    monkeypatch.setattr(proteins, "CGROUP_LIMITS", [tmp_path / "memory.max"])
    with pytest.raises(InputError, match="too large"):
        proteins.build_index(settings)


@pytest.mark.parametrize(
    ("fixed", "variable", "expected"),
    [
        ([], [], ({"C": 57.0215}, {"M": 15.9949})),
        (["C=0", "N-Term=+229,1629"], ["M=0"], ({"n-term": 229.1629}, {})),
        ([], ["c=carbamidomethyl"], ({}, {"M": 15.9949, "C": 57.0215})),
        (
            ["K=Label:13C(6)"],
            ["ST=Phospho"],
            ({"C": 57.0215, "K": 6.0201}, {"M": 15.9949, "S": 79.9663, "T": 79.9663}),
        ),
    ],
)
def test_naming_a_site_replaces_its_default(fixed, variable, expected):
    alphabet = alphabet_of(SearchSettings().overridden((), fixed, variable))
    masses = (
        {str(each.site): round(each.mass_da, 4) for each in some}
        for some in (alphabet.fixed, alphabet.variable)
    )
    assert tuple(masses) == expected


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        (["57.02"], "write SITE=DA"),
        (["Cys=57"], "a site is a residue's letter"),
        (["term=57"], "a site is a residue's letter"),
        (["C=nan"], "at most 5000 Da"),
        (["C=-200"], "would weigh nothing"),
        (["K=1", "K=2"], "two fixed modifications"),
        (["protein-n-term=42"], "only be variable"),
        (["n-term Q=-17"], "n-term Q can only be variable"),
        (["n-term Gln=-17"], "a site is a residue's letter"),
        (["M=Oxydation"], "did you mean 'Oxidation'"),
    ],
)
def test_a_wrong_modification_is_explained(fixed, message):
    with pytest.raises(MethodError, match=message):
        alphabet_of(SearchSettings().overridden((), fixed))
