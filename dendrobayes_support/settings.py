"""The base of everything that users set by option or file."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    ValidationError,
    field_validator,
    model_serializer,
    model_validator,
)

from dendrobayes_support.errors import DendrobayesError, unknown

Positive = Annotated[float, Field(gt=0, le=1e9)]
NonNegative = Annotated[float, Field(ge=0, le=1e9)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Potential = Annotated[float, Field(ge=-200, le=200)]
Seed = Annotated[int, Field(ge=0)]


def _choices(annotation: Any) -> tuple[Any, ...]:
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return tuple(choice for each in get_args(annotation) for choice in _choices(each))


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        if not isinstance(values, Mapping) or cls.model_config["extra"] != "forbid":
            return values
        spelt = {}
        for key, value in values.items():
            # A key with a unit in it has capitals of its own, and so is never matched in another case.
            own = key if key in cls.model_fields else str(key).lower()
            if own not in cls.model_fields:
                raise ValueError(unknown("key", str(key), cls.model_fields))
            if own in spelt:
                raise ValueError(f"the key {own!r} appears twice")
            spelt[own] = value
        return spelt

    @field_validator("*", mode="before")
    @classmethod
    def _choice_in_any_case(cls, value: Any, info: Any) -> Any:
        if isinstance(value, str) and (word := value.strip().lower()) != value:
            return word if word in _choices(cls.model_fields[info.field_name].annotation) else value
        return value

    @field_validator("*", mode="before")
    @classmethod
    def _no_truth_as_number(cls, value: Any, info: Any) -> Any:
        if isinstance(value, bool) and cls.model_fields[info.field_name].annotation is not bool:
            raise ValueError(f"true or false has no meaning here (got {value})")
        return value

    def paths(self) -> list[tuple[str, Path]]:
        """Every file and folder that is named, with its option. Whatever must know them all asks here."""
        return [(name, path) for name, value in self for path in _paths(value)]

    @classmethod
    def parse(cls, values: Mapping[str, Any], source: str = "") -> Self:
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise DendrobayesError(f"{source}: {_explain(error)}" if source else _explain(error)) from None


def _paths(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, Settings):
        yield from (path for _, path in value.paths())
    elif isinstance(value, tuple | list):
        yield from (path for each in value for path in _paths(each))


def _explain(error: ValidationError) -> str:
    first = error.errors()[0]
    where = ".".join(str(part) for part in first["loc"])
    message = first["msg"].removeprefix("Value error, ")
    if first["type"] not in ("value_error", "missing"):
        message += f" (got {str(first['input'])[:60]})"
    return f"{where}: {message}" if where else message


class Growing(Settings):
    """A stored record that has gained keys. One that is None by default is left out, so that old files stay whole."""

    @model_serializer(mode="wrap")
    def _without_what_it_lacks(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        optional = {name for name, field in type(self).model_fields.items() if field.default is None}
        return {name: value for name, value in serialise(self).items() if value is not None or name not in optional}
