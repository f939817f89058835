"""What every section of params.yaml has in common."""

from collections.abc import Mapping
from typing import Any, Self, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator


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
        if ... in kinds and isinstance(value, str | int | float):
            return [value]
        return value


class TableSection(Section):
    """A section that names a table."""

    columns: Mapping[str, str | None] | None = Field(
        None, description='Our names for its headings: `{height_m: "Ant Hgt (ft)"}`; `null` for a column it lacks.'
    )
    sheet: str | None = Field(None, min_length=1, description="Sheet of a workbook, if several could be meant.")

    def __hash__(self) -> int:
        return hash(self.model_dump_json())


def is_section(annotation: Any) -> bool:
    """Tell a nested section from a single value."""
    return get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, Section)


def _kinds(annotation: Any) -> list[Any]:
    """List the types named anywhere in an annotation, with `...` for a list of any length."""
    return [annotation, *(kind for part in get_args(annotation) for kind in _kinds(part))]
