"""Where caches live, also on a read-only install with no writable home."""

import os
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs.unix import Unix

from irsplan.console import note

note_once = cache(note)


def user_cache() -> Path:
    """Return the usual place of irsplan's caches, which need not exist or be writable."""
    with suppress(RuntimeError):  # A user without an account, as in a container, has no home.
        if (folder := Unix("irsplan").user_cache_path).is_absolute():
            return folder
    return Path(os.devnull, "irsplan")


def redirect_library_caches() -> None:
    """Without a writable home, give Matplotlib and Dr.Jit a lasting cache. Call before importing them."""
    with suppress(RuntimeError):
        if os.access(Path.home(), os.W_OK | os.X_OK):
            return
    if folder := _private_temporary_folder():
        os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))
        os.environ.setdefault("DRJIT_CACHE_DIR", str(folder / "drjit"))


def writable_cache() -> Path | None:
    """Return the user's cache folder, or else a private temporary one, or else nothing."""
    if is_writable(usual := user_cache()):
        return usual
    folder = _private_temporary_folder()
    outcome = f"caches go to {folder}" if folder else "nothing is cached and every run compiles again"
    note_once(f"{usual} is not writable, so {outcome}. To choose a folder, set XDG_CACHE_HOME.")
    return folder


def is_writable(folder: Path, mode: int = 0o700) -> bool:
    """Make the folder if need be, and tell whether files can be made in it."""
    with suppress(OSError):
        folder.mkdir(mode, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return True
    return False


def _private_temporary_folder() -> Path | None:
    """Return a folder that lasts between runs. Caches hold code, so one that others can write to is refused."""
    with suppress(OSError):
        (folder := Path(tempfile.gettempdir(), f"irsplan-{os.getuid()}")).mkdir(0o700, exist_ok=True)
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077:
            return folder if is_writable(folder) else None
    return None
