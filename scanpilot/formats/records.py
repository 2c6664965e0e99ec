"""Scans, answers and annotations as plain maps: the form that the wire and the journal share."""

from collections.abc import Sequence
from dataclasses import fields
from operator import attrgetter
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from scanpilot.errors import ProtocolError
from scanpilot.request import Annotation, Answer, Request
from scanpilot.scan import Analyzer, Precursor, Scan

MAX_POINTS = 2_000_000

Header = dict[str, Any]
Count = Annotated[int, Field(ge=0, lt=2**63)]
Name = Annotated[str, Field(min_length=1, max_length=256)]
Bounded = Annotated[float, Field(ge=-1e9, le=1e9)]


class Body(BaseModel):
    model_config = ConfigDict(extra="ignore", strict=True, allow_inf_nan=False)


class PrecursorBody(Body):
    mz: Bounded | None = None
    charge: Annotated[int, Field(ge=-1000, le=1000)] | None = None
    isolation_mz: Bounded | None = None
    isolation_width: Bounded | None = None
    activation: Name | None = None
    possible_charges: Annotated[tuple[Count, ...], Field(strict=False, max_length=100)] = ()


class ScanRecord(Body):
    index: Count
    rt_s: Bounded
    ms_level: Annotated[int, Field(ge=1, le=100)]
    polarity: Literal[1, -1] = 1
    centroided: bool | None = None
    analyzer: Analyzer | None = None
    faims_cv: Bounded | None = None
    scan_range_mz: Annotated[tuple[Bounded, Bounded], Field(strict=False)] | None = None
    number: Count | None = None
    zoom: bool = False
    precursor: PrecursorBody | None = None
    request_id: Count | None = None
    expires_rt_s: Bounded | None = None
    intensity_type: Literal["f4", "f8"] = "f8"


AnyBody = TypeVar("AnyBody", bound=Body)

SCAN_FIELDS = tuple(
    field.name for field in fields(Scan) if field.name not in ("mz", "intensity", "precursor")
)
PRECURSOR_FIELDS, REQUEST_FIELDS, ANSWER_FIELDS = (
    tuple(field.name for field in fields(kind)) for kind in (Precursor, Request, Answer)
)
request_values = attrgetter(*REQUEST_FIELDS)


def parse(kind: type[AnyBody], header: Header) -> AnyBody:
    try:
        return kind.model_validate(header)
    except ValidationError as error:
        fault = error.errors()[0]
        raise ProtocolError(f"field '{'.'.join(map(str, fault['loc']))}': {fault['msg'].lower()}") from None


def scan_fields(scan: Scan) -> Header:
    header = {name: value for name in SCAN_FIELDS if (value := getattr(scan, name)) is not None}
    if scan.precursor:
        header["precursor"] = {name: getattr(scan.precursor, name) for name in PRECURSOR_FIELDS}
    return header


def scan_frames(scan: Scan) -> list[bytes]:
    return [np.asarray(values, "<f8").tobytes() for values in (scan.mz, scan.intensity)]


def to_scan(body: ScanRecord, frames: Sequence[bytes]) -> Scan:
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
    values: Header = {name: getattr(body, name) for name in SCAN_FIELDS} | {"faims_cv": body.faims_cv or None}
    with np.errstate(invalid="ignore"):
        intensity = np.frombuffer(frames[1], "<" + body.intensity_type).astype(np.float64)
    return Scan(
        mz=np.frombuffer(frames[0], "<f8").astype(np.float64),
        intensity=intensity,
        precursor=Precursor(**dict(body.precursor)) if body.precursor else None,
        **values,
    )


def answer_fields(answer: Answer) -> Header:
    header = {name: getattr(answer, name) for name in ANSWER_FIELDS}
    for name in ("requests", "shadow_requests"):
        header[name] = [
            dict(zip(REQUEST_FIELDS, request_values(request), strict=True)) for request in header[name]
        ]
    return header


def to_annotation(header: Header) -> Annotation:
    values: Header = {field.name: header[field.name] for field in fields(Annotation) if field.name in header}
    try:
        return Annotation(request_id=values.pop("request_id", None), **values)
    except TypeError as error:
        raise ProtocolError(f"an annotation is malformed: {error}") from None


def to_answer(header: Header) -> Answer:
    try:
        values = {name: header[name] for name in ANSWER_FIELDS if name in header}
        for name in ("requests", "shadow_requests"):
            values[name] = [Request(*map(entry.get, REQUEST_FIELDS)) for entry in values.get(name, ())]
        return Answer(**values)
    except (TypeError, AttributeError) as error:
        raise ProtocolError(f"an answer is malformed: {error}") from None
