"""The files that the map edits, their earlier versions, the named alternatives, and uploads.

The workspace's own files are the truth: whatever they hold becomes the newest version, whoever wrote it. Each version
also lies in a folder that never changes. Models read it there, so an edit cannot disturb work that is under way.
"""

import re
import shutil
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import NamedTemporaryFile

from filelock import FileLock
from pydantic import BaseModel, Field

from irsplan.errors import InputError
from irsplan.files import write_bytes, write_text
from irsplan.inputs.text import read_user_text
from irsplan.model.inputs import Inputs
from irsplan.params.validation import parsed, refuse
from irsplan.project import outputs
from irsplan.project.publish import is_inside, keep_copy
from irsplan.store import digest

Files = Mapping[str, bytes]  # by their names in the workspace

PARAMS = outputs.PARAMS.name
TABLES = {  # by the key that names each
    "network.changes": "map-edits/sectors.csv",
    "plan.chosen": "map-edits/devices.csv",
    "plan.keep": "map-edits/ordered.csv",
    "buildings.corrections": "map-edits/heights.csv",
    "target.file": "map-edits/target.geojson",
}
ALTERNATIVES = Path("alternatives")
_VERSIONS = outputs.SCRATCH / "versions"
_MOST_VERSIONS = 200
_NAME = re.compile(r"\w(?:[\w ,+%()-]{0,58}[\w%)])?")
_KEY = r"[0-9a-f]{16}"
UPLOADS = Path("uploads")
MAX_BYTES, _MAX_FOLDER_BYTES = 200_000_000, 2_000_000_000
PATTERNS = (".msi", ".pln")
_SUFFIXES = [".csv", ".tsv", ".txt", ".xlsx", *PATTERNS, ".tif", ".tiff", ".asc", ".hgt", ".zip", ".geojson", ".json"]
_SUFFIXES += [".kml", ".kmz", ".gpkg", ".fgb", ".parquet", ".osm", ".pbf"]


class _Version(BaseModel):
    key: str = Field(pattern=f"^{_KEY}$")
    label: str


class _Log(BaseModel):
    done: list[_Version] = []  # the last is the current one
    undone: list[_Version] = []
    leaving: _Version | None = None  # while the files are being replaced


