"""The paper's LP (P2.1), on HiGHS. This runs in the worker process."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

from irsplan.planning.deadline import Deadline, Send


class Relaxation(NamedTuple):
    """(P2.1) with each state at its most tiles: a share of that gives any smaller size's gain for no more cost."""

    entries: NDArray[np.float64]  # [cell, state], gain over deficit, not clipped
    cost: NDArray[np.float64]  # [state]
    site: NDArray[np.int64]  # [state]


def find_used_sites(task: Relaxation, deadline: Deadline, send: Send) -> None:
    """Send the sites that the optimum uses, or nothing if there is no optimum."""
    cells, states = task.entries.shape
    one_state = sparse.csr_matrix((np.ones(states), (task.site, np.arange(states))))
    result = linprog(
        task.cost,
        A_ub=sparse.vstack([sparse.csr_matrix(-task.entries), one_state]),
        b_ub=np.concatenate([-np.ones(cells), np.ones(one_state.shape[0])]),
        options={"time_limit": deadline.left_s, "presolve": False},
    )
    if result.success:
        send(np.unique(task.site[result.x > 0]).tolist())
