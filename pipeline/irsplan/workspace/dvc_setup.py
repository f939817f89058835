"""Make a folder a DVC project, with or without git."""

import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from configobj import ConfigObj, ConfigObjError

from irsplan.console import note
from irsplan.errors import InputError
from irsplan.files import write_text
from irsplan.params.yaml_text import quote_dates
from irsplan.workspace.dvc_yaml import PIPELINE_FILE, update_dvc_files

_CONFIG = Path(".dvc/config")
_LOCAL_CONFIG = Path(".dvc/config.local")
_IGNORED = Path(".dvc/.gitignore")


def prepare_dvc(root: Path) -> None:
    """Add what DVC needs and the workspace lacks, and tell DVC whether git keeps the workspace."""
    with _core_settings(root / _CONFIG) as core:
        core.setdefault("analytics", "false")
        core.setdefault("check_update", "false")
    if not (root / _IGNORED).exists():
        write_text(root / _IGNORED, "/config.local\n/tmp\n/cache\n")
    update_dvc_files(root)
    _quote_dates(root / "params.yaml")
    no_scm = not _kept_in_git(root)
    with _core_settings(root / _LOCAL_CONFIG) as core:  # local, so that it does not follow the workspace into git
        if (str(core.get("no_scm")).lower() == "true") != no_scm:
            core["no_scm"] = str(no_scm).lower()


def _quote_dates(path: Path) -> None:
    """DVC reads all of params.yaml before any stage, and fails on a date. To irsplan it is text either way."""
    if not path.is_file():
        return
    text, dates = quote_dates(path.read_bytes().decode())
    if dates:
        write_text(path.resolve(), text)
        note(f"Put quotes around {', '.join(dates)} in {path.name}, since DVC cannot read a date without them.")


def _kept_in_git(root: Path) -> bool:
    """A workspace that merely lies inside a repository, as the demo does, is not kept in it."""
    if (root / ".git").exists():
        return True
    question = ["git", "ls-files", "--error-unmatch", str(PIPELINE_FILE)]
    return bool(shutil.which("git")) and subprocess.run(question, cwd=root, capture_output=True).returncode == 0


@contextmanager
def _core_settings(path: Path) -> Iterator[dict[str, str]]:
    """Yield the `core` section of one of DVC's configuration files, and write the file if that section changes."""
    try:
        config = ConfigObj(str(path), encoding="utf-8")
        core = config.setdefault("core", {})
        before = dict(core)
    except (ConfigObjError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}). Mend or delete it.") from error
    yield core
    if core != before:
        config.filename, config.indent_type = None, "    "
        write_text(path, b"\n".join(config.write()).decode() + "\n")
