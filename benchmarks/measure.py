"""Time and memory of a command, and scratch copies of a workspace to run it in."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from irsplan import load_params
from irsplan.model.checks import with_overrides
from irsplan.params.reference import render_params


class Usage(NamedTuple):
    seconds: float
    peak_gb: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.peak_gb:.2f} GB"


def run_python(*arguments: str, cwd: Path | None = None) -> Usage:
    """Run Python with some arguments, and return its wall time and the peak memory of its largest process."""
    started = time.monotonic()
    process = subprocess.Popen([sys.executable, *arguments], cwd=cwd, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(arguments)} failed.")
    return Usage(time.monotonic() - started, usage.ru_maxrss * 1024 / 1e9)


def run_stage(stage: str, workspace: Path) -> Usage:
    return run_python("-m", "irsplan", *stage.split(), cwd=workspace)


def set_params(root: Path, overrides: Sequence[str]) -> None:
    """Change some keys of a workspace's params.yaml."""
    (root / "params.yaml").write_text(render_params(with_overrides(load_params(root / "params.yaml"), overrides)))


@contextmanager
def variant_of(workspace: Path, overrides: Sequence[str]) -> Iterator[Path]:
    """Yield a scratch copy of a workspace, with some parameters changed and nothing worked out but its map."""
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch) / "workspace"
        shutil.copytree(workspace, root, ignore=shutil.ignore_patterns(".*", "results", "scenes", "dvc.lock"))
        set_params(root, overrides)
        yield root
