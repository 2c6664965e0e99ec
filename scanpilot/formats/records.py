"""Scans, answers and annotations as plain maps: the form that the wire and the journal share."""

from collections.abc import Sequence
from dataclasses import fields
from operator import attrgetter
from typing import Annotated, Any, Literal, TypeVar, cast, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from scanpilot.errors import ProtocolError, in_plain_words
from scanpilot.formats.spectra.terms import analyzer_named, scan_analyzer
from scanpilot.request import Annotation, Answer, Companion, PeptideMatch, Request, Stage, Window
from scanpilot.request_table import COMPANION, ROW, RequestTable, Template
from scanpilot.scan import Analyzer, Floats, Precursor, Scan

MAX_POINTS = 2_000_000
MAX_NAME = 256
ANALYZER_NAMES: dict[str, Analyzer] = {name: name for name in get_args(Analyzer)}

Header = dict[str, Any]
Frame = bytes | memoryview
Count = Annotated[int, Field(ge=0, le=2**63 - 1)]
Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME)]
Bounded = Annotated[float, Field(ge=-1e9, le=1e9)]
SpanBody = Annotated[tuple[Bounded, Bounded], Field(strict=False)]


class Body(BaseModel):
    model_config = ConfigDict(extra="ignore", strict=True, allow_inf_nan=False)


class PrecursorBody(Body):
    mz: Bounded | None = None
    charge: Annotated[int, Field(ge=-1000, le=1000)] | None = None
    isolation_mz: Bounded | None = None
    isolation_width: Bounded | None = None
    activation: Name | None = None
    possible_charges: Annotated[tuple[Count, ...], Field(strict=False, max_length=100)] = ()
    stage: Annotated[int, Field(ge=1, le=100)] = 1


class ScanRecord(Body):
    index: Count
    rt_s: Bounded
    ms_level: Annotated[int, Field(ge=1, le=100)]
    polarity: Literal[1, -1] = 1
    centroided: bool | None = None
    analyzer: Annotated[str, Field(max_length=MAX_NAME)] | None = None
    faims_cv: Bounded | None = None
    scan_range_mz: SpanBody | None = None
    number: Count | None = None
    zoom: bool = False
    precursor: PrecursorBody | None = None
    other_precursors: Annotated[tuple[PrecursorBody, ...], Field(strict=False)] = ()
    native_id: str | None = None
    parent_id: str | None = None
    scan_windows_mz: Annotated[tuple[SpanBody, ...], Field(strict=False)] = ()
    calibration: bool = False
    mobility_frame: bool = False
    request_id: Count | None = None
    expires_rt_s: Bounded | None = None
    intensity_type: Literal["f4", "f8"] = "f8"


AnyBody = TypeVar("AnyBody", bound=Body)


def _plain_fields(kind: type[Any]) -> tuple[str, ...]:
    """Return the fields that every map has. Keyword-only ones are written only where they are set."""
    return tuple(field.name for field in fields(kind) if not field.kw_only)


SCAN_FIELDS = tuple(name for name in _plain_fields(Scan) if name not in ("mz", "intensity", "precursor"))
OPTIONAL_SCAN_FIELDS = ("native_id", "parent_id", "scan_windows_mz", "calibration", "mobility_frame")
PRECURSOR_FIELDS = _plain_fields(Precursor)
REQUEST_FIELDS = _plain_fields(Request)
ANSWER_FIELDS = _plain_fields(Answer)
ANNOTATION_FIELDS = _plain_fields(Annotation)
MATCH_FIELDS = tuple(field.name for field in fields(PeptideMatch))
READOUT_FIELDS = ("agc_target", "analyzer", "resolution", "first_mz")
request_values = attrgetter(*REQUEST_FIELDS)
answer_values = attrgetter(*ANSWER_FIELDS)


def parse(kind: type[AnyBody], header: Header) -> AnyBody:
    try:
        return kind.model_validate(header)
    except ValidationError as error:
        fault = error.errors()[0]
        raise ProtocolError(f"field '{'.'.join(map(str, fault['loc']))}': {fault['msg'].lower()}") from None


