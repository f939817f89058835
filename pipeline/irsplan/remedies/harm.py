"""What a change gains and loses against today's network, inside the target and outside it."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from irsplan.arrays import Flags, Longs
from irsplan.model.placing import devices_of
from irsplan.planning.plan import Harm, Plan
from irsplan.radio.devices import PlacedDevice
from irsplan.radio.service import service

if TYPE_CHECKING:
    from irsplan.model.model import Model

_NEAR_M = 400  # of a site: further squares count when a plan is checked, but not when sites are screened


def outside(model: "Model") -> Flags:
    """Return [row, column]: the ground that people use, less the target."""
    used, cells = model.today.map.layers().used.copy(), model.target
    used[cells.row - 1, cells.column - 1] = False
    return used


def may_lose(model: "Model") -> int:
    """Return how many squares outside the target may lose coverage."""
    return math.floor(model.params.plan.max_harm * outside(model).sum() + 1e-9)


def lost_outside(model: "Model", devices: Sequence[PlacedDevice] = ()) -> int:
    """Return how many do, with the model's network and some devices."""
    return int((model.map.layers(devices).since(model.today.map.layers()).lost & outside(model)).sum())


def lost_to_each(model: "Model") -> Longs:
    """Return [device, site, height, orientation]: how many more do with that one device, at its worst donor."""
    scenario, area, squares = model.scenario, model.map, model.map.squares
    at_risk = outside(model) & model.today.map.layers().covered & area.layers().covered
    near = KDTree(scenario.gains.site_position_m).query(squares.position_m[:, :2])[0] < _NEAR_M
    layout, mounting = model.candidate_sites
    gains = area.gains_with(layout, mounting, at_risk[squares.row - 1, squares.column - 1] & near)
    options, lost = scenario.options, np.zeros(scenario.allowed.shape, np.int64)
    for size, state in np.argwhere(np.isfinite(options.cost)).tolist():
        each = options.option(state, size + 1)
        at = scenario.index_of(each)
        lost[at] = np.maximum(lost[at], np.sum(~service(gains, scenario.link, [scenario.aimed(each)]).covered))
    return lost


def changed(model: "Model", plan: Plan | None = None) -> tuple[Flags, Flags, Flags, Flags]:
    """Return what the model's network, with any plan for it, gains and loses: in the target, and then outside it."""
    before, others = service(model.today.direct, model.today.inputs.link).covered, outside(model)
    after = service(model.direct, model.inputs.link).covered
    if plan is not None:
        after = ~np.isin(np.arange(plan.cells), [each.cell for each in plan.uncovered])
    change = model.map.layers(devices_of(plan) if plan else ()).since(model.today.map.layers())
    return after & ~before, before & ~after, change.gained & others, change.lost & others


def harm_of(model: "Model", plan: Plan | None = None) -> Harm:
    """Count those squares."""
    gained, lost, outside_gained, outside_lost = (int(each.sum()) for each in changed(model, plan))
    others = int(outside(model).sum())
    return Harm(gained=gained, lost=lost, outside=others, outside_gained=outside_gained, outside_lost=outside_lost)
