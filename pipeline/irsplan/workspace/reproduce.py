"""Run a workspace's pipeline, as `dvc repro` does in an activated environment."""

import contextlib
import getpass
import os
import subprocess
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from dvc.dirs import site_cache_dir
from dvc.repo import Repo
from dvc.stage.exceptions import StageCmdFailedError

from irsplan.console import note
from irsplan.errors import ParameterError, SetupError
from irsplan.machine.caches import is_writable
from irsplan.workspace.dvc_setup import prepare_dvc
from irsplan.workspace.orphans import RUN_PID
from irsplan.workspace.recovery import recover


class StageStoppedError(Exception):
    """A stage stopped with a message of its own, so that nothing is left to say."""

    def __init__(self, exit_code: int) -> None:
        self.exit_code = exit_code


def reproduce(root: Path, only: Sequence[str] = ()) -> None:
    """Run the stages whose inputs changed, or `only` some. All output goes to standard error, where bars can draw."""
    recover(root)
    prepare_dvc(root)
    os.environ["PATH"] = os.pathsep.join([*_command_folders(), os.environ.get("PATH", os.defpath)])
    os.environ[RUN_PID] = str(os.getpid())
    _choose_working_shell()
    _allow_bare_account(root)
    _allow_braces(root)
    try:
        with contextlib.chdir(root), _output_as_progress(), Repo(str(root)) as project:
            for target in only or [""]:
                project.reproduce(target or None, single_item=bool(target))
    except Exception as error:  # DVC lets errors of every kind through, and its own command line does the same.
        raise _explained(error) from error


def _command_folders() -> list[str]:
    """Name the folders in which the stages will find this very installation's `irsplan`."""
    script = Path(sys.argv[0]).absolute()
    return [*([str(script.parent)] if script.stem == "irsplan" else []), sysconfig.get_path("scripts")]


def _choose_working_shell() -> None:
    """DVC runs each stage in $SHELL, which for a service account is /bin/false or the like."""
    if not (shell := os.environ.get("SHELL")) or os.name == "nt":
        return
    with contextlib.suppress(OSError, subprocess.TimeoutExpired):
        trial = subprocess.run([shell, "-c", "exit 7"], stdin=subprocess.DEVNULL, capture_output=True, timeout=10)
        if trial.returncode == 7:
            return
    note(f"SHELL is {shell}, which runs no commands, so the stages run in /bin/sh.")
    os.environ["SHELL"] = "/bin/sh"


def _allow_bare_account(root: Path) -> None:
    """DVC wants a user name and a cache in /var/tmp. A container may have neither."""
    try:
        getpass.getuser()
    except (KeyError, OSError):
        os.environ["LOGNAME"] = str(os.getuid())
    shared = Path(site_cache_dir())
    if not is_writable(shared / "repo" if os.access(shared / "repo", os.F_OK) else shared.parent):
        os.environ.setdefault("DVC_SITE_CACHE_DIR", str(root / ".dvc/tmp/site"))


def _allow_braces(root: Path) -> None:
    """One of DVC's progress bars takes the path of its cache for a format string. It does as well without the path."""
    if not {"{", "}"} & set(str(root)):
        return
    from dvc_data.hashfile._progress import QueryingProgress

    start = QueryingProgress.__init__

    def start_unnamed(*arguments: Any, **options: Any) -> None:
        start(*arguments, **{**options, "name": ".dvc/cache"})

    QueryingProgress.__init__ = start_unnamed  # type: ignore[method-assign]
    note("The workspace's path has braces. `irsplan run` copes, but for `dvc` commands, move it to a path without.")


@contextlib.contextmanager
def _output_as_progress() -> Iterator[None]:
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(original, 1)
        os.close(original)


def _explained(error: BaseException) -> Exception:
    causes = [error]
    while causes[-1].__cause__:
        causes.append(causes[-1].__cause__)
    if isinstance(causes[-1], StageCmdFailedError) and str(causes[-1]).startswith("failed to run: irsplan "):
        exit_code = int(str(causes[-1]).rpartition(" ")[2])  # DVC keeps it only in the message.
        if exit_code in (1, 130):
            return StageStoppedError(exit_code)
        if exit_code == -2:
            return StageStoppedError(130)
        return SetupError(
            f"A stage ended abruptly ({causes[-1]}). If the machine ran out of memory, choose a smaller area or "
            "set sites.max_count. Running again goes on from what was finished."
        )
    if str(causes[-1]).startswith("Unsupported value of type"):
        return ParameterError(f"DVC stopped: {causes[-1]}. Remove the !! tag there, or put the value in quotes.")
    return SetupError(f"DVC stopped: {': '.join(map(str, causes))}")
