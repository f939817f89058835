"""Put outputs in their place. Only what irsplan wrote is replaced or deleted, and nothing is deleted through a link.

Each command keeps a record of what it wrote. Any other content is the user's, and is first copied to `kept`.
"""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from irsplan.console import warn
from irsplan.errors import InputError, SetupError
from irsplan.files import FORMAT_VERSION, file_digest, read_json, replacing, write_json
from irsplan.project import outputs

_Result = TypeVar("_Result")


@contextmanager
def locked(root: Path) -> Iterator[None]:
    """Be the only run in a workspace. The system frees the lock of one that is killed."""
    from filelock import FileLock, Timeout

    try:
        with FileLock(root / outputs.LOCK, blocking=False, is_singleton=True):
            yield
    except Timeout as error:
        raise SetupError(f"Another run is working in {root}. Wait for it, or stop it.") from error


def read_record(path: Path) -> dict[str, Any]:
    """Return a record, whose `writes` maps each file to its digest. A damaged one vouches for nothing."""
    with suppress(InputError):
        if isinstance((record := read_json(path)).get("writes"), dict):
            return record
    return {"writes": {}}


def publish(
    root: Path, record: Path, write: Callable[[Path], _Result], *, kept: Path = outputs.KEPT, **facts: object
) -> tuple[_Result, bool]:
    """Have a function write into an empty folder, and bring `root` into line.

    Return the function's result, and whether any file changed.
    """
    with TemporaryDirectory() as folder:
        result, before = write(Path(folder)), read_record(root / record)
        old = before["writes"]
        new = {file.relative_to(folder).as_posix(): file_digest(file) for file in files_in(Path(folder))}
        changed = [name for name, digest in new.items() if _digest(root / name) != digest]
        for name in changed:
            if _digest(root / name) not in (None, old.get(name)):
                rescue(root, Path(name), kept)
        for name in changed:
            copy(Path(folder, name), root / name)
    for name in old.keys() - new.keys():
        if is_inside(root, Path(name)) and _digest(root / name) == old[name]:
            (root / name).unlink()
    if before != {"format_version": FORMAT_VERSION, "writes": new, **facts}:
        write_json(root / record, {"writes": new, **facts})
    return result, bool(changed)


def rescue(root: Path, name: Path, kept: Path = outputs.KEPT) -> None:
    """Copy a file of the user's out of harm's way, and say where it went."""
    if not is_inside(root, name):
        raise InputError(
            f"{name} would be overwritten, but irsplan did not write it, and it lies behind a link. "
            "Move it, or remove the link."
        )
    copied, is_new = keep_copy(root / name, root / kept / name.name)
    if is_new:
        warn(f"{name} is not as irsplan wrote it, so it is replaced. Your version is now {copied.relative_to(root)}.")


def keep_copy(path: Path, wanted: Path) -> tuple[Path, bool]:
    """Copy a file to `wanted`, or to that name with a number. Return the copy, and whether it was not there already."""
    names = (wanted if number == 1 else wanted.with_stem(f"{wanted.stem}.{number}") for number in count(1))
    target = next(name for name in names if not name.exists() or _digest(name) == _digest(path))
    if is_new := not target.exists():
        copy(path, target)
    return target, is_new


def copy(source: Path, target: Path) -> None:
    """Copy a file, whole or not at all."""
    with source.open("rb") as content, replacing(target) as stream:
        shutil.copyfileobj(content, stream)


def files_in(path: Path) -> list[Path]:
    """Return a file, or the files in a folder."""
    return [path] if path.is_file() else sorted(file for file in path.rglob("*") if file.is_file())


def is_inside(root: Path, name: Path) -> bool:
    """Tell whether a name leads to a place in `root`, by way of no link."""
    return not name.is_absolute() and (root / name).resolve() == root.resolve() / name


def _digest(path: Path) -> str | None:
    return file_digest(path) if path.is_file() else None
