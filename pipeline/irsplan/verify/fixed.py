"""Fixed phase patterns. TensorFlow finds them in a process of its own, so that it never meets Sionna RT's LLVM."""

import contextlib
import importlib.util
import os
import pickle
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from irsplan.console import Advance
from irsplan.errors import SetupError
from irsplan.verify.channels import Reflector
from irsplan.verify.waves import Floats

STEPS = 300
_START = f"import sys; sys.path.append(sys.argv[1]); from {__package__}.ascent import serve; serve(int(sys.argv[2]))"


@dataclass(frozen=True)
class PatternTask:
    """One surface, and the cells that it is to serve."""

    reflector: Reflector
    cells: NDArray[np.intp]
    points_m: Floats  # [served cell, point, 3], to train on
    direct_gain: Floats  # [served cell]
    needed_gain: Floats | float  # [served cell], or one for all
    seed: int


def require_tensorflow() -> None:
    """Say how to add the extra, if it is missing."""
    if importlib.util.find_spec("tensorflow") is None:
        raise SetupError(
            "Fixed phase patterns need the optional extra `tensorflow`. Add it with "
            f"`{shlex.quote(sys.executable)} -m pip install tensorflow` (in a checkout: `make tensorflow`), "
            "and run `irsplan verify` again."
        )


def fixed_patterns(tasks: Sequence[PatternTask], advance: Advance = lambda _: None) -> list[Floats]:
    """Return each task's phases, in radians from 0 to 2π. Advance by 1 for each of the `STEPS` of each task."""
    require_tensorflow()
    patterns: list[Floats] = []
    with tempfile.TemporaryFile() as log:
        reading, writing = os.pipe()
        with os.fdopen(reading, "rb") as replies, _started(writing, log) as process:
            try:
                with contextlib.suppress(BrokenPipeError, EOFError):  # Its log tells why it ended.
                    _send(tasks, process)
                    while len(patterns) < len(tasks):
                        if (reply := pickle.load(replies)) is None:
                            advance(1)
                        else:
                            patterns.append(reply)
            finally:
                process.kill()
        if len(patterns) < len(tasks):
            log.seek(0)
            said = log.read().decode(errors="replace").strip().rpartition("\n")[2] or "it said nothing"
            raise SetupError(
                f"TensorFlow stopped before it had found the fixed phase patterns ({said}). "
                "Check its installation and the free memory, or set verify.fixed_patterns to false."
            )
    return patterns


def _started(descriptor: int, log: IO[bytes]) -> "subprocess.Popen[bytes]":
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-c", _START, str(Path(__file__).parents[3]), str(descriptor)],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            pass_fds=[descriptor],
            env={**os.environ, "CUDA_VISIBLE_DEVICES": "", "KERAS_BACKEND": "tensorflow"},
            process_group=0,  # Ctrl-C is for the parent alone
        )
    finally:
        os.close(descriptor)


def _send(tasks: Sequence[PatternTask], process: "subprocess.Popen[bytes]") -> None:
    assert process.stdin
    with process.stdin as stream:
        pickle.dump(tasks, stream)
