"""The commands that read back a method or a journal."""

import json
import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from scanpilot.cli.display import print_table
from scanpilot.cli.options import RunFile
from scanpilot.errors import InputError

SHOWN_STORIES = 5


def method(
    name: Annotated[
        str | None, Argument(metavar="[FILE_OR_PRESET]", help="A method to check and print in full.")
    ] = None,
) -> None:
    """Print a method file with every setting explained. The presets are bottom-up, topn, top-down,
    ion-trap and glyco-18o.

    Example: scanpilot method > my-method.toml
    """
    from scanpilot.formats.method_file import load_method, render_method

    print(render_method(load_method(name)), end="")


def info(run: RunFile, as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False) -> None:
    """Count what a spectrum file holds.

    Example: scanpilot info run.mzML --json
    """
    from scanpilot.offline.info import describe

    facts = describe(run)
    if as_json:
        print(json.dumps(facts))
    else:
        print_table(
            [
                [
                    name.replace("_", " "),
                    ", ".join(map(str, value)) or None if isinstance(value, list) else value,
                ]
                for name, value in facts.items()
            ]
        )


def explain(
    results: Annotated[Path, Argument(metavar="RESULTS", help="A results folder, or its journal.")],
    mz: Annotated[str, Option(help="The ion's m/z. The decimals that you give set the tolerance.")],
    minute: Annotated[float | None, Option(help="Only ions that eluted near this time.")] = None,
    ppm: Annotated[float, Option(min=0, help="The least tolerance.")] = 10.0,
) -> None:
    """Tell why an ion was taken, deferred or passed over.

    Example: scanpilot explain results --mz 785.84
    """
    from scanpilot.report import explain as stories
    from scanpilot.stream.journal_reader import Journal

    typed = re.fullmatch(r"\d+(?:[.,](\d*))?", mz.strip())
    if not typed:
        raise InputError(f"--mz must be a number such as 785.84, not '{mz}'")
    value = float(mz.replace(",", "."))
    tolerance_mz = max(10.0 ** -len(typed[1] or ""), 1e-6 * ppm * value)
    with Journal(results) as journal:
        told = stories.explain(journal, value, tolerance_mz, None if minute is None else 60 * minute)
    if not told:
        print(
            f"No envelope had an isotope within {tolerance_mz:.2g} of m/z "
            f"{mz}{' at that time' * (minute is not None)}, so it was never a "
            "candidate. A lone peak, or one outside the detector's charges, is not found."
        )
        return
    print("\n\n".join("\n".join(lines) for lines in told[:SHOWN_STORIES]))
    if len(told) > SHOWN_STORIES:
        print(f"\n{len(told) - SHOWN_STORIES} more ions match. Give more decimals, or --minute.")
