"""From chosen envelopes to requests."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from scanpilot.analyzers.arrays import sort_by_falling
from scanpilot.analyzers.tracking import Record, Records
from scanpilot.jit.kernels import kernel, step
from scanpilot.method import Method
from scanpilot.method.triggers import OwnScan
from scanpilot.request_table import COMPANION, ROW, RequestTable, Template
from scanpilot.scan import Floats, Ints
from scanpilot.selection.candidates.choice import Choice
from scanpilot.selection.candidates.table import MAX_PRECURSORS, NO_SETTINGS
from scanpilot.selection.candidates.verdicts import REASONS
from scanpilot.selection.context import Context
from scanpilot.selection.fragmentation import Fragmentation, request_fields
from scanpilot.selection.limits import InstrumentLimits
from scanpilot.selection.state.capacity import MAX_SLOTS

ZOOM_WIDTH_MZ = 10.0
# Each choice may have a zoom scan before it.
MAX_ROWS = 2 * MAX_SLOTS


class Bounds(NamedTuple):
    """The instrument's limits, and the time of one slot under each fragmentation setting."""

    lowest_mz: float
    highest_mz: float
    narrowest_mz: float
    widest_mz: float
    max_injection_ms: float
    slot_ms: Floats
    may_zoom: bool


class TemplateKey(NamedTuple):
    """The values that determine a request's `Template`."""

    is_zoom: int
    fragmentation: int
    own_settings: int
    verdict: int
    variant: int
    list_row: int


class Tables(NamedTuple):
    """The arrays that each answer is written into."""

    rows: Records
    companions: Records
    keys: Ints  # a row for each template
    order: Ints  # of one window's co-isolated precursors
    spare: Ints


@step
def _is_same(key: TemplateKey, known: Ints) -> bool:
    for column, value in enumerate(key):  # noqa: SIM110 (numba has no generator expressions)
        if known[column] != value:
            return False
    return True


@step
def _template_for(key: TemplateKey, keys: Ints, count: int) -> int:
    """Return the position of a key among the first `count`. A new one is put after them."""
    for at in range(count):
        if _is_same(key, keys[at]):
            return at
    for column, value in enumerate(key):
        keys[count, column] = value
    return count


@step
def _describe(request: Record, row: Record, is_zoom: bool, bounds: Bounds) -> None:
    # The tallest isotope is within the instrument's m/z limits, so a window clipped to them still holds it.
    request["isolation_mz"] = min(max(row["center_mz"], bounds.lowest_mz), bounds.highest_mz)
    width_mz = ZOOM_WIDTH_MZ if is_zoom else row["width_mz"]
    request["isolation_width"] = min(max(width_mz, bounds.narrowest_mz), bounds.widest_mz)
    injection_ms = row["slots"] * bounds.slot_ms[row["fragmentation"]]
    request["max_injection_ms"] = min(injection_ms, bounds.max_injection_ms)
    request["charge"] = row["known_charge"]
    request["mono_mass"] = row["mono_mass"] if row["known_charge"] else 0.0
    request["fourier_charge"] = row["fourier_charge"]
    request["fourier_score"] = row["fourier_score"]
    request["confidence"] = row["checked_confidence"]
    request["correlation"] = row["correlation"]
    request["peptide"] = row["feature"]
    # In the precision of the journal's record of the same candidate.
    request["score"] = np.float32(row["score"])
    request["intensity"] = np.float32(row["intensity"])
    request["purity"] = np.float32(row["purity"])


@step
def _add_coisolated(choice: Choice, target: Record, request_id: int, tables: Tables, written: int) -> None:
    """List the precursors that are co-isolated with a target, the likeliest to be identified first."""
    order = tables.order[: target["companions"]]
    for at in range(len(order)):
        order[at] = target["first_coisolated"] + at
    sort_by_falling(choice.companions["probability"], order, tables.spare)
    for at in range(len(order)):
        companion, coisolated = tables.companions[written + at], choice.companions[order[at]]
        row = choice.table[coisolated["envelope"]]
        companion["id"] = request_id
        companion["mono_mass"] = row["mono_mass"]
        companion["charge"] = row["known_charge"]
        companion["peptide"] = row["feature"]
        companion["purity"] = coisolated["purity"]


