"""What every section of params.yaml has in common."""

from collections.abc import Mapping
from typing import Annotated, Any, Self, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

Text = Annotated[str, Field(min_length=1)]
Share = Annotated[float, Field(ge=0, le=1)]
Decibels = Annotated[float, Field(ge=0, le=100)]
Headings = Mapping[str, str | None]


class Section(BaseModel):
    """A group of parameters: immutable, finite, and closed to unknown keys."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, validate_default=True
    )

    def typed(self) -> dict[str, Any]:
        """Return the keys that were set, as params.yaml would hold them."""
        return self.model_dump(exclude_unset=True)

    def without(self, *keys: str) -> Self:
        """Return the section with some keys at their defaults, for a step that must not depend on them."""
        return self.model_copy(update={key: type(self).model_fields[key].default for key in keys})

    @field_validator("*", mode="before")
    @classmethod
    def _read_as_meant(cls, value: Any, info: ValidationInfo) -> Any:
        """Take an empty section as its defaults and a lone item as a list, and keep `true` from passing as 1."""
        annotation = cls.model_fields[info.field_name or ""].annotation
        if is_section(annotation):
            return {} if value is None else value
        kinds = _kinds(annotation)
        items = value if isinstance(value, list | tuple) else [value]
        if bool not in kinds and any(isinstance(item, bool) for item in items):
            raise ValueError("cannot be true or false")
        return [value] if ... in kinds and isinstance(value, str | int | float) else value


class TableSection(Section):
    """A section that names a table."""

    columns: Headings | None = Field(None, description="Its heading for each of our names; null for one it lacks.")
    sheet: Text | None = Field(None, description="Sheet of a workbook, if several could be meant.")

    def __hash__(self) -> int:
        return hash(self.model_dump_json())


def is_section(annotation: Any) -> bool:
    """Tell a nested section from a single value."""
    return get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, Section)


def leaves(values: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Flatten nested sections to their values, by dotted key."""
    flat: dict[str, Any] = {}
    for name, value in values.items():
        key = f"{prefix}{name}"
        flat |= leaves(value, f"{key}.") if isinstance(value, Mapping) and not key.endswith("columns") else {key: value}
    return flat


def _kinds(annotation: Any) -> list[Any]:
    """List the types named anywhere in an annotation, with `...` for a list of any length."""
    return [annotation, *(kind for part in get_args(annotation) for kind in _kinds(part))]
