"""The `compile` command."""

from scanpilot.cli.display import show_phase


def compile_kernels() -> None:
    """Compile all kernels for this computer now, so that no later command waits for that.

    Run it after each install or upgrade, as the user who will run scanpilot.

    Example: scanpilot compile
    """
    from scanpilot.workflows.compile import compile_all

    compile_all(show_phase)
    print("All kernels are compiled.")
