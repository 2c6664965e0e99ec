"""Writing a starting method, and beside it the model that a search of the run gives."""

from collections.abc import Sequence
from pathlib import Path

from scanpilot.errors import InputError, OutputError
from scanpilot.formats.method_file import method_of_settings
from scanpilot.formats.output import refuse_to_overwrite, whole_file
from scanpilot.formats.proteins.database import read_proteins
from scanpilot.formats.results.charge_model import write_model
from scanpilot.formats.spectra.runs import RecordedRun, run_name
from scanpilot.workflows.files.batch import read_whole
from scanpilot.workflows.progress import Progress
from scanpilot.workflows.starting_method.draft import Draft, drafted
from scanpilot.workflows.starting_method.evidence import Evidence, fitted_model

MODEL_ENDING = ".chance.json"
LEAST_PEPTIDES = 30


def _add_model(draft: Draft, run: RecordedRun, fasta: Sequence[Path], path: Path, progress: Progress) -> None:
    if preset := draft.values[""].get("preset"):
        draft.note("smart", f"No model was fitted, since the preset {preset} uses none.")
        return
    method = method_of_settings(draft.settings, Path.cwd(), "the method").searching(fasta, (), ())
    with progress("analysing", run.path.name, len(run)) as advance:
        model, peptides = fitted_model(run, method, advance)
    if peptides < LEAST_PEPTIDES:
        comment = f"The search found {peptides} peptides, too few for a model: check the FASTA file."
        draft.note("smart", comment)
        return
    write_model(path, model.to_json())
    comment = (
        f"Fitted to {model.scans:,} MS2 scans, which gave {peptides:,} peptides. Keep it beside this file."
    )
    draft.set("smart", comment, chance_model=path.name)


def starting_method(
    source: Path, fasta: Sequence[Path], out: Path | None, force: bool, progress: Progress
) -> str:
    """Return its text. Without `out`, a model goes into the working folder, under the run's name."""
    model_path = out.with_suffix(MODEL_ENDING) if out else Path(run_name(source) + MODEL_ENDING)
    if {each.resolve() for each in (out, model_path) if each} & {each.resolve() for each in (source, *fasta)}:
        raise OutputError("the input and each output must be different files")
    if fasta:
        read_proteins(tuple(map(str, fasta)))  # a bad one is refused before the run is read
    refuse_to_overwrite([*([out] if out else []), *([model_path] if fasta else [])], force)
    with read_whole(source, progress) as run:
        if not run.survey_scans:
            raise InputError(f"{source}: none of its {len(run)} spectra is a survey (MS1) scan")
        with progress("analysing", source.name, len(run)) as advance:
            draft = drafted(Evidence(run, advance), source.name)
        if fasta:
            _add_model(draft, run, fasta, model_path, progress)
    if out:
        with whole_file(out) as file:
            file.write(draft.text())
    return draft.text()
