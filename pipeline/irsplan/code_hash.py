"""Hash the source that a module needs, by following its import statements without running them."""

import ast
import hashlib
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from pathlib import Path

PACKAGE_PARENT = Path(__file__).resolve().parents[1]


def needed_sources(module: str, folder: Path = PACKAGE_PARENT, *, skip: Collection[str] = ()) -> dict[str, Path]:
    """Map `module`, and the modules that it imports from its own package, directly or not, to their files.

    `folder` holds the package. The modules in `skip` are neither listed nor followed.
    """
    package = f"{module.partition('.')[0]}."
    found: dict[str, Path] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in found and name not in skip and name.startswith(package) and (path := _source_of(name, folder)):
            found[name] = path
            waiting.extend(_imports(path.read_bytes(), name if path.stem == "__init__" else name.rpartition(".")[0]))
    return dict(sorted(found.items()))


def hash_sources(paths: Iterable[Path]) -> str:
    """Return one SHA-256 of the files' contents, wherever they are installed and however their lines end."""
    digests = (hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).digest() for path in paths)
    return hashlib.sha256(b"".join(digests)).hexdigest()


def _source_of(module: str, folder: Path) -> Path | None:
    stem = folder.joinpath(*module.split("."))
    return next((path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file()), None)


@lru_cache(maxsize=512)
def _imports(source: bytes, package: str) -> tuple[str, ...]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # Its bytes still count, and whoever imports it reports the mistake.
        return ()
    return tuple(name for node in _statements(tree) for name in _named_modules(node, package))


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield child
            yield from _statements(child)


def _named_modules(node: ast.AST, package: str) -> list[str]:
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if not isinstance(node, ast.ImportFrom):
        return []
    parents = package.split(".")
    parts = [*parents[: len(parents) + 1 - node.level], node.module] if node.level else [node.module]
    base = ".".join(filter(None, parts))
    return [base, *(f"{base}.{alias.name}" for alias in node.names)]
