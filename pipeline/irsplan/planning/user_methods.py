"""A researcher's own algorithm, a function or named as `module:function`, called as `function(problem, time_limit_s)`.

It returns its surfaces, or `(surfaces, bound)` with a cost below which it has proved that there is no plan.
"""

import copy
import functools
import math
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from numbers import Real
from pathlib import Path
from typing import Any

from irsplan.errors import InputError
from irsplan.planning.problem import Problem
from irsplan.radio.user_code import UserCode

Function = Callable[[Problem, float], Any]


def method_code(name: str, folder: Path) -> UserCode:
    """Return a method that is named, which is not loaded yet."""
    return UserCode("method", name, folder, "function(problem, time_limit_s)")


def name_of(method: str | Function) -> str:
    """Return a method's name, which for a function has the form `module:function` too."""
    if isinstance(method, str):
        return method
    function = method.func if isinstance(method, functools.partial) else method
    return f"{getattr(function, '__module__', '')}:{getattr(function, '__name__', type(function).__name__)}"


def run_user_method(
    method: str | Function, problem: Problem, time_limit_s: float, folder: Path
) -> tuple[list[Any], float | None]:
    """Return a method's surfaces and its bound. It gets a copy of the problem.

    One that is named prints to standard error, and its failure is reported in a line. A function fails as in Python.
    """
    code = method_code(name := name_of(method), folder)
    function = code.load() if isinstance(method, str) else method
    with code.running() if isinstance(method, str) else nullcontext():
        surfaces, bound = function(copy.deepcopy(problem), time_limit_s), None
        if isinstance(surfaces, tuple) and len(surfaces) == 2 and isinstance(surfaces[1], Real | None):
            surfaces, bound = surfaces
        if not isinstance(surfaces, Iterable) or isinstance(surfaces, str | dict):
            raise InputError(
                f"The method {name} returned {type(surfaces).__name__}. "
                "Return a list of (site, height_index, orientation_index, tiles), or that list and a bound."
            )
        if bound is not None and (math.isnan(bound) or bound == math.inf):
            raise InputError(f"The method {name} returned the bound {bound}. Return a finite cost, or None.")
        return list(surfaces), None if bound is None else max(0.0, float(bound))