@kernel
def _fill(choice: Choice, bounds: Bounds, first_id: int, tables: Tables) -> tuple[int, int, int]:
    """Return the numbers of rows, companions and templates. An unknown charge has a zoom scan before it."""
    rows = companions = templates = 0
    for i in choice.chosen:
        row = choice.table[i]
        needs_zoom = bounds.may_zoom and row["known_charge"] == 0
        for is_zoom in (True, False):
            if is_zoom and not needs_zoom:
                continue
            request = tables.rows[rows]
            request["id"] = first_id + rows
            _describe(request, row, is_zoom, bounds)
            key = TemplateKey(
                is_zoom=1 if is_zoom else 0,
                fragmentation=row["fragmentation"],
                own_settings=row["own_settings"],
                verdict=row["verdict"],
                variant=row["variant"],
                list_row=row["list_row"],
            )
            request["template"] = _template_for(key, tables.keys, templates)
            templates = max(templates, request["template"] + 1)
            rows += 1
        _add_coisolated(choice, row, first_id + rows - 1, tables, companions)
        companions += row["companions"]
    return rows, companions, templates


class RequestWriter:
    """Writes requests that keep to the instrument's limits. `labels` are those of the list entries."""

    def __init__(
        self,
        method: Method,
        limits: InstrumentLimits,
        fragmentation: Fragmentation,
        labels: list[str],
    ) -> None:
        self._expiry_s = method.service.expiry_s
        self._bounds = Bounds(
            lowest_mz=float(limits.min_mz),
            highest_mz=float(limits.max_mz),
            narrowest_mz=float(limits.min_isolation_width),
            widest_mz=float(limits.max_isolation_width),
            max_injection_ms=float(limits.max_injection_ms),
            slot_ms=np.array([settings.max_injection_ms for settings in fragmentation.settings], float),
            may_zoom=limits.allows_zoom,
        )
        self._fragmentation = fragmentation
        self._labels = labels
        self._tables = Tables(
            rows=np.zeros(MAX_ROWS, ROW),
            companions=np.zeros(MAX_SLOTS * MAX_PRECURSORS, COMPANION),
            keys=np.zeros((MAX_ROWS, len(TemplateKey._fields)), np.int64),
            order=np.zeros(MAX_PRECURSORS, np.int64),
            spare=np.zeros(MAX_PRECURSORS, np.int64),
        )

    def write(self, context: Context, choice: Choice, first_id: int) -> RequestTable:
        """Return a table whose arrays hold until the next is written."""
        tables, fixed = self._tables, context.fixed_requests
        rows, companions, count = _fill(choice, self._bounds, first_id + len(fixed), tables)
        keys = [TemplateKey(*key) for key in tables.keys[:count].tolist()]
        table = RequestTable(
            tables.rows[:rows], tables.companions[:companions], [self._template(key, context) for key in keys]
        )
        if context.own_settings:
            self._use_own_injection_times(table.rows, keys, list(context.own_settings))
        if not fixed:
            return table
        expires_rt_s = context.scan.rt_s + self._expiry_s
        return table.led_by(
            [replace(each, id=first_id + at, expires_rt_s=expires_rt_s) for at, each in enumerate(fixed)]
        )

    def _use_own_injection_times(
        self, rows: Records, keys: list[TemplateKey], own_settings: list[OwnScan]
    ) -> None:
        for template, key in enumerate(keys):
            if key.own_settings != NO_SETTINGS and (
                time_ms := own_settings[key.own_settings].max_injection_ms
            ):
                rows["max_injection_ms"][rows["template"] == template] = min(
                    time_ms, self._bounds.max_injection_ms
                )

    def _template(self, key: TemplateKey, context: Context) -> Template:
        scan, settings = context.scan, self._fragmentation.settings[key.fragmentation]
        if key.own_settings != NO_SETTINGS:
            settings = self._fragmentation.under(
                list(context.own_settings)[key.own_settings], key.fragmentation
            )
        fields = request_fields(settings)
        del fields["max_injection_ms"]  # each row has its own
        stated = {
            "kind": "zoom" if key.is_zoom else "ms2",
            "expires_rt_s": scan.rt_s + self._expiry_s,
            "reason": REASONS[key.verdict],
            "variant": context.survey.found.variant_names[key.variant],
            "target": self._labels[key.list_row] if key.list_row >= 0 else "",
            "polarity": scan.polarity,
            "faims_cv": scan.faims_cv,
        }
        return cast(Template, stated | fields)
