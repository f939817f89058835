"""Run a workspace's pipeline, as `dvc repro` does in an activated environment."""

import contextlib
import os
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

from dvc.exceptions import DvcException
from dvc.repo import Repo
from dvc.stage.exceptions import StageCmdFailedError

from irsplan.errors import SetupError
from irsplan.workspace.dvc_setup import prepare_dvc
from irsplan.workspace.orphans import RUN_PID
from irsplan.workspace.recovery import recover


class StageStoppedError(Exception):
    """A stage stopped with a message of its own, so that nothing is left to say."""

    def __init__(self, exit_code: int) -> None:
        self.exit_code = exit_code


def reproduce(root: Path) -> None:
    """Run the stages whose inputs changed. They and DVC write to standard error, where progress bars can draw."""
    recover(root)
    prepare_dvc(root)
    os.environ["PATH"] = os.pathsep.join([*_command_folders(), os.environ.get("PATH", os.defpath)])
    os.environ[RUN_PID] = str(os.getpid())
    try:
        with contextlib.chdir(root), _output_as_progress(), Repo(str(root)) as project:
            project.reproduce()
    except (DvcException, OSError) as error:
        raise _explained(error) from error


def _command_folders() -> list[str]:
    """Name the folders in which the stages will find this very installation's `irsplan`."""
    script = Path(sys.argv[0]).absolute()
    return [*([str(script.parent)] if script.stem == "irsplan" else []), sysconfig.get_path("scripts")]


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
    return SetupError(f"DVC stopped: {': '.join(map(str, causes))}")
