"""What a method's settings together say of its isolation windows."""

from typing import NamedTuple

from scanpilot.method import Method


class Widths(NamedTuple):
    narrowest_mz: float
    widest_mz: float


# The identification probability was fitted on recorded runs, which say nothing of other widths.
SHARED_WIDTHS = Widths(1.2, 4.0)
NARROWEST_SINGLE_MZ = 1.6


def shares_windows(method: Method) -> bool:
    """MS3 scans and intact proteins need single-target windows."""
    is_for_proteins = method.detector.solver == "tact" or method.smart.fit_window or method.identify.fasta
    return (
        method.selection.builds_on_smart
        and method.smart.share_windows
        and not (is_for_proteins or method.ms3.trigger != "off")
    )


def centers_on_isotope(method: Method) -> bool:
    """The first isotopes of an intact protein are too weak to see."""
    return method.smart.center_on_isotope and method.detector.solver != "tact"


def window_widths(method: Method, is_shared: bool) -> Widths:
    usual = SHARED_WIDTHS if is_shared else Widths(NARROWEST_SINGLE_MZ, method.selection.usual_width)
    widest_mz = method.selection.isolation_width or usual.widest_mz
    return Widths(min(method.smart.min_isolation_width or usual.narrowest_mz, widest_mz), widest_mz)
