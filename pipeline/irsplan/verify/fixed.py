"""Fixed phase patterns, by gradient ascent. TensorFlow has a process of its own, so it never meets Sionna RT's LLVM.

The objective is a smooth count of the covered cells, Σ arctan(headroom in dB / width). The width shrinks, so that
at first every cell counts, and at last those near the threshold. Each step draws new points in the cells: trained on a
few, a pattern would light those points and leave the rest dark. Of several patterns, each point takes the strongest.
"""

import importlib.util
import math
import os
import shlex
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from irsplan.arrays import Floats, Indices
from irsplan.console import note, progress
from irsplan.errors import SetupError, SolverError
from irsplan.planning.deadline import Deadline, Send, reports
from irsplan.verify.waves import Reflector

_STEPS = 300
_POINTS_PER_STEP = 128  # over all cells, but at least one in each
_FIRST_RATE_RAD, _LAST_RATE_RAD = 0.5, 0.03
_WIDTHS_DB = (20.0, 1.5)
_MEMORY = 0.8  # of the running mean of each cell's gain, which one step's few points would give too roughly


class PatternTask(NamedTuple):
    """One surface, and the cells that it is to serve."""

    reflector: Reflector
    cells: Indices
    points_m: Floats  # [served cell, point, 3], to train on
    direct_gain: Floats  # [served cell]
    needed_gain: Floats | float  # [served cell], or one for all
    seed: int
    beams: int = 1


def fixed_patterns(tasks: Sequence[PatternTask]) -> list[Floats]:
    """Return each task's phases as [beam, element], in radians from 0 to 2π."""
    if importlib.util.find_spec("tensorflow") is None:
        raise SetupError(
            "Fixed phase patterns need the optional extra `tensorflow`. Add it with "
            f"`{shlex.quote(sys.executable)} -m pip install tensorflow` (in a checkout: `make tensorflow`), "
            "and run `irsplan verify` again."
        )
    note("Finding fixed phase patterns for each surface, with TensorFlow.")
    patterns, said, steps = [], "its process ended", _STEPS * sum(task.cells.size > 0 for task in tasks)
    with suppress(SolverError), progress("Fixed patterns", steps or 1) as advance:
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
    # With one thread, sums do not depend on the number of cores.
    os.environ.update(TF_NUM_INTRAOP_THREADS="1", TF_NUM_INTEROP_THREADS="1")
    os.environ.update(CUDA_VISIBLE_DEVICES="", KERAS_BACKEND="tensorflow")
    os.dup2(1, 2)  # TensorFlow's chatter goes where the output does: nowhere
    try:
        for task in tasks:
            phases, bits = _ascend(task, send), task.reflector.phase_bits
            step = 2 * np.pi / 2 ** (bits or 0)
            send(np.round(phases / step) * step if bits else phases)
    except Exception as error:
        send(f"{type(error).__name__}: {error}")


def _ascend(task: PatternTask, send: Send) -> Floats:
    """A surface with no cell to serve stays a plain mirror."""
    import tensorflow as tf

    shape, rng = (task.beams, task.reflector.incident.size), np.random.default_rng(task.seed)
    if not task.cells.size:
        return np.zeros(shape)
    phases = tf.Variable(rng.uniform(0, 2 * np.pi, shape), dtype=tf.float32)
    running = tf.Variable(tf.zeros(len(task.cells)))
    rates = tf.keras.optimizers.schedules.ExponentialDecay(_FIRST_RATE_RAD, _STEPS, _LAST_RATE_RAD / _FIRST_RATE_RAD)
    adam, direct = tf.keras.optimizers.Adam(rates), (task.direct_gain / task.needed_gain).astype(np.float32)
    adam.build([phases])

    @tf.function(autograph=False)
    def step(channels: tf.Tensor, width_db: tf.Tensor) -> None:
        """Take one of Adam, on [cell, point, element] channels that are scaled so that the threshold is 1."""
        with tf.GradientTape() as tape:
            fields = tf.matmul(channels, tf.complex(tf.cos(phases), tf.sin(phases)), transpose_b=True)
            gain = tf.reduce_mean(tf.reduce_max(tf.math.real(fields) ** 2 + tf.math.imag(fields) ** 2, axis=2), axis=1)
            mean = running.assign(_MEMORY * running + (1 - _MEMORY) * gain)
            headroom_db = 10 / np.log(10) * tf.math.log(direct + gain + tf.stop_gradient(mean - gain) + 1e-20)
            covered = tf.reduce_sum(tf.atan(headroom_db / width_db))
        # The gradient's size changes by orders of magnitude on the way, faster than Adam would follow.
        adam.apply_gradients([(-tf.math.l2_normalize(tape.gradient(covered, phases), epsilon=1e-36), phases)])

    cascades, pool = list(map(task.reflector.cascade, task.cells.tolist())), task.points_m.shape[1]
    batch = min(max(_POINTS_PER_STEP // len(cascades), 1), pool)
    for width_db in np.geomspace(*_WIDTHS_DB, _STEPS):
        drawn_m = task.points_m[:, rng.choice(pool, batch, replace=False)]
        channels = np.array([np.vstack([*cascade(at_m)]) for cascade, at_m in zip(cascades, drawn_m, strict=True)])
        step(channels / np.sqrt(task.needed_gain, dtype=np.float32).reshape(-1, 1, 1), np.array(width_db, np.float32))
        send(1)
    return np.asarray(phases.numpy(), np.float64) % (2 * np.pi)
