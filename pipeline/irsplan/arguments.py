"""Hold the arguments of a public function against its annotations, so that a wrong type gets a plain message.

Unlike pydantic's `validate_call`, this builds no schema on import, and neither copies nor converts an argument.
"""

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Protocol, SupportsFloat, TypeVar, cast, get_args, get_origin

from irsplan.errors import ParameterError

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ALIKE: dict[Any, Any] = {Path: os.PathLike, float: SupportsFloat, int: SupportsFloat}
_SOURCES = {
    "Params": "; `make_params` and `load_params` make one",
    "GainTable": "; `read_gains` reads one, and `GainTable(beta, kappa)` makes one",
    "Plan": "; `solve` and `evaluate` return one",
}


def checked(function: _Function) -> _Function:
    """Refuse an argument that is of none of its annotation's classes. What lies inside a container is not looked at."""
    signature, owner = inspect.signature(function), function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for name, value in signature.bind(*arguments, **keywords).arguments.items():
            _check(owner, name, value, function.__annotations__.get(name))
        return function(*arguments, **keywords)

    return cast(_Function, call)


def check_fields(record: Any) -> None:
    """Do the same for the fields of a dataclass."""
    for field in dataclasses.fields(record):
        _check(type(record).__name__, field.name, getattr(record, field.name), field.type)


def _check(owner: str, name: str, value: object, annotation: Any) -> None:
    parts = get_args(annotation) if isinstance(annotation, UnionType) else [annotation]
    classes = [get_origin(part) or part for part in parts]
    is_plain = all(isinstance(each, type) and each is not Any and Protocol not in each.__bases__ for each in classes)
    if is_plain and not isinstance(value, tuple(_ALIKE.get(each, each) for each in classes)):
        names = [each.__name__ for each in classes if each is not NoneType]
        hint = "".join(_SOURCES.get(each, "") for each in names)
        raise ParameterError(f"`{owner}` got {type(value).__name__} as `{name}`. Give {' or '.join(names)}{hint}.")
