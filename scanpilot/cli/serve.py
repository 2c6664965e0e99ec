"""The `serve` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from scanpilot.cli.options import USUAL_ANSWERS, USUAL_SCANS, Answers, MethodName, Scans, Shadow


def serve(
    out: Annotated[Path, Option(metavar="DIR", help="Each run gets a new folder under this one.")] = Path(
        "scanpilot-runs"
    ),
    method: MethodName = None,
    shadow: Shadow = False,
    scans: Scans = USUAL_SCANS,
    answers: Answers = USUAL_ANSWERS,
    insecure: Annotated[
        bool,
        Option("--insecure", help="Listen beyond this computer. Whoever can connect steers the instrument."),
    ] = False,
    supervised: Annotated[bool, Option(hidden=True)] = False,
) -> None:
    """Run the service until Ctrl-C: listen for scans, and publish what to fragment.

    Example: scanpilot serve --method my-method.toml --out runs
    """
    from scanpilot.cli import serving

    if supervised:
        serving.serve_parent(out)
    else:
        serving.serve_anyone(out, method, shadow, scans, answers, insecure)