class History:
    """Threads and servers may share it."""

    def __init__(self, root: Path) -> None:
        self.root, self._log = root, _Log()

    def current(self) -> str:
        """Return the key of the version that the workspace holds."""
        with self._opened() as log:
            return log.done[-1].key

    def labels(self) -> dict[str, str | None]:
        """Say what would be undone and redone."""
        done, undone = self._log.done[1:], self._log.undone
        return {"undo": done[-1].label if done else None, "redo": undone[-1].label if undone else None}

    def commit(self, key: str, label: str, after: str) -> None:
        """Make a version the workspace's, if that still is the one that it was made from."""
        with self._opened() as log:
            if log.done[-1].key != after:
                raise InputError("The workspace was changed elsewhere just now. Make this edit again.")
            if key != after:
                self._move([*log.done[-_MOST_VERSIONS:], _Version(key=key, label=label)], [])

    def step(self, *, back: bool) -> None:
        """Undo or redo, if there is a version to go to."""
        with self._opened() as log:
            if back and log.done[1:]:
                self._move(log.done[:-1], [*log.undone, log.done[-1]])
            elif not back and log.undone:
                self._move([*log.done, log.undone[-1]], log.undone[:-1])

    def keep(self, files: Files) -> str:
        """Put a version in its folder, and return its key."""
        key = digest(sorted(files.items()))[:16]
        if self.files(key) != files:
            self._write(_VERSIONS / key, files)
        return key

    def files(self, key: str) -> Files:
        """Return a version's files."""
        return _read(self.root / _VERSIONS / key)

    def inputs(self, key: str) -> Inputs:
        """Return a version's inputs, not yet checked."""
        text = read_user_text(self.root / _VERSIONS / key / PARAMS)
        for name, content in self.files(key).items():
            if name != PARAMS:  # A table has a folder of its own, so that its path changes only when it does.
                kept = (_VERSIONS / self.keep({name: content}) / name).as_posix()
                text = re.sub(rf"(?<![\w/.-]){re.escape(name)}", kept, text)
        params, mistakes = parsed(text, PARAMS)
        refuse(mistakes, PARAMS)
        return Inputs(params, self.root)

    def as_known(self, message: str) -> str:
        """Name the files in a message as the user knows them."""
        message = message.replace(f"{self.root}/", "")
        return re.sub(rf"{re.escape(_VERSIONS.as_posix())}/{_KEY}/", "", message)

    def alternatives(self) -> dict[str, str]:
        """Return the key of each, by its name."""
        folders = sorted(file.parent for file in (self.root / ALTERNATIVES).glob(f"*/{PARAMS}"))
        return {folder.name: self.keep(_read(folder)) for folder in folders if _NAME.fullmatch(folder.name)}

    def save(self, name: str) -> None:
        """Keep the current version under a name."""
        if not _NAME.fullmatch(name):
            raise InputError("A name takes up to 60 letters, digits, spaces and any of , + % ( ) -. Choose another.")
        if (self.root / ALTERNATIVES / name / PARAMS).exists():
            raise InputError(f"There is an alternative called {name!r} already. Choose another name, or delete it.")
        self._write(ALTERNATIVES / name, self.files(self.current()))

    def delete(self, name: str) -> None:
        """Remove an alternative. Anything else that its folder holds stays."""
        if name in self.alternatives():
            self._write(ALTERNATIVES / name, {})
            with suppress(OSError):
                (self.root / ALTERNATIVES / name).rmdir()

    def tidy(self) -> None:
        """Delete the versions that nothing leads to. Those of the alternatives are made anew when they are needed."""
        with self._opened() as log:
            wanted = {version.key for version in (*log.done, *log.undone)}
            tables = [{name: text} for key in wanted for name, text in self.files(key).items() if name != PARAMS]
            wanted |= set(map(self.keep, tables))
            for folder in (self.root / _VERSIONS).iterdir():
                if re.fullmatch(_KEY, folder.name) and folder.name not in wanted:
                    shutil.rmtree(folder, ignore_errors=True)

    @contextmanager
    def _opened(self) -> Iterator[_Log]:
        """Read the log, finish any replacement that was cut short, and take in what was edited elsewhere."""
        with FileLock(_inside(self.root, _VERSIONS / "lock")):
            log, files = _Log(), _read(self.root)
            with suppress(OSError, ValueError):
                log = _Log.model_validate_json((self.root / _VERSIONS / "log.json").read_bytes())
            self._log = log
            if log.leaving and log.done:
                old, new = self.files(log.leaving.key), self.files(log.done[-1].key)
                typed = {name: content for name, content in files.items() if content != old.get(name)}
                self._write(Path(), files := {**new, **typed})
            key = self.keep(files)
            if not log.done or log.done[-1].key != key:
                self._note(_Log(done=[*log.done, _Version(key=key, label="the edit made outside the map")]))
            elif log.leaving:
                self._note(_Log(done=log.done, undone=log.undone))
            yield self._log

    def _move(self, done: list[_Version], undone: list[_Version]) -> None:
        if PARAMS not in (files := self.files(done[-1].key)):
            raise InputError("That version is no longer kept, so the workspace stays as it is.")
        for name in (PARAMS, *TABLES.values()):
            _inside(self.root, Path(name))
        self._note(_Log(done=done, undone=undone, leaving=self._log.done[-1]))
        self._write(Path(), files)
        self._note(_Log(done=done, undone=undone))

    def _note(self, log: _Log) -> None:
        write_text(self.root / _VERSIONS / "log.json", log.model_dump_json())
        self._log = log

    def _write(self, folder: Path, files: Files) -> None:
        """The tables come before the parameters that name them, and go after."""
        old = _read(self.root / folder)
        for name in sorted(files, key=PARAMS.__eq__):
            if old.get(name) != files[name]:
                write_bytes(_inside(self.root, folder / name), files[name])
        for name in old.keys() - files.keys():
            _inside(self.root, folder / name).unlink()
            with suppress(OSError):
                (self.root / folder / TABLES["plan.keep"]).parent.rmdir()


def _read(folder: Path) -> Files:
    return {name: (folder / name).read_bytes() for name in (PARAMS, *TABLES.values()) if (folder / name).is_file()}


async def receive(root: Path, name: str, content: AsyncIterator[bytes]) -> str:
    """Keep an upload, and return its name in the workspace. It replaces nothing: a name that is taken gets a number."""
    path = _upload(root, UPLOADS / re.sub(r"^\W+|[^\w .,+()-]", "_", name)[-120:])
    room = min(MAX_BYTES, _MAX_FOLDER_BYTES - sum(file.stat().st_size for file in path.parent.glob("*")))
    with NamedTemporaryFile() as stream:
        async for chunk in content:
            if stream.write(chunk) and stream.tell() > room:
                raise InputError(
                    f"{name} is too large: a file may have {MAX_BYTES / 1e6:g} MB, and all of {UPLOADS}/ "
                    f"{_MAX_FOLDER_BYTES / 1e9:g} GB. Cut it down to the area, or name it in params.yaml."
                )
        stream.flush()
        return keep_copy(Path(stream.name), path)[0].relative_to(root).as_posix()


def uploaded(root: Path, name: str) -> str:
    """Return the name, if it is that of an uploaded file."""
    if Path(name).parent != UPLOADS or not _upload(root, Path(name)).is_file():
        raise InputError(f"{name!r} is not among the uploaded files. Add it again.")
    return name


def _upload(root: Path, name: Path) -> Path:
    """Only data of known kinds is taken."""
    if name.suffix.lower() not in _SUFFIXES:
        raise InputError(f"irsplan takes no file such as {name.name} here. It takes {', '.join(_SUFFIXES)}.")
    return _inside(root, name)


def _inside(root: Path, name: Path) -> Path:
    if not is_inside(root, name):
        raise InputError(f"{name} lies behind a link, and the map keeps to the workspace. Remove the link.")
    return root / name
