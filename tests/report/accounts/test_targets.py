import pytest

from scanpilot import ScanpilotError
from scanpilot.formats import records
from scanpilot.journal.reader import Journal
from scanpilot.report.accounts.findings import findings_of
from scanpilot.report.stories.explain import explain_target
from scanpilot.selection.priorities.lists.targets import Target, TargetLists
from tests.builders import PEPTIDES, echo, mass_of, peptide_ion, survey
from tests.stream.joined import TOPN, Joined, Sender


def entry(at, label, **fields):
    return Target(None, mass_of(PEPTIDES[at]), label=label, **fields)


async def test_every_entry_is_accounted_for(tmp_path, compiled):
    included = [entry(0, "taken"), entry(0, "twin"), entry(1, "refused"), entry(2, "outranked")]
    included += [entry(3, "late", start_s=100, end_s=200), entry(5, "absent")]
    method = TOPN.changed(selection={"top_n": 2})
    instrument = Sender(Joined(tmp_path, method, lists=TargetLists(included, [entry(4, "unwanted")])))
    instrument.start()
    ions = [peptide_ion(peptide, 2, 1e7 / rank) for rank, peptide in enumerate(PEPTIDES[:5], 1)]
    taken, refused = records.to_answer(instrument.ask(survey(0, *ions))).requests
    instrument.scan(echo(taken))
    instrument.send("outcome", request_id=refused.id, outcome="refused")
    await instrument.end()
    with Journal(*tmp_path.iterdir()) as journal:
        assert [(each.label, each.status, each.why) for each in findings_of(journal).accounts] == [
            ("taken", "acquired", ""),
            ("twin", "acquired", ""),
            ("refused", "passed_over", "its requests never ran: refused"),
            ("outranked", "passed_over", "better candidates filled the slots"),
            ("late", "passed_over", "it was seen only outside its time window"),
            ("absent", "never_seen", ""),
            ("unwanted", "passed_over", "it is on an exclusion list"),
        ]
        (story,) = explain_target(journal, f"{mass_of(PEPTIDES[2]):.2f}").stories
        assert story[0].startswith("outranked")
        assert "better candidates" in story[-2]
        with pytest.raises(ScanpilotError, match="did you mean 'absent'"):
            explain_target(journal, "absnet")
