"""What a method's settings together say of its isolation windows."""

from typing import NamedTuple

from scanpilot.method import Method


class Widths(NamedTuple):
    narrowest_mz: float
    widest_mz: float


# The recorded runs that the chance of an identification was fitted on say nothing of other widths.
SHARED_WIDTHS = Widths(1.2, 4.0)
NARROWEST_SINGLE_MZ = 1.6


def shares_windows(method: Method) -> bool:
    """Lists, plug-ins, labels, MS3 scans and intact proteins all need to know what a scan is of."""
    lists, selection = method.lists, method.selection
    is_aimed = lists.include or lists.exclude or lists.exclude_runs or selection.labelled != "any"
    is_for_proteins = method.detector.solver == "tact" or method.smart.fit_window or method.identify.fasta
    is_smart = selection.strategy == "smart" and method.smart.share_windows
    return is_smart and not (is_aimed or is_for_proteins or method.ms3.trigger != "off")


def window_widths(method: Method, is_shared: bool) -> Widths:
    usual = SHARED_WIDTHS if is_shared else Widths(NARROWEST_SINGLE_MZ, method.selection.usual_width)
    widest_mz = method.selection.isolation_width or usual.widest_mz
    return Widths(min(method.smart.min_isolation_width or usual.narrowest_mz, widest_mz), widest_mz)
