"""A researcher's own algorithm, a function or named as `module:function`, called as `function(problem, time_limit_s)`.

It returns its surfaces, or `(surfaces, bound)` with a cost below which it has proved that there is no plan.
"""

import ast
import copy
import functools
import importlib
import math
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from importlib.machinery import PathFinder
from numbers import Real
from pathlib import Path
from typing import Any

from irsplan.console import note
from irsplan.errors import InputError
from irsplan.files import file_digest
from irsplan.params.method_names import is_user_method
from irsplan.planning.problem import Problem

Function = Callable[[Problem, float], Any]
_imported: dict[str, dict[str, str]] = {}  # the digests of each method's files, when it was last loaded


def load_user_method(name: str, folder: Path) -> Function:
    """Import a method from `folder` or the environment."""
    module_name, _, function_name = name.partition(":")
    with _users_code(name, folder):
        _forget_if_edited(name, folder)
        try:
            module = importlib.import_module(module_name)
        except ModuleNotFoundError as error:
            if not f"{module_name}.".startswith(f"{error.name}."):
                raise
            raise InputError(
                f"The method {name} needs a module {module_name}. Put {module_name.replace('.', '/')}.py in {folder}, "
                "or install it."
            ) from error
    function = getattr(module, function_name, None)
    if not callable(function):
        raise InputError(f"{module.__spec__ and module.__spec__.origin} has no function {function_name}. Check {name}.")
    loaded: Function = function
    return loaded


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
    name, function = name_of(method), load_user_method(method, folder) if isinstance(method, str) else method
    with _users_code(name, folder) if isinstance(method, str) else nullcontext():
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


def source_files(names: Iterable[str], folder: Path) -> list[Path]:
    """Return, without importing them, the modules of these methods and the modules in `folder` that they import."""
    modules = [name.partition(":")[0] for name in names if is_user_method(name)]
    waiting = [path for module in modules for path in _package_files(module, [str(folder), *sys.path])]
    found: set[Path] = set()
    while waiting:
        path = waiting.pop()
        if path not in found:
            found.add(path)
            waiting += [file for module in _imports(path) for file in _package_files(module, [str(folder)])]
    return sorted(found)


def _forget_if_edited(name: str, folder: Path) -> None:
    """A plan is stored under its method's source, so a module that was imported before an edit must not make it."""
    now = {str(file): file_digest(file) for file in source_files([name], folder) if file.is_relative_to(folder)}
    if _imported.get(name) != now:
        own = ", ".join(Path(file).name for file in now)
        note(f"The method {name} is code from outside irsplan{f' ({own})' * bool(own)}, and now runs with your rights.")
    if _imported.get(name, now) != now:
        for module_name, module in list(sys.modules.items()):
            if getattr(module, "__dict__", {}).get("__file__") in now.keys() | _imported[name].keys():
                del sys.modules[module_name]
    _imported[name] = now


def _package_files(module: str, search_path: list[str]) -> list[Path]:
    spec = PathFinder.find_spec(module.partition(".")[0], search_path)
    if spec is None:
        return []
    if spec.submodule_search_locations is not None:
        return [path for place in spec.submodule_search_locations for path in Path(place).rglob("*.py")]
    return [Path(spec.origin)] if spec.origin else []


def _imports(path: Path) -> Iterator[str]:
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError, OSError):  # importing it will say what is wrong
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module


@contextmanager
def _users_code(name: str, folder: Path) -> Iterator[None]:
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        with redirect_stdout(sys.stderr):
            yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if Path(frame.filename).is_relative_to(folder)] or frames
        place = "" if own[-1].filename == __file__ else f" at {own[-1].filename}, line {own[-1].lineno}"
        raise InputError(
            f"The method {name} failed{place}: {type(error).__name__}: {error}. "
            "Correct it; it is called as function(problem, time_limit_s)."
        ) from error
    finally:
        sys.path.remove(str(folder))
