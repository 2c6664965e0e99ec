"""One scan with its fitted envelopes, and the Fourier transforms of a few of them."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scanpilot.analyzers.envelopes import table as rows
from scanpilot.analyzers.envelopes.detector import Detector, detect_with_hints
from scanpilot.analyzers.envelopes.evidence.hints import Hints, PositionError
from scanpilot.analyzers.envelopes.patterns import ROW_STEP_DA
from scanpilot.analyzers.envelopes.table import Envelopes
from scanpilot.analyzers.instruments import mass_tolerance
from scanpilot.analyzers.precursor.purity import Peaks
from scanpilot.analyzers.signal.peaks import centroids
from scanpilot.errors import OutputError
from scanpilot.formats.output import appearing_whole
from scanpilot.method import Method
from scanpilot.report.plots.drawing import INK, MUTED, OURS, THEIRS, house_style
from scanpilot.report.plots.scan_choice import WantedIon
from scanpilot.report.wording import signed
from scanpilot.request import Request
from scanpilot.scan import Floats, Scan, to_mz
from scanpilot.selection.candidates.charge_check import ChargeCheck

CLOSE_UPS = 4
LONE_PEAK_MARGIN_MZ = 3.0
PICTURE_FORMATS = ("svg", "png", "pdf")


def _sticks(axes: Axes, mz: Floats, height: Floats, colour: str, width: float) -> None:
    """Draw peaks as one broken line, which is far quicker and smaller than a line for each."""
    axes.plot(
        np.repeat(mz, 3),
        np.c_[np.zeros(len(mz)), height, np.full(len(mz), np.nan)].ravel(),
        color=colour,
        linewidth=width,
    )


def _model(detector: Detector, found: Envelopes, at: int) -> tuple[Floats, Floats]:
    patterns = detector.patterns
    row = (found.variant[at], int(np.clip(found.mono_mass[at] / ROW_STEP_DA, 0, patterns.apex.shape[1] - 1)))
    shown = patterns.height[row] > 0.02
    heights = patterns.height[row][shown]
    mz = to_mz(found.mono_mass[at] + patterns.shift_da[row][shown], found.charge[at], found.polarity)
    return mz, heights * found.intensity[at] / heights.sum()


def _envelope_of(request: Request, found: Envelopes) -> int:
    """Return the position of the envelope nearest in mass, of the request's charge if any has it."""
    apart_da = np.abs(found.mono_mass - (request.mono_mass or 0.0))
    return int(np.lexsort((apart_da, found.charge != request.charge))[0])


def _requested(detector: Detector, requests: list[Request]) -> Floats:
    """Return the requests' envelopes as sightings: some were found only with the help of earlier scans."""
    known = [request for request in requests if request.mono_mass and request.charge and request.intensity]
    seen = np.zeros((rows.IDENTITY_ROWS, len(known)))
    for at, request in enumerate(known):
        seen[rows.MONO_MASS, at] = request.mono_mass
        seen[rows.CHARGE, at] = request.charge
        seen[rows.INTENSITY, at] = request.intensity
        seen[rows.CONFIDENCE, at] = 1.0
        if request.variant in detector.variant_names:
            seen[rows.VARIANT, at] = detector.variant_names.index(request.variant)
    return seen


def _holding(ion: WantedIon, detector: Detector, found: Envelopes) -> list[int]:
    """Return the envelopes that have an isotope at an m/z, the tallest first."""
    tallest_first: list[int] = np.argsort(-found.intensity).tolist()
    return [at for at in tallest_first if ion.is_at(_model(detector, found, at)[0]).any()]


def _draw_lone_peak(axes: Axes, mz: Floats, intensity: Floats, ion: WantedIon) -> None:
    near = np.abs(mz - ion.mz) < LONE_PEAK_MARGIN_MZ
    _sticks(axes, mz[near], intensity[near], INK, 1.1)
    axes.axvline(ion.mz, color=THEIRS, linewidth=1, linestyle=":")
    axes.set(title=f"No envelope has an isotope at m/z {ion.mz}", xlabel="m/z", ylim=(0, None))
    axes.ticklabel_format(axis="x", useOffset=False)


