"""The paper's LP (P2.1), on HiGHS. This runs in the worker process."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

from irsplan.planning.deadline import Deadline
from irsplan.planning.worker import Send


class Relaxation(NamedTuple):
    """(P2.1) with each site at its most tiles: a share of that column gives any smaller one's gain for no more cost."""

    entries: NDArray[np.float64]  # [site, state, cell], gain over deficit, not clipped
    cost: NDArray[np.float64]  # [site]


def find_used_sites(task: Relaxation, deadline: Deadline, send: Send) -> None:
    """Send the sites that the optimum uses, or nothing if there is no optimum."""
    sites, states, cells = task.entries.shape
    one_state = sparse.kron(sparse.eye(sites), np.ones((1, states)))
    result = linprog(
        np.repeat(task.cost, states),
        A_ub=sparse.vstack([sparse.csr_matrix(-task.entries.reshape(-1, cells).T), one_state]),
        b_ub=np.concatenate([-np.ones(cells), np.ones(sites)]),
        options={"time_limit": deadline.left_s, "presolve": False},
    )
    if result.success:
        send(np.flatnonzero((result.x.reshape(sites, states) > 0).any(axis=1)).tolist())
