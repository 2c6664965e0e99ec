"""What all tables of the method file share: the kinds of value, and errors that name the fault."""

from collections.abc import Mapping
from typing import Annotated, Any, Self, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from scanpilot.errors import MethodError, suggestion

METHOD_VERSION = 1
MAX_CHARGE = 60

Charge = Annotated[int, Field(ge=1, le=MAX_CHARGE)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Paths = Annotated[
    tuple[str, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]
Fraction = Annotated[float, Field(ge=0, le=1)]


class Section(BaseModel):
    """A table of the method file. The string under each setting is its documentation."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _no_switch_for_a_number(cls, given: Any) -> Any:
        for name, value in given.items() if isinstance(given, Mapping) else ():
            field = cls.model_fields.get(name)
            if (
                isinstance(value, bool)
                and field
                and bool not in (field.annotation, *get_args(field.annotation))
            ):
                raise ValueError(f"{name} cannot be {str(value).lower()}")
        return given

    @model_validator(mode="after")
    def _ranges_run_upward(self) -> Self:
        for name, low in self:
            high = getattr(self, "max_" + name[4:], None) if name.startswith("min_") else None
            if low is not None and high is not None and low > high:
                raise ValueError(f"{name} ({low:g}) is above max_{name[4:]} ({high:g})")
        return self


AnySection = TypeVar("AnySection", bound=Section)


def section_type(annotation: Any) -> type[Section] | None:
    """Return the kind of table that a setting holds, or holds a list of."""
    kinds = (annotation, *get_args(annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Section)), None)


def _unknown_key(root: type[Section], path: list[str]) -> str:
    table = root
    for name in path[:-1]:
        table = section_type(table.model_fields[name].annotation) or table
    homes = [
        f"[{name}]"
        for name, field in root.model_fields.items()
        if (kind := section_type(field.annotation)) and path[-1] in kind.model_fields
    ]
    remedy = f"it belongs under {' or '.join(homes)}" if homes else suggestion(path[-1], table.model_fields)
    return f"unknown setting '{'.'.join(path)}': {remedy}"


def _explain(root: type[Section], error: ErrorDetails) -> str:
    path = [part for part in error["loc"] if isinstance(part, str)]
    name, value = ".".join(path), error["input"]
    if error["type"] == "extra_forbidden":
        return _unknown_key(root, path)
    if path == ["version"]:
        return (
            f"the method is of version {value!r}, and this release reads {METHOD_VERSION}: upgrade scanpilot"
        )
    if error["type"] == "literal_error":
        return (
            f"{name} cannot be {value!r}: "
            f"{suggestion(str(value), error['ctx']['expected'].split(chr(39))[1::2])}"
        )
    if error["type"] == "value_error":
        return (f"[{name}] " if name else "") + str(error["ctx"]["error"])
    if error["type"] == "missing":
        return f"{name} is missing"
    if error["type"] == "model_type":
        return f"{name or 'a method'} cannot be {value!r}: it should be a table of settings"
    wording = error["msg"].partition(", unable to")[0]
    wording = wording.replace("Input", "it").replace("a valid tuple", "a list in [brackets]")
    return f"{name} cannot be {value!r}: {wording}"


def validated(kind: type[AnySection], values: Mapping[str, Any]) -> AnySection:
    """Build settings from plain values, or raise a MethodError that names each fault."""
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        raise MethodError("; ".join(_explain(kind, fault) for fault in error.errors())) from None
