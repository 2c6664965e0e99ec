"""The look that all figures share."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib as mpl
from matplotlib.figure import Figure

OURS, THEIRS, MUTED, INK, ALARM = "#0b6fb8", "#e08a1e", "#b9c2cc", "#26313c", "#c0392b"
BOTH = "#1d8a4e"


@contextmanager
def house_style() -> Iterator[None]:
    with mpl.rc_context(
        {
            "font.size": 9.5,
            "svg.fonttype": "none",
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.edgecolor": "#8894a0",
            "axes.labelcolor": INK,
            "axes.titlesize": 10,
            "axes.titlelocation": "left",
            "xtick.color": "#5a6672",
            "ytick.color": "#5a6672",
            "legend.frameon": False,
            "figure.constrained_layout.use": True,
        }
    ):
        yield


def as_svg(figure: Figure) -> str:
    """Return a figure as an element to put in a page. Crowded layers in it are small embedded images."""
    text = io.StringIO()
    figure.savefig(text, format="svg", dpi=130, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    element = text.getvalue()[text.getvalue().index("<svg") :]
    return re.sub(r"font(-family)?: ([^;\"]*?)'DejaVu Sans'[^;\"]*", r"font\1: \2sans-serif", element)
