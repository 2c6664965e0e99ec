"""Telling the decoys of a protein database from its proteins."""

import re
from collections import defaultdict
from collections.abc import Sequence
from operator import eq

from scanpilot.analyzers.protein import Protein

# How the usual tools mark decoys: rev_sp|P1|A, sp|REV__P1|A, XXX_P1, ##P1, P1_REVERSED and so on.
# REV_HV1H2 is a real protein, so after a bar or on its own, REV needs a second underscore or lower case.
DECOY_MARK = re.compile(
    r"^(rev_|Rev_|REV_(?![A-Z0-9]{3,5}$)|XXX_|##|r-|RRRRR)|\|(rev_|REV__)"
    r"|(?i:(^|\|)(decoy|reversed?|random|shuffled?)[_:-]|[_-](decoy|reversed?)(\||$))"
)
# No real name has these marks, or any mark before UniProt's own prefix.
SURE_MARK = re.compile(r"DECOY|_REVERSED|^(XXX_|##|RRRRR)|REV__|[_#:-](sp|tr)\|")
# These begin the names of whole families, such as reverse_transcriptase_7.
WORD_MARK = re.compile(r"(?i)reverse|random|decoy|r-")
# A mark on this many entries is no coincidence. A word must also be on about as many as there are targets.
MANY_ENTRIES, AS_MANY = 10, (0.8, 1.25)
# A shorter entry may be another one backward by chance, or by design in a library of peptides.
LEAST_REVERSED = 20


def _is_made_from(decoy: Protein, target: Protein) -> bool:
    """A decoy has its target's residues in another order, or its name and length with other residues."""
    if 2 * sum(map(eq, decoy.sequence, target.sequence)) > len(target.sequence):
        return False
    is_named_after = bool(target.accession) and target.accession in decoy.accession
    return is_named_after or sorted(decoy.sequence) == sorted(target.sequence)


def is_marked(entry: Protein) -> bool:
    return bool(DECOY_MARK.search(entry.accession))


def _are_many(mark: str, entries: int, targets: int) -> bool:
    fewest, most = (share * targets for share in AS_MANY)
    return entries >= MANY_ENTRIES and (not WORD_MARK.search(mark) or fewest <= entries <= most)


def marked_decoys(database: Sequence[Protein]) -> set[Protein]:
    """Return the entries that are marked as decoys, and that are decoys.

    A lone `reverse_transcriptase` is a protein, for no other entry is its target.
    """
    by_mark = defaultdict(list)
    for entry in database:
        mark = DECOY_MARK.search(entry.accession)
        by_mark[mark[0] if mark else ""].append(entry)
    targets = by_mark.pop("", [])
    decoys: set[Protein] = set()
    doubtful: dict[int, list[Protein]] = defaultdict(list)  # by length
    for mark_text, marked in by_mark.items():
        for entry in marked:
            if _are_many(mark_text, len(marked), len(targets)) or SURE_MARK.search(entry.accession):
                decoys.add(entry)
            else:
                doubtful[len(entry.sequence)].append(entry)
    for target in targets:
        if same_length := doubtful.get(len(target.sequence)):
            decoys.update(each for each in same_length if each not in decoys and _is_made_from(each, target))
    return decoys


def _reversals(sequence: str) -> tuple[str, str]:
    """Tools reverse all of a protein, or all but its first residue."""
    return sequence[::-1], sequence[0] + sequence[:0:-1]


def _methionine_share(sequences: set[str]) -> float:
    return sum(sequence[0] == "M" for sequence in sequences) / max(len(sequences), 1)


def reversed_entries(entries: Sequence[Protein]) -> set[Protein]:
    """Return those of a file's entries that are another one backward.

    Decoys follow their proteins, unless more of the later ones than of the earlier begin with methionine.
    """
    seen: set[str] = set()
    earlier: set[str] = set()
    later: set[str] = set()
    for sequence in dict.fromkeys(entry.sequence for entry in entries):
        if len(sequence) >= LEAST_REVERSED and (mirrored := seen.intersection(_reversals(sequence))):
            earlier |= mirrored
            later.add(sequence)
        else:
            seen.add(sequence)
    decoys = min(later, earlier, key=_methionine_share)
    return {entry for entry in entries if entry.sequence in decoys}
