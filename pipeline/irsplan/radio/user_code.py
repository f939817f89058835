"""A researcher's own code, named as `module:function`: a method of solving, or a surface's law."""

import ast
import importlib
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any, NamedTuple

from irsplan.console import note
from irsplan.errors import InputError
from irsplan.files import file_digest
from irsplan.params.plan import is_user_method

_imported: dict[str, dict[str, str]] = {}  # the digests of each function's files, when it was last loaded


class UserCode(NamedTuple):
    """A function in `folder` or in the environment."""

    role: str  # what messages call it
    name: str
    folder: Path
    call: str  # how it is called

    def load(self) -> Callable[..., Any]:
        """Import it, having said so."""
        module_name, _, function_name = self.name.partition(":")
        with self.running():
            self._forget_if_edited()
            try:
                module = importlib.import_module(module_name)
            except ModuleNotFoundError as error:
                if not f"{module_name}.".startswith(f"{error.name}."):
                    raise
                raise InputError(
                    f"The {self.role} {self.name} needs a module {module_name}. "
                    f"Put {module_name.replace('.', '/')}.py in {self.folder}, or install it."
                ) from error
        function: Callable[..., Any] | None = getattr(module, function_name, None)
        if not callable(function):
            origin = module.__spec__ and module.__spec__.origin
            raise InputError(f"{origin} has no function {function_name}. Check {self.name}.")
        return function

    @contextmanager
    def running(self) -> Iterator[None]:
        """Send what it prints to standard error, and report its failure in a line."""
        sys.path.insert(0, str(self.folder))
        importlib.invalidate_caches()
        try:
            with redirect_stdout(sys.stderr):
                yield
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            last = ([frame for frame in frames if Path(frame.filename).is_relative_to(self.folder)] or frames)[-1]
            is_ours = Path(last.filename).is_relative_to(Path(__file__).parents[1])
            place = "" if is_ours else f" at {last.filename}, line {last.lineno}"
            raise InputError(
                f"The {self.role} {self.name} failed{place}: {type(error).__name__}: {error}. "
                f"Correct it; it is called as {self.call}."
            ) from error
        finally:
            sys.path.remove(str(self.folder))

    def _forget_if_edited(self) -> None:
        """A result is stored under its source, so a module that was imported before an edit must not make it."""
        name, files = self.name, source_files([self.name], self.folder)
        now = {str(file): file_digest(file) for file in files if file.is_relative_to(self.folder)}
        if _imported.get(name) != now:
            own = f" ({', '.join(Path(file).name for file in now)})" * bool(now)
            note(f"The {self.role} {name} is code from outside irsplan{own}, and now runs with your rights.")
        if _imported.get(name, now) != now:
            for module_name, module in list(sys.modules.items()):
                if getattr(module, "__dict__", {}).get("__file__") in now.keys() | _imported[name].keys():
                    del sys.modules[module_name]
        _imported[name] = now


def source_files(names: Iterable[str], folder: Path) -> list[Path]:
    """Return, without importing them, the modules of these functions and the modules in `folder` that they import."""
    modules = [name.partition(":")[0] for name in names if is_user_method(name)]
    waiting = [path for module in modules for path in _package_files(module, [str(folder), *sys.path])]
    found: set[Path] = set()
    while waiting:
        path = waiting.pop()
        if path not in found:
            found.add(path)
            waiting += [file for module in _imports(path) for file in _package_files(module, [str(folder)])]
    return sorted(found)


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
