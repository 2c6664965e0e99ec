"""The commands: the only code that prints or exits. Each imports its work when run, so --help is quick."""

import io
import os
import sys
from pkgutil import resolve_name
from typing import Annotated

import typer

from scanpilot._version import __version__
from scanpilot.cli.display import COMPILING, say
from scanpilot.cli.files import hardklor
from scanpilot.cli.install import compile_kernels
from scanpilot.cli.signals import tidy_up_on_termination
from scanpilot.errors import ScanpilotError
from scanpilot.jit import compiling

INTERRUPTED = 130

# Each is a function of this package, in the order of --help.
COMMANDS = [
    "runs:demo",
    "runs:replay",
    "runs:simulate",
    "runs:compare",
    "serve:watch",
    "serve:serve",
    "serve:bridge",
    "serve:keys",
    "benchmark:bench",
    "inspect:explain",
    "inspect:report",
    "inspect:verify",
    "inspect:plot",
    "inspect:method",
    "inspect:info",
    "files:detect",
    "files:refine",
    "files:charge",
    "files:train",
    "searching:search",
    "files:identify",
    "series:library",
    "series:series",
    "series:masslist",
]


def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Real-time precursor selection for mass spectrometers. Start with: scanpilot demo"""
    if version or context.invoked_subcommand is None:
        print(f"scanpilot {__version__}" if version else context.get_help())
        raise typer.Exit


def application() -> typer.Typer:
    built = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    built.callback(invoke_without_command=True)(_root)
    for command in COMMANDS:
        built.command()(resolve_name(f"{__name__}.{command}"))
    built.command("compile")(compile_kernels)
    built.command(context_settings={"ignore_unknown_options": True})(hardklor)
    return built


app = application()


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    tidy_up_on_termination()
    compiling.on_first(lambda: say(COMPILING))
    try:
        status = app(prog_name="scanpilot", standalone_mode=False)
        sys.stdout.flush()
    except ScanpilotError as error:
        sys.exit(f"scanpilot: {' '.join(str(error).splitlines())}")
    except typer.TyperException as error:
        message = error.format_message().replace(": Value error, ", ": ").replace(": Input ", ": it ")
        print(f"scanpilot: {message}", file=sys.stderr)
        sys.exit(2)
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 0
    sys.exit(status)
