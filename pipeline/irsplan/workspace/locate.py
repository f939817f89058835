"""Find a workspace and read its parameters."""

from pathlib import Path

from irsplan.errors import InputError
from irsplan.params.schema import Params
from irsplan.stages.context.validation import load_params

PARAMS = Path("params.yaml")


def open_workspace(directory: Path = Path()) -> tuple[Path, Params]:
    """Return the absolute path of a workspace, by default the current folder, and its validated parameters."""
    root = directory.resolve()
    if not (root / PARAMS).is_file():
        raise InputError(
            f"{root} is not a workspace: it has no {PARAMS}. Go to a workspace, or make one with `irsplan init DIR`."
        )
    return root, load_params(root / PARAMS)
