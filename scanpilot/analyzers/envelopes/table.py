"""The isotope envelopes found in one scan."""

from functools import cached_property

import numpy as np

from scanpilot.jit.kernels import step
from scanpilot.scan import PROTON_DA, Flags, Floats, Ints, to_mz

# The rows of the table that a solver returns, with a column for each envelope.
(
    MONO_MASS,
    CHARGE,
    INTENSITY,
    CORRELATION,
    CONFIDENCE,
    BASE_MZ,
    VARIANT,
    PEAK_COUNT,
    RUNNER_UP_MASS,
    RUNNER_UP_CONFIDENCE,
    ODDS,
) = range(11)
ROW_COUNT = ODDS + 1
IDENTITY_ROWS = VARIANT + 1
# A row that only the `evidence` solver has: 1 where the scan alone would not have shown the envelope.
HINTED = ROW_COUNT


class Envelopes:
    """Parallel arrays with an entry for each envelope.

    If there is none, `empty_reason` gives the likely cause.
    """

    def __init__(
        self, table: Floats, polarity: int, variant_names: tuple[str, ...], empty_reason: str = ""
    ) -> None:
        self._table = table
        self.polarity = polarity
        self.variant_names = variant_names
        self.empty_reason = empty_reason

    def __len__(self) -> int:
        return int(self._table.shape[1])

    def only(self, kept: Flags) -> "Envelopes":
        """Return the envelopes that a mask keeps."""
        table = self._table.compress(kept, axis=1)
        return Envelopes(table, self.polarity, self.variant_names, self.empty_reason)

    def with_intensity(self, intensity: Floats) -> "Envelopes":
        """Return the same envelopes, with another measure of their intensity."""
        table = self._table.copy()
        table[INTENSITY] = intensity
        return Envelopes(table, self.polarity, self.variant_names, self.empty_reason)

    def __repr__(self) -> str:
        if not len(self):
            return f"<0 envelopes: {self.empty_reason}>"
        return f"<{len(self)} envelopes>"

    @property
    def mono_mass(self) -> Floats:
        """The neutral monoisotopic mass, in Da. With an enrichment over 50%, it is the fully labelled one."""
        return self._table[MONO_MASS, :]

    @cached_property
    def charge(self) -> Ints:
        """The number of charges; `polarity` gives their sign."""
        return self._table[CHARGE, :].astype(np.int64)

    @property
    def intensity(self) -> Floats:
        """The summed height of the envelope's own share of its peaks."""
        return self._table[INTENSITY, :]

    @property
    def correlation(self) -> Floats:
        """Hardklör's score: the cosine between the heights seen and the model's."""
        return self._table[CORRELATION, :]

    @property
    def confidence(self) -> Floats:
        """The probability that both mass and charge are right."""
        return self._table[CONFIDENCE, :]

    @property
    def base_mz(self) -> Floats:
        """The m/z of the peak at the model's tallest isotope."""
        return self._table[BASE_MZ, :]

    @cached_property
    def variant(self) -> Ints:
        """The model that fits best, as a position in `variant_names`."""
        return self._table[VARIANT, :].astype(np.int64)

    @cached_property
    def peak_count(self) -> Ints:
        """The number of isotope peaks."""
        return self._table[PEAK_COUNT, :].astype(np.int64)

    @property
    def runner_up_mass(self) -> Floats:
        """The next likeliest monoisotopic mass, or NaN where there is no real doubt."""
        return self._table[RUNNER_UP_MASS, :]

    @property
    def runner_up_confidence(self) -> Floats:
        """The probability that the runner-up is right instead."""
        return self._table[RUNNER_UP_CONFIDENCE, :]

    @cached_property
    def mono_mz(self) -> Floats:
        return to_mz(self.mono_mass, self.charge, self.polarity)


def table_of(found: Envelopes) -> Floats:
    """Return the solver's table, for a kernel to read."""
    return np.ascontiguousarray(found._table)


def identities(found: Envelopes) -> Floats:
    """Return the table's first rows, which hold all that another scan needs to expect these envelopes."""
    return found._table[:IDENTITY_ROWS]


@step
def is_carried_over(table: Floats, at: int) -> bool:
    """Tell whether an envelope was found only because neighbouring scans hold it."""
    return len(table) > HINTED and table[HINTED, at] > 0


@step
def mono_mz_of(table: Floats, at: int, polarity: int) -> float:
    return float(table[MONO_MASS, at] / table[CHARGE, at] + polarity * PROTON_DA)
