"""Counts, times and charges in a sentence."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def minutes(first_s: float, last_s: float | None = None) -> str:
    if last_s is None or last_s == first_s:
        return f"{first_s / 60:.2f} min"
    return f"{first_s / 60:.2f} to {last_s / 60:.2f} min"


def signed(charge: int | None, polarity: int) -> str:
    return f"{charge or '?'}{'-' if polarity < 0 else '+'}"
