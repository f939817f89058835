"""Files that are sent to the server. They are data of known kinds, lie in one folder, and replace nothing."""

import re
from collections.abc import AsyncIterator
from pathlib import Path
from tempfile import NamedTemporaryFile

from irsplan.errors import InputError
from irsplan.project.publish import is_inside, keep_copy

FOLDER = Path("uploads")
MAX_BYTES = 200_000_000
MAX_FOLDER_BYTES = 2_000_000_000
PATTERNS = (".msi", ".pln")
_SUFFIXES = [".csv", ".tsv", ".txt", ".xlsx", *PATTERNS, ".tif", ".tiff", ".asc", ".hgt", ".zip", ".geojson", ".json"]
_SUFFIXES += [".kml", ".kmz", ".gpkg", ".fgb", ".parquet", ".osm", ".pbf"]


async def receive(root: Path, name: str, content: AsyncIterator[bytes]) -> str:
    """Keep a file, and return its name in the workspace. That has a number if another file has taken it."""
    path = _place(root, FOLDER / re.sub(r"^\W+|[^\w .,+()-]", "_", name)[-120:])
    room = min(MAX_BYTES, MAX_FOLDER_BYTES - sum(file.stat().st_size for file in path.parent.glob("*")))
    with NamedTemporaryFile() as stream:
        async for chunk in content:
            if stream.write(chunk) and stream.tell() > room:
                raise InputError(
                    f"{name} is too large: a file may have {MAX_BYTES / 1e6:g} MB, and all of {FOLDER}/ "
                    f"{MAX_FOLDER_BYTES / 1e9:g} GB. Cut it down to the area, or name it in params.yaml."
                )
        stream.flush()
        return keep_copy(Path(stream.name), path)[0].relative_to(root).as_posix()


def uploaded(root: Path, name: str) -> str:
    """Return the name, if it is that of an uploaded file."""
    if Path(name).parent != FOLDER or not _place(root, Path(name)).is_file():
        raise InputError(f"{name!r} is not among the uploaded files. Add it again.")
    return name


def _place(root: Path, name: Path) -> Path:
    if name.suffix.lower() not in _SUFFIXES:
        raise InputError(f"irsplan takes no file such as {name.name} here. It takes {', '.join(_SUFFIXES)}.")
    if not is_inside(root, name):
        raise InputError(f"{name} lies behind a link, and the map keeps to the workspace. Remove the link.")
    return root / name
