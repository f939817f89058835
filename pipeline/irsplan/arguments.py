"""Hold the arguments of a public function against its annotations, so that a wrong type gets a plain message."""

import dataclasses
import functools
import inspect
import os
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, SupportsFloat, TypeVar, Union, get_args, get_origin

from irsplan.errors import ParameterError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_ALIKE: dict[Any, Any] = {Path: os.PathLike, float: SupportsFloat, int: SupportsFloat}
_SOURCES = {
    "Params": "`make_params` and `load_params` make one",
    "GainTable": "`read_gains` reads one, and `GainTable(beta, kappa)` makes one",
    "Plan": "`solve` and `evaluate` return one",
}


def checked(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Refuse an argument that is of none of its annotation's classes. What lies inside a container is not looked at."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        for name, value in signature.bind(*arguments, **keywords).arguments.items():
            if (parameter := signature.parameters[name]).kind != parameter.VAR_KEYWORD:
                _check(function.__qualname__.removesuffix(".__init__"), name, value, parameter.annotation)
        return function(*arguments, **keywords)

    return call


def check_fields(record: Any) -> None:
    """Do the same for the fields of a dataclass."""
    for field in dataclasses.fields(record):
        _check(type(record).__name__, field.name, getattr(record, field.name), field.type)


def _check(owner: str, name: str, value: object, annotation: Any) -> None:
    classes = _classes(annotation)
    if classes and not isinstance(value, tuple(_ALIKE.get(each, each) for each in classes)):
        names = [each.__name__ for each in classes if each is not types.NoneType]
        hint = "".join(f"; {_SOURCES[each]}" for each in names if each in _SOURCES)
        raise ParameterError(f"`{owner}` got {type(value).__name__} as `{name}`. Give {' or '.join(names)}{hint}.")


def _classes(annotation: Any) -> list[type]:
    """Return nothing for an annotation that is not made of classes alone."""
    parts = get_args(annotation) if get_origin(annotation) in (Union, types.UnionType) else [annotation]
    classes = [get_origin(part) or part for part in parts]
    unknown = (Any, inspect.Parameter.empty)
    plain = all(
        isinstance(each, type) and each not in unknown and not hasattr(each, "_is_protocol") for each in classes
    )
    return classes if plain else []
