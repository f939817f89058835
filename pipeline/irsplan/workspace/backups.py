"""Keep what a file held before irsplan changes it."""

from itertools import count
from pathlib import Path

from irsplan.files import replacing


def keep_copy(path: Path) -> Path:
    """Copy a file to the first free name of the form NAME.N.bak, and return that."""
    names = (path.with_name(f"{path.name}.{number}.bak") for number in count(1))
    copy = next(name for name in names if not name.exists())
    with replacing(copy) as stream:
        stream.write(path.read_bytes())
    return copy
