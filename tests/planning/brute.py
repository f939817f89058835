"""Small seeded problems, and their answers by trying every plan. Nothing here uses the solvers' arithmetic."""

import itertools
import math
from fractions import Fraction
from pathlib import Path

import numpy as np

from irsplan.planning.scenario import Scenario
from irsplan.planning.solve import solve_each
from irsplan.radio.gains import GainTable

NEEDED_GAIN = 10**-9.8  # -68 dBm received of 30 dBm sent
TILE_GAIN = 256.0**2

KINDS = ("plain", "ties", "fractional", "irrational", "free sites", "free tiles", "own terms", "weak")
KINDS += ("weights", "uneven weights")


def solve(scenario, method="exact", time_limit_s=120):
    return next(solve_each(scenario, [method], time_limit_s, Path()))


def as_held(gains):
    """Return the same tables as a user would hold them."""
    return GainTable(gains.beta, gains.kappa)


def table(direct, reflected, **coordinates):
    """Return tables from powers that are given as shares of the paper's threshold, the reflected ones for one tile."""
    beta, kappa = np.array(direct, float) * NEEDED_GAIN, np.array(reflected, float) * NEEDED_GAIN / TILE_GAIN
    return GainTable(beta, kappa, **coordinates).split()


def one_state(direct, reflected, **coordinates):
    """The same, from reflected[site][cell]."""
    return table(direct, np.reshape(reflected, (-1, 1, 1, len(direct))), **coordinates)


def random_scenario(seed, kind, *, sites=4, cells=10, max_tiles=3, states=((1, 2), (2, 1), (1, 3))):
    random = np.random.default_rng([seed, KINDS.index(kind)])
    shape = (sites, *states[seed % len(states)], cells)
    if kind == "ties":  # twelfths, so that many sums land exactly on the threshold
        direct, reflected = random.integers(0, 13, cells) / 12, random.choice([0, 0, 1, 1, 2, 3], shape) / 12
    else:
        direct = random.uniform(0, 1.2, cells) * (random.random(cells) < 0.7)
        reflected = random.lognormal(0, 1.2, shape) * (random.random(shape) < 0.65) / max_tiles**2
        reflected *= (0.3 if kind == "weak" else 2.4) / sites
    ids = [f"s{site}" for site in range(sites)]
    costs = {
        "fractional": {"site_cost": round(random.uniform(0, 3), 2), "tile_cost": round(random.uniform(0.1, 1), 1)},
        "irrational": {"site_cost": math.pi, "tile_cost": math.sqrt(2)},
        "free sites": {"site_cost": 0},
        "free tiles": {"tile_cost": 0, "site_terms": {name: (int(random.integers(0, 4)), None) for name in ids}},
        "own terms": {
            "site_terms": {name: (random.integers(0, 20) / 2, int(random.integers(1, max_tiles + 2))) for name in ids}
        },
    }.get(kind, {"site_cost": int(random.integers(1, 6))})
    coverage = float(random.choice([1, 1, 0.9, 0.8, 0.7, 0.55]))
    uneven = {"weights": random.choice([0, 1, 1, 2, 7], cells) / 3, "uneven weights": random.lognormal(0, 2, cells)}
    gains = table(direct, reflected, site_id=np.array(ids), cell_weight=uneven.get(kind))
    return Scenario(gains, coverage=coverage, max_tiles=max_tiles, **costs)


def weights(scenario):
    """Return the weights as whole numbers, which add up without rounding."""
    given = scenario.gains.cell_weight
    return given if (given == 1).all() else np.round(given * 3e9)


def required(scenario):
    return math.ceil(Fraction(str(scenario.coverage)) * int(weights(scenario).sum()))


def choices(scenario, site):
    """List (height, orientation, tiles, cost, gain per cell) for everything that can be built at a site."""
    kappa, ids = scenario.gains.kappa, scenario.gains.site_id
    own_cost, own_tiles = scenario.site_terms.get(ids[site], (None, None))
    site_cost = scenario.site_cost if own_cost is None else own_cost
    sizes = range(1, (own_tiles or scenario.max_tiles) + 1)
    return [
        (height, turn, tiles, site_cost + scenario.tile_cost * tiles, tiles**2 * TILE_GAIN * kappa[site, height, turn])
        for height, turn, tiles in itertools.product(range(kappa.shape[1]), range(kappa.shape[2]), sizes)
    ]


def every_plan(scenario, allowed=lambda height, turn, tiles: True):
    """Return the cost and the covered weight of every plan."""
    cost, gain = np.zeros(1), scenario.gains.beta[None]
    for site in range(len(scenario.gains.kappa)):
        here = [(0, 0 * gain[0]), *(choice[3:] for choice in choices(scenario, site) if allowed(*choice[:3]))]
        cost = np.concatenate([cost + price for price, _ in here])
        gain = np.concatenate([gain + added for _, added in here])
    return cost, (gain >= NEEDED_GAIN * (1 - 1e-9)) @ weights(scenario)


def answer(scenario, **restriction):
    """Return the cells that the goal comes down to, their least cost, and the most cells that can be covered."""
    cost, covered = every_plan(scenario, **restriction)
    most = covered[cost <= (math.inf if scenario.budget is None else scenario.budget + 1e-9)].max()
    cells = min(most, required(scenario)) if scenario.budget is None else most
    return cells, cost[covered >= cells].min(), most


def score(scenario, plan):
    """Return the cost and the covered weight of a plan's surfaces."""
    assert len({surface.site for surface in plan.surfaces}) == len(plan.surfaces)
    cost, gain = 0, scenario.gains.beta
    for surface in plan.surfaces:
        built = surface.height_index, surface.orientation_index, surface.tiles
        (choice,) = (choice for choice in choices(scenario, surface.site) if choice[:3] == built)
        cost, gain = cost + choice[3], gain + choice[4]
    return cost, (gain >= NEEDED_GAIN * (1 - 1e-9)) @ weights(scenario)


def least_cost_by_highs(scenario):
    """Solve (P1) with SciPy's own MILP solver, for problems too large to enumerate; infinite if there is no plan."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    sites, cells = len(scenario.gains.kappa), scenario.gains.beta.size
    columns = [(site, *choice[3:]) for site in range(sites) for choice in choices(scenario, site)]
    site, cost, gain = map(np.array, zip(*columns, strict=True))
    power = np.hstack([np.minimum(1, gain.T / NEEDED_GAIN), -np.eye(cells)])
    unit = weights(scenario).max()
    constraints = [
        LinearConstraint(power, lb=-scenario.gains.beta / NEEDED_GAIN),
        LinearConstraint(np.hstack([np.arange(sites)[:, None] == site, np.zeros((sites, cells))]), ub=1),
        LinearConstraint(np.r_[np.zeros(len(cost)), weights(scenario) / unit], lb=required(scenario) / unit),
    ]
    objective = np.r_[cost, np.zeros(cells)]
    result = milp(objective, constraints=constraints, integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 0})
    return result.fun if result.success else math.inf
