"""Fixed phase patterns. TensorFlow finds them in a process of its own, so that it never meets Sionna RT's LLVM."""

import importlib.util
import math
import os
import shlex
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from irsplan.console import Advance
from irsplan.errors import SetupError, SolverError
from irsplan.planning.deadline import Deadline, Send, reports
from irsplan.verify.channels import Reflector
from irsplan.verify.waves import Floats

STEPS = 300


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
    patterns: list[Floats] = []
    said = "its process ended"
    with suppress(SolverError):
        for reply in reports(_ascend_each, tasks, Deadline.after(math.inf), alone=True):
            if isinstance(reply, str):
                said = reply
            elif isinstance(reply, int):
                advance(reply)
            else:
                patterns.append(reply)
    if len(patterns) < len(tasks):
        raise SetupError(
            f"TensorFlow stopped before it had found the fixed phase patterns ({said}). "
            "Check its installation and the free memory, or set verify.fixed_patterns to false."
        )
    return patterns


def _ascend_each(tasks: Sequence[PatternTask], _: Deadline, send: Send) -> None:
    """In the other process: send 1 for each step and then each pattern, or else what went wrong."""
    os.environ.update(CUDA_VISIBLE_DEVICES="", KERAS_BACKEND="tensorflow")
    os.dup2(1, 2)  # TensorFlow's chatter goes where the output does: nowhere
    try:
        from irsplan.verify.ascent import ascend

        for task in tasks:
            phases, bits = ascend(task, lambda: send(1)), task.reflector.phase_bits
            step = 2 * np.pi / 2 ** (bits or 0)
            send(np.round(phases / step) * step if bits else phases)
    except Exception as error:
        send(f"{type(error).__name__}: {error}")
