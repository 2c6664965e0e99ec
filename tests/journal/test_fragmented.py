import pytest

from scanpilot import Precursor, Scan
from scanpilot.formats import records
from scanpilot.journal.fragmented import fragmented
from scanpilot.journal.reader import Journal
from tests.builders import PEPTIDES, echo, mass_of, noise, peptide_ion, survey
from tests.stream.joined import Joined, Sender


@pytest.mark.parametrize("has_ms2", [False, True])
async def test_only_what_a_scan_fragmented_is_excluded(tmp_path, compiled, has_ms2):
    ions = [peptide_ion(peptide, 2, 1e7 / rank) for rank, peptide in enumerate(PEPTIDES[:4], 1)]
    instrument = Sender(Joined(tmp_path))
    instrument.start()
    requests = records.to_answer(instrument.ask(survey(0, *ions))).requests
    if has_ms2:
        instrument.scan(echo(requests[0]))
        second_isotope = Precursor(ions[2][0][1], 2)
        instrument.scan(Scan(2, 0.2, 2, *noise(), precursor=second_isotope))
    await instrument.end()
    with Journal(*tmp_path.iterdir()) as journal:
        masses = [target.mass for target in fragmented(journal, 60)]
    assert masses == pytest.approx([mass_of(PEPTIDES[at]) for at in (0, 2) if has_ms2], abs=0.003)
