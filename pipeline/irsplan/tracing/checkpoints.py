"""Finished sources, kept on disk so that an interrupted trace can go on."""

from pathlib import Path

from irsplan.console import warn
from irsplan.errors import InputError
from irsplan.files import read_arrays, write_arrays
from irsplan.tracing.job import Job
from irsplan.tracing.paths import PathTable


class Checkpoints:
    """One file for each source of a job. It says inside whose it is, and the archive's checksums show damage."""

    def __init__(self, folder: Path, job: Job) -> None:
        self._folder, self._job = folder / job.digest[:16], job

    def load(self) -> dict[int, PathTable]:
        """Return the sources that an earlier run of this very job finished."""
        finished = {}
        for source in range(len(self._job.sources_m)):
            if self._path(source).exists():
                if (paths := self._read(source)) is None:
                    warn(f"The checkpoint {self._path(source)} is damaged or from other inputs; tracing it again.")
                else:
                    finished[source] = paths
        return finished

    def save(self, source: int, paths: PathTable) -> None:
        write_arrays(self._path(source), {"owner": self._owner(source), **vars(paths)}, compress=False)

    def _read(self, source: int) -> PathTable | None:
        try:
            arrays = read_arrays(self._path(source))
            return PathTable(**arrays) if str(arrays.pop("owner", "")) == self._owner(source) else None
        except (InputError, TypeError):  # TypeError: an array is missing or misnamed
            return None

    def _path(self, source: int) -> Path:
        return self._folder / f"{source}.npz"

    def _owner(self, source: int) -> str:
        return f"{self._job.digest}/{source}"