def _precursor_fields(precursor: Precursor) -> Header:
    header = {name: getattr(precursor, name) for name in PRECURSOR_FIELDS}
    if precursor.stage > 1:
        header["stage"] = precursor.stage
    return header


def scan_fields(scan: Scan) -> Header:
    header = {name: value for name in SCAN_FIELDS if (value := getattr(scan, name)) is not None}
    header.update((name, value) for name in OPTIONAL_SCAN_FIELDS if (value := getattr(scan, name)))
    if scan.precursor:
        header["precursor"] = _precursor_fields(scan.precursor)
    if scan.other_precursors:
        header["other_precursors"] = [_precursor_fields(other) for other in scan.other_precursors]
    return header


def scan_frames(scan: Scan) -> list[bytes]:
    return [np.asarray(values, "<f8").tobytes() for values in (scan.mz, scan.intensity)]


def _floats(frame: Frame, stored_as: str) -> Floats:
    """Return a frame's values: in its own memory, if kernels can use them there."""
    values = np.frombuffer(frame, stored_as)
    if stored_as == "<f8" and values.flags.behaved:
        return values
    with np.errstate(invalid="ignore"):
        return values.astype(np.float64)


def to_scan(body: ScanRecord, frames: Sequence[Frame]) -> Scan:
    if len(frames) < 2:
        raise ProtocolError(f"a scan needs two array frames, not {len(frames)}")
    points, stray = divmod(len(frames[0]), 8)
    if stray or len(frames[1]) != points * int(body.intensity_type[1]):
        raise ProtocolError(
            f"frames of {len(frames[0])} and {len(frames[1])} bytes are not equally many f8 m/z values and "
            f"{body.intensity_type} intensities"
        )
    if points > MAX_POINTS:
        raise ProtocolError(f"a scan of {points} points is over the limit of {MAX_POINTS}")
    return scan_of(body, _floats(frames[0], "<f8"), _floats(frames[1], "<" + body.intensity_type))


def _analyzer(name: str | None) -> Analyzer | None:
    """An unknown name counts as none, since the scan itself is sound."""
    if name is None:
        return None
    return ANALYZER_NAMES.get(name.lower()) or scan_analyzer(name.upper(), analyzer_named(name))


def _to_precursor(body: PrecursorBody) -> Precursor:
    """Sources give a negative ion's charge its sign, and a width that they do not know as -1."""
    return Precursor(
        mz=body.mz,
        charge=abs(body.charge or 0) or None,
        isolation_mz=body.isolation_mz,
        isolation_width=max(body.isolation_width or 0.0, 0.0) or None,
        activation=body.activation,
        possible_charges=body.possible_charges,
        stage=body.stage,
    )


def scan_of(body: ScanRecord, mz: Floats, intensity: Floats) -> Scan:
    return Scan(
        index=body.index,
        rt_s=body.rt_s,
        ms_level=body.ms_level,
        mz=mz,
        intensity=intensity,
        polarity=body.polarity,
        centroided=body.centroided,
        analyzer=_analyzer(body.analyzer),
        faims_cv=body.faims_cv or None,
        scan_range_mz=body.scan_range_mz,
        number=body.number,
        zoom=body.zoom,
        precursor=_to_precursor(body.precursor) if body.precursor else None,
        request_id=body.request_id,
        expires_rt_s=body.expires_rt_s,
        other_precursors=tuple(map(_to_precursor, body.other_precursors)),
        native_id=body.native_id,
        parent_id=body.parent_id,
        scan_windows_mz=body.scan_windows_mz,
        calibration=body.calibration,
        mobility_frame=body.mobility_frame,
    )


def _stage_fields(stage: Stage) -> Header:
    return stage._asdict() | {"windows": [window._asdict() for window in stage.windows]}


def _to_stage(header: Header) -> Stage:
    return Stage(
        windows=tuple(Window(window["mz"], window["width"]) for window in header["windows"]),
        activation=header["activation"],
        energies=tuple(header["energies"]),
        reaction_time_ms=header.get("reaction_time_ms"),
    )