def draw_scan(scan: Scan, method: Method, requests: list[Request], ion: WantedIon | None = None) -> Figure:
    """Close-ups are of the wanted ion, or else of the first requests, or else of the tallest envelopes."""
    detector = Detector(method.detector)
    check, tolerance = ChargeCheck(method.detector), mass_tolerance(method, scan.analyzer)
    mz, intensity = centroids(scan, method.peaks)
    hints = Hints(_requested(detector, requests), tolerance, PositionError())
    found, _ = detect_with_hints(detector, scan, mz, intensity, hints)
    windows = {
        _envelope_of(request, found): request for request in requests if request.mono_mass and len(found)
    }
    shown = (list(windows) or np.argsort(-found.intensity).tolist())[:CLOSE_UPS]
    if ion:
        shown = _holding(ion, detector, found)[:CLOSE_UPS]
    figure = Figure((10.5, 5.4 if shown or ion else 2.4))
    row_heights = [1.15, 1.15, 0.8] if shown or ion else [1.0]
    columns = max(len(shown), 1) if ion else CLOSE_UPS
    grid = figure.add_gridspec(len(row_heights), columns, height_ratios=row_heights)
    whole = figure.add_subplot(grid[0, :])
    _sticks(whole, mz, intensity, MUTED, 0.6)
    _sticks(whole, found.base_mz, intensity[np.searchsorted(mz, found.base_mz)], OURS, 0.8)
    title = (
        f"Scan {scan.number or scan.index} at {scan.rt_s / 60:.2f} min: {len(mz):,} peaks, {len(found):,} "
        "envelopes"
    )
    whole.set(
        title=title + (" (the tallest isotope of each in blue)" if len(found) else ""),
        xlabel="m/z",
        ylim=(0, None),
    )
    if ion:
        whole.axvline(ion.mz, color=THEIRS, linewidth=1, linestyle=":")
        if not shown:
            _draw_lone_peak(figure.add_subplot(grid[1:, :]), mz, intensity, ion)
    for column, at in enumerate(shown):
        close_up = figure.add_subplot(grid[1, column])
        transform = figure.add_subplot(grid[2, column])
        model_mz, model_height = _model(detector, found, at)
        near = (mz > model_mz[0] - 1.2) & (mz < model_mz[-1] + 1.2)
        if request := windows.get(at):
            close_up.axvspan(
                *(request.isolation_mz + side * request.isolation_width / 2 for side in (-1, 1)),
                color=OURS,
                alpha=0.1,
                linewidth=0,
            )
        _sticks(close_up, mz[near], intensity[near], INK, 1.1)
        close_up.plot(model_mz, model_height, "o", color=THEIRS, markersize=4.5, markerfacecolor="none")
        close_up.set(
            title=f"{found.mono_mass[at]:.3f} Da, {signed(found.charge[at], found.polarity)}, "
            f"fit {found.correlation[at]:.2f}",
            xlabel="m/z",
            yticks=[],
            ylim=(0, None),
        )
        close_up.ticklabel_format(axis="x", useOffset=False)
        close_up.locator_params(axis="x", nbins=4)
        frequency, power = check.power_spectrum(Peaks(mz, intensity), found, at, tolerance)
        transform.axvline(found.charge[at], color=THEIRS, linewidth=1)
        transform.fill_between(frequency, power, color=OURS, alpha=0.75, linewidth=0)
        transform.set(
            xlabel="Fourier transform: peaks per m/z",
            yticks=[],
            xlim=(0, 1.4 * method.detector.max_charge),
            ylim=(0, None),
        )
    return figure


def check_picture_name(output: Path) -> None:
    if output.suffix.lower().lstrip(".") not in PICTURE_FORMATS:
        raise OutputError(f"{output}: a picture's name must end in .svg, .png or .pdf")


def save_scan(scan: Scan, method: Method, output: Path, ion: WantedIon | None = None) -> None:
    check_picture_name(output)
    with house_style(), appearing_whole(output) as partial:
        draw_scan(scan, method, [], ion).savefig(partial, format=output.suffix.lower().lstrip("."), dpi=150)
