"""The ids of a refined file's spectra.

Comet, like all that read through MSToolkit, finds a spectrum by the number after the first "scan=" of its
id. So each must have a number of its own there, or none may seem to have one.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

from scanpilot.formats.mzml.repair import NATIVE_ID
from scanpilot.formats.spectra.writer import ScanNumbers

# The part of an id that counts spectra, in the native id formats of the vocabulary.
COUNTER = re.compile(r"\b(scan|scanId|spectrum|index|cycle|merged)=(\d{1,15})\b")
SCAN_NUMBER = re.compile(r"scan(?:Id)?=(\d+)")
# Failing that, MSToolkit reads a number after any capital S, as in timsTOF's "scanStart".
SEEMS_NUMBERED = re.compile(r"scan=|scanId=|S")
# Where numbers do not rise through a file, as those of copies do not, Comet 2019 sorts the ids as plain
# bytes. That breaks a C++ string short enough to lie within its object, and Comet aborts.
LONGEST_UNSORTABLE = 15
# Comet skips number 0, and a copy's number must fit in 32 bits.
LARGEST_NUMBER = 99_999_999
THERMO_PREFIX = "controllerType=0 controllerNumber=1 "


def _scan_numbers(ids: Sequence[str]) -> list[int]:
    return [int(found[1]) for found in map(SCAN_NUMBER.search, ids) if found]


def _with_own_numbers(ids: list[str]) -> list[str]:
    """Put a spectrum's position before its id, where numbers repeat, as Waters' do, or cannot be used."""
    usable = {number for number in _scan_numbers(ids) if 0 < number <= LARGEST_NUMBER}
    if len(usable) == len(ids) or not any(map(SEEMS_NUMBERED.search, ids)):
        return ids
    return [f"scan={number} {each}" for number, each in enumerate(ids, 1)]


def _sortable(ids: list[str], has_copies: bool) -> list[str]:
    numbers = _scan_numbers(ids)
    is_in_order = not has_copies and all(first < second for first, second in pairwise(numbers))
    if is_in_order or not numbers or min(map(len, ids)) > LONGEST_UNSORTABLE:
        return ids
    return [THERMO_PREFIX + each for each in ids]


class SpectrumIds:
    """Valid and distinct ids. A spectrum's own is kept if it is so, at most with a prefix."""

    def __init__(self, given: Sequence[str], largest_number: int, has_copies: bool) -> None:
        counters = (int(found[2]) for each in given for found in COUNTER.finditer(each))
        self._numbers = ScanNumbers(max(max(counters, default=0), largest_number, len(given)))
        self._taken = set(given)
        sound: dict[str, None] = {}
        for number, each in enumerate(given, 1):
            is_sound = NATIVE_ID.fullmatch(each) and each not in sound
            sound[each if is_sound else self._in_place_of(each, number)] = None
        if (numbered := _with_own_numbers(list(sound))) != list(sound):
            self._numbers = ScanNumbers(len(given))
        self.by_position = _sortable(numbered, has_copies)
        self._taken.update(self.by_position)
        # Of spectra that share an id, the first is the one that is referred to.
        self.by_given = dict(zip(reversed(given), reversed(self.by_position), strict=True))

    def _in_place_of(self, given: str, number: int) -> str:
        own = f"scan={int(given) if given.isdecimal() else number}"
        if own in self._taken:
            return self.of_copy(own, number)
        self._taken.add(own)
        return own

    def of_copy(self, original: str, scan_number: int) -> str:
        """A copy counts on from its original."""
        pattern = original if COUNTER.search(original) else f"{original} index=0"
        counter = SCAN_NUMBER.search(pattern)
        scan_number = int(counter[1]) if counter else scan_number
        self._numbers.reserve(scan_number)
        start, end = counter.span(1) if counter else next(COUNTER.finditer(pattern)).span(2)
        while True:
            new = f"{pattern[:start]}{self._numbers.take(scan_number)}{pattern[end:]}"
            if new not in self._taken:
                self._taken.add(new)
                return new
