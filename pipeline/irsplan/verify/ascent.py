"""Gradient ascent on a surface's phases. Only the process that `fixed` starts imports this, and with it TensorFlow.

The objective is a smooth count of the covered cells, Σ arctan(headroom in dB / width). The width shrinks, so that
at first every cell counts, and at last those near the threshold. Each step draws new points in the cells: trained on a
few, a pattern would light those points and leave the rest dark.
"""

from collections.abc import Callable

import numpy as np
import tensorflow as tf

from irsplan.verify.fixed import STEPS, PatternTask
from irsplan.verify.waves import Floats

_POINTS_PER_STEP = 128  # over all cells, but at least one in each
_RATES_RAD = (0.5, 0.03)  # at the first step and at the last
_WIDTHS_DB = (20.0, 1.5)
_MEMORY = 0.8  # of the running mean of each cell's gain, which one step's few points would give too roughly

tf.config.threading.set_intra_op_parallelism_threads(1)  # so that sums do not depend on the number of cores
tf.config.threading.set_inter_op_parallelism_threads(1)


def ascend(task: PatternTask, stepped: Callable[[], None]) -> Floats:
    """Return the phases of the elements. A surface with no cell to serve stays a plain mirror."""
    elements = task.reflector.incident.size
    if not task.cells.size:
        return np.zeros(elements)
    rng = np.random.default_rng(task.seed)
    cascades = [task.reflector.cascade(cell) for cell in task.cells]
    pool = task.points_m.shape[1]
    batch = min(max(_POINTS_PER_STEP // len(cascades), 1), pool)
    phases = tf.Variable(rng.uniform(0, 2 * np.pi, elements), dtype=tf.float32)
    step = _stepper(phases, task.direct_gain / task.needed_gain)
    for width_db in np.geomspace(*_WIDTHS_DB, STEPS):
        drawn_m = task.points_m[:, rng.choice(pool, batch, replace=False)]
        channels = np.array([np.vstack([*cascade.in_blocks(m)]) for cascade, m in zip(cascades, drawn_m, strict=True)])
        step(channels / np.sqrt(task.needed_gain, dtype=np.float32).reshape(-1, 1, 1), np.array(width_db, np.float32))
        stepped()
    return np.asarray(phases.numpy(), np.float64) % (2 * np.pi)


def _stepper(phases: tf.Variable, direct: Floats) -> Callable[[np.ndarray, np.ndarray], None]:
    """Return one step of Adam, on [cell, point, element] channels that are scaled so that the threshold is 1."""
    first, last = _RATES_RAD
    adam = tf.keras.optimizers.Adam(tf.keras.optimizers.schedules.ExponentialDecay(first, STEPS, last / first))
    adam.build([phases])
    running = tf.Variable(tf.zeros(len(direct)))

    @tf.function(autograph=False)
    def step(channels: tf.Tensor, width_db: tf.Tensor) -> None:
        with tf.GradientTape() as tape:
            fields = tf.linalg.matvec(channels, tf.complex(tf.cos(phases), tf.sin(phases)))
            gain = tf.reduce_mean(tf.math.real(fields) ** 2 + tf.math.imag(fields) ** 2, axis=1)
            mean = running.assign(_MEMORY * running + (1 - _MEMORY) * gain)
            total = direct.astype(np.float32) + gain + tf.stop_gradient(mean - gain)
            headroom_db = 10 / np.log(10) * tf.math.log(total + 1e-20)
            covered = tf.reduce_sum(tf.atan(headroom_db / width_db))
        # The gradient's size changes by orders of magnitude on the way, faster than Adam would follow.
        adam.apply_gradients([(-tf.math.l2_normalize(tape.gradient(covered, phases), epsilon=1e-36), phases)])

    return step
