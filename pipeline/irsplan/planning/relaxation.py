"""The paper's LP (P2.1), on HiGHS. This runs in the worker process, and so loads no compiled code."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from irsplan.arrays import Floats
from irsplan.planning.cover import Integers
from irsplan.planning.deadline import Deadline, Send


def find_used_sites(task: tuple[Floats, Floats, Integers], deadline: Deadline, send: Send) -> None:
    """Send the sites that the optimum uses, or nothing if there is no optimum.

    Each state stands at its most tiles: a share of that gives any smaller size's gain for no more cost.
    """
    entries, cost, site = task  # [cell, state], gain over deficit, not clipped; and [state] twice
    one_state = sparse.csr_matrix((np.ones(len(site)), (site, np.arange(len(site)))))
    rows = sparse.vstack([sparse.csr_matrix(-entries), one_state])
    limits = np.concatenate([-np.ones(len(entries)), np.ones(one_state.shape[0])])
    if (result := linprog(cost, rows, limits, options={"time_limit": deadline.left_s, "presolve": False})).success:
        send(np.unique(site[result.x > 0]).tolist())
