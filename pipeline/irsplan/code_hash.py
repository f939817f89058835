"""Hash the source that a module needs, by following its import statements without running them."""

import ast
import hashlib
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from pathlib import Path

PACKAGE_PARENT = Path(__file__).resolve().parents[1]


def needed_sources(module: str, folder: Path = PACKAGE_PARENT, *, skip: Collection[str] = ()) -> dict[str, Path]:
    """Map `module`, and the modules that it imports from its own package, directly or not, to their files.

    `folder` holds the package. The modules and packages in `skip` are neither listed nor followed.
    """
    package = f"{module.partition('.')[0]}."
    found: dict[str, Path] = {}
    waiting, seen, skipped = [module], set(), tuple(f"{name}." for name in skip)
    while waiting:
        name = waiting.pop()
        if name in seen or not name.startswith(package) or f"{name}.".startswith(skipped):
            continue
        seen.add(name)
        if path := _source_of(name, folder):
            found[name] = path
            waiting.extend(_imports(path.read_bytes(), name if path.stem == "__init__" else name.rpartition(".")[0]))
    return dict(sorted(found.items()))


def hash_sources(paths: Iterable[Path]) -> str:
    """Return one SHA-256 of what the files do. Comments, docstrings and messages to the user count for nothing."""
    sources = ((path.read_bytes().replace(b"\r\n", b"\n"), path.suffix == ".py") for path in paths)
    digests = (hashlib.sha256(_without_words(text) if is_code else text).digest() for text, is_code in sources)
    return hashlib.sha256(b"".join(digests)).hexdigest()


@lru_cache(maxsize=512)
def _without_words(source: bytes) -> bytes:
    lines = source.split(b"\n")
    for node in _statements_of(source):
        if (stand_in := _stand_in(node)) is not None and not lines[node.lineno - 1][: node.col_offset].strip():
            last = node.end_lineno or node.lineno
            lines[node.lineno - 1 : last] = [b" " * node.col_offset + stand_in] + [b""] * (last - node.lineno)
    return b"\n".join(line for line in lines if line.strip() and not line.lstrip().startswith(b"#"))


def _stand_in(node: ast.stmt) -> bytes | None:
    """Return what is left of a statement that only speaks."""
    match node:
        case ast.Expr(ast.Constant(str())) | ast.Expr(ast.Call(ast.Name("note" | "warn"))):
            return b""
        case ast.Raise(ast.Call(ast.Name(kind))):
            return b"raise " + kind.encode()
    return None


def _source_of(module: str, folder: Path) -> Path | None:
    stem = folder.joinpath(*module.split("."))
    return next((path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file()), None)


@lru_cache(maxsize=512)
def _imports(source: bytes, package: str) -> tuple[str, ...]:
    return tuple(name for node in _statements_of(source) for name in _named_modules(node, package))


@lru_cache(maxsize=512)
def _statements_of(source: bytes) -> tuple[ast.stmt, ...]:
    try:
        return tuple(_statements(ast.parse(source)))
    except (SyntaxError, ValueError):  # Its bytes still count, and whoever imports it reports the mistake.
        return ()


def _statements(node: ast.AST) -> Iterator[ast.stmt]:
    for field in ("body", "orelse", "handlers", "finalbody", "cases"):
        for child in getattr(node, field, ()):
            if isinstance(child, ast.stmt):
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
