"""Save the user's own files from the folders that DVC deletes before it runs their stage again."""

from itertools import count
from pathlib import Path

from irsplan.console import warn
from irsplan.errors import InputError
from irsplan.files import read_json
from irsplan.params.method_names import file_stem
from irsplan.stages.flow import outputs

KEPT = Path("results/kept")


def rescue_strays(root: Path) -> None:
    """Move out whatever a stage did not write under that name, and say where it went."""
    for path in sorted([*(root / outputs.PLANS).glob("*"), *(root / outputs.CALIBRATION_NOTES).glob("*")]):
        if not _is_ours(root, path):
            names = (path.name if number == 1 else f"{path.stem}.{number}{path.suffix}" for number in count(1))
            kept = next(KEPT / name for name in names if not (root / KEPT / name).exists())
            (root / KEPT).mkdir(exist_ok=True)
            path.rename(root / kept)
            warn(f"{path.parent.relative_to(root)} is emptied by its stage, so your {path.name} is now {kept}.")


def _is_ours(root: Path, path: Path) -> bool:
    if path.relative_to(root) in (outputs.CALIBRATION_SUMMARY, outputs.CALIBRATION_PICTURE):
        return True
    if path.name.startswith(".") and path.suffix == ".partial":
        return True
    try:
        return path.suffix == ".json" and file_stem(str(read_json(path).get("method"))) == path.stem
    except InputError:
        return False
