import numpy as np
import pytest

from scanpilot.analyzers.residues import RESIDUE_DA
from scanpilot.analyzers.topdown.database import BINS_PER_DA, TAG_ALPHABET, Database


@pytest.fixture
def database(interpreted):
    return Database({"MSGRGKCGK": "with methionine", "PEPTIXDEQ": "without"}, cysteine_da=57.02146)


def mass_bin(piece):
    return int((sum(RESIDUE_DA[residue] for residue in piece) + 57.02146 * piece.count("C")) * BINS_PER_DA)


def entries(index):
    bins = np.searchsorted(index.first, np.arange(len(index.protein)), "right") - 1
    return sorted(zip(bins.tolist(), index.protein.tolist(), strict=True))


def test_the_index_holds_each_fragment_in_the_bin_of_its_mass(database):
    prefixes, suffixes = [], []
    for protein, sequence in enumerate(database.sequences):
        suffixes += [(mass_bin(sequence[cut:]), protein) for cut in range(1, len(sequence))]
        for form in {sequence, sequence.removeprefix("M")}:
            prefixes += [(mass_bin(form[:cut]), protein) for cut in range(1, len(form))]
    assert entries(database.prefixes) == sorted(prefixes)
    assert entries(database.suffixes) == sorted(suffixes)


def test_a_tag_is_found_where_it_starts_with_isoleucine_as_leucine(database):
    code = int(np.polyval([TAG_ALPHABET.index(letter) for letter in "EPTL"], len(TAG_ALPHABET)))
    tags = database.tags
    assert tags.position[tags.first[code] : tags.first[code + 1]].tolist() == [len("MSGRGKCGKP")]
