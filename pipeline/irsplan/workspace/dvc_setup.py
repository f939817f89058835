"""Make a folder a DVC project, with or without git."""

import shutil
import subprocess
from pathlib import Path

from configobj import ConfigObj, ConfigObjError

from irsplan.errors import InputError
from irsplan.files import write_text
from irsplan.workspace.dvc_yaml import PIPELINE_FILE, update_dvc_files

_LOCAL_CONFIG = Path(".dvc/config.local")
_STARTER_FILES = {
    Path(".dvc/config"): "[core]\n    analytics = false\n    check_update = false\n",
    Path(".dvc/.gitignore"): "/config.local\n/tmp\n/cache\n",
}


def prepare_dvc(root: Path) -> None:
    """Add what DVC needs and the workspace lacks, and tell DVC whether git keeps the workspace."""
    for path, text in _STARTER_FILES.items():
        if not (root / path).exists():
            write_text(root / path, text)
    update_dvc_files(root)
    _set_no_scm(root / _LOCAL_CONFIG, no_scm=not _kept_in_git(root))


def _kept_in_git(root: Path) -> bool:
    """A workspace that merely lies inside a repository, as the demo does, is not kept in it."""
    if (root / ".git").exists():
        return True
    question = ["git", "ls-files", "--error-unmatch", str(PIPELINE_FILE)]
    return bool(shutil.which("git")) and subprocess.run(question, cwd=root, capture_output=True).returncode == 0


def _set_no_scm(path: Path, *, no_scm: bool) -> None:
    """The setting is local, so that it does not follow the workspace into a repository."""
    try:
        config = ConfigObj(str(path), encoding="utf-8")
    except (ConfigObjError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}). Mend or delete it.") from error
    core = config.setdefault("core", {})
    if (core.get("no_scm", "false").lower() == "true") != no_scm:
        core["no_scm"] = str(no_scm).lower()
        config.filename = None
        write_text(path, b"\n".join(config.write()).decode() + "\n")
