from dataclasses import replace

import pytest

from scanpilot.analyzers.precursor.neighbours import Neighbours
from scanpilot.analyzers.search.precursors import precursor_ions
from scanpilot.method import Method
from scanpilot.scan import Precursor
from tests.builders import PEPTIDES, mass_of, peptide_ion, survey


def test_a_window_that_lists_several_ions_counts_its_envelopes_once(compiled):
    ion = peptide_ion(PEPTIDES[0], 2)
    seen, neighbours = survey(0, ion), Neighbours(Method())
    neighbours.add_survey(seen)
    window = Precursor(ion[0][0], 2, ion[0][1], 3.0)
    scan = replace(seen, ms_level=2, precursor=window, other_precursors=(replace(window, charge=3),))
    best, *others = precursor_ions(neighbours.around(scan), 2.0, dict, (0, 3))
    assert best.mono_mass == pytest.approx(mass_of(PEPTIDES[0]), abs=0.01)
    assert best.surveys == 1
    assert 0.5 < best.purity <= 1
    assert 3 in {other.charge for other in others}
