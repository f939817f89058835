"""Tables small enough to list every plan, with the paper's formula worked out apart from the product."""

import csv
from itertools import product

import numpy as np

from irsplan.radio.gains import GainTable

THRESHOLD = 10 ** ((-68 - 30) / 10)  # as a gain
SITES, CELLS = 4, 10


def random_table(seed):
    """Two cells are covered already; the others need a surface or several."""
    random = np.random.default_rng(seed)
    beta = THRESHOLD * np.r_[2, 3, random.uniform(0, 0.6, CELLS - 2)]
    shape = (SITES, 2, 2, CELLS)
    share = random.lognormal(-2, 1.2, shape) * (random.random(shape) < 0.4)
    return GainTable(beta, THRESHOLD * share / 256**2)


def covered_cells(gains, plan):
    total = gains.beta + sum((256 * tiles) ** 2 * gains.kappa[site, h, o] for site, h, o, tiles in plan)
    return int((total >= THRESHOLD).sum())


def cheapest(gains, method, cells, max_tiles, site_cost, own_terms=None):
    """Return the least cost of all plans that cover this many cells, or None. `own_terms[site]` is (cost, limit)."""
    states = [(0, 0)] if method == "fixed-state" else list(product(range(2), range(2)))
    total, cost = gains.beta[None], np.zeros(1)
    for site in range(SITES):
        price, limit = (own_terms or {}).get(site, (site_cost, max_tiles))
        choices = list(product(states, [limit] if method == "max-tile" else range(1, limit + 1)))
        added = [np.zeros(CELLS), *((256 * tiles) ** 2 * gains.kappa[site][state] for state, tiles in choices)]
        total = (total[:, None] + np.array(added)).reshape(-1, CELLS)
        cost = (cost[:, None] + [0, *(price + tiles for _, tiles in choices)]).ravel()
    enough = (total >= THRESHOLD).sum(axis=1) >= cells
    return cost[enough].min() if enough.any() else None


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))
