"""A recorded run, streamed through a service into a results folder."""

from pathlib import Path

from scanpilot.errors import InputError
from scanpilot.formats.results import folder as results
from scanpilot.method import Method
from scanpilot.simulator.replay import replay
from scanpilot.simulator.session import Session
from scanpilot.workflows.files.batch import read_whole
from scanpilot.workflows.runs.driving import RunOptions, Summary, drive, started_service


def replay_run(path: Path, options: RunOptions, *, recorded_slots: bool = False) -> Summary:
    """With `recorded_slots`, each cycle gets as many MS2 slots as the instrument used in it."""
    if isinstance(options.service, Method):
        recorded_slots = recorded_slots or options.service.selection.replay_recorded_slots
    results.check_folder(options.folder, options.force)
    with started_service(options, path.name) as service, read_whole(path, options.progress) as run:
        if not run.survey_scans:
            raise InputError(
                f"{path}: none of its {len(run)} spectra is a survey (MS1) scan, "
                "so there is nothing to answer"
            )

        async def acquire(session: Session) -> None:
            with options.progress("replaying", path.name, len(run)) as advance:
                await replay(
                    run, session, speed=options.speed, recorded_slots=recorded_slots, on_scan=advance
                )

        return drive(service, acquire, options, name=path.name, deadline=options.speed is not None)