def optional_request_fields(request: Request) -> Header:
    """Return all that a request holds beyond its plain fields, which for most is nothing."""
    header = {name: value for name in READOUT_FIELDS if (value := getattr(request, name)) is not None}
    if request.stepped_energies or request.reaction_time_ms or request.other_windows or request.later_stages:
        header["stages"] = [_stage_fields(stage) for stage in request.stages]
    if request.trigger:
        header["trigger"] = request.trigger
    if request.companions:
        header["companions"] = [companion._asdict() for companion in request.companions]
    return header


def request_fields(request: Request, plain: bool = False) -> Header:
    """With `plain`, only the fields that every client knows."""
    header = dict(zip(REQUEST_FIELDS, request_values(request), strict=True))
    if not plain:
        header.update(optional_request_fields(request))
    return header


def to_request(header: Header) -> Request:
    values: Header = {name: header.get(name) for name in REQUEST_FIELDS + READOUT_FIELDS}
    companions = (
        Companion._make(each[name] for name in Companion._fields) for each in header.get("companions", ())
    )
    request = Request(**values, companions=tuple(companions), trigger=header.get("trigger", ""))
    if stages := header.get("stages"):
        return request.with_stages([_to_stage(stage) for stage in stages])
    return request


def answer_fields(answer: Answer) -> Header:
    header = dict(zip(ANSWER_FIELDS, answer_values(answer), strict=True))
    for name in ("requests", "shadow_requests"):
        header[name] = list(map(request_fields, header[name]))
    if answer.ms_level > 1:
        header["ms_level"] = answer.ms_level
    if answer.is_continued:
        header["is_continued"] = True
    return header


def annotation_fields(annotation: Annotation, for_journal: bool = False) -> Header:
    header = {name: getattr(annotation, name) for name in ANNOTATION_FIELDS}
    if annotation.matches:
        header["matches"] = [
            {name: getattr(each, name) for name in MATCH_FIELDS} for each in annotation.matches
        ]
    optional = (
        "notches_mz",
        "closed_masses",
        *(("notches_by_peptide", "masses_by_protein") if for_journal else ()),
    )
    header.update((name, values) for name in optional if (values := getattr(annotation, name)))
    return header


def to_annotation(header: Header) -> Annotation:
    values: Header = {field.name: header[field.name] for field in fields(Annotation) if field.name in header}
    try:
        matches = [
            PeptideMatch(**{name: each[name] for name in MATCH_FIELDS}) for each in values.pop("matches", ())
        ]
        return Annotation(request_id=values.pop("request_id", None), matches=matches, **values)
    except (TypeError, KeyError) as error:
        raise ProtocolError(f"an annotation is malformed: {in_plain_words(error)}") from None


def table_frames(table: RequestTable) -> list[bytes]:
    return [table.rows.tobytes(), table.companions.tobytes()]


def _to_table(templates: list[Header], frames: Sequence[Frame]) -> RequestTable:
    rows, companions, *_ = frames
    known = [
        {name: ({"trigger": ""} | each)[name] for name in Template.__annotations__} for each in templates
    ]
    for template in known:
        template["stepped_energies"] = tuple(template["stepped_energies"])
    return RequestTable(
        np.frombuffer(rows, ROW), np.frombuffer(companions, COMPANION), cast(list[Template], known)
    )


def to_answer(header: Header, frames: Sequence[Frame] = ()) -> Answer:
    """`frames` are those after the header, which hold the requests of a run that asked for records."""
    try:
        values = {name: header[name] for name in ANSWER_FIELDS if name in header}
        for name in ("requests", "shadow_requests"):
            values[name] = [to_request(entry) for entry in values.get(name, ())]
        if "templates" in header:
            values["requests"] = _to_table(header["templates"], frames).requests
        return Answer(
            **values, ms_level=header.get("ms_level", 1), is_continued=header.get("is_continued", False)
        )
    except (TypeError, AttributeError, KeyError, ValueError, IndexError) as error:
        raise ProtocolError(f"an answer is malformed: {in_plain_words(error)}") from None
