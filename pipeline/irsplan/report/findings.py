"""What a run found, gathered once for every part of the report."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irsplan.errors import InputError
from irsplan.inputs.frame import LocalFrame
from irsplan.layout.model import Layout
from irsplan.params.schema import Params
from irsplan.planning.plan import Plan
from irsplan.radio.link_budget import LinkBudget, ReceivedPower, received_power
from irsplan.radio.table import GainTable
from irsplan.report.colours import PowerScale
from irsplan.world.solids import Solid


def to_dbm(power_mw: NDArray[np.float64]) -> NDArray[np.float64]:
    """Convert to dBm, with −∞ for no link."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(power_mw)


@dataclass(frozen=True)
class Findings:
    """The outputs of the earlier stages. Per-cell arrays follow `layout.cells` unless they say otherwise."""

    params: Params
    solids: Sequence[Solid]
    scene_summary: Mapping[str, Any]
    layout: Layout
    area_beta: NDArray[np.float64]  # [area cell]
    gains: GainTable
    link: LinkBudget
    plan: Plan
    method_plans: Sequence[Plan] = ()

    def __post_init__(self) -> None:
        if not self._belong_together():
            raise InputError(
                "The layout, the gains and the plan in results/ do not belong together, or not to this params.yaml. "
                "Run `irsplan run` to bring them up to date."
            )

    def _belong_together(self) -> bool:
        states = [(each.site, each.height_index, each.orientation_index) for each in self.plan.surfaces]
        return (
            self.plan.cells == self.gains.beta.size == self.layout.cells.row.size
            and self.area_beta.size == self.layout.area_cells.row.size
            and all(np.less(state, self.gains.kappa.shape[:3]).all() for state in states)
            and self.plan.threshold_dbm == self.link.threshold_dbm
            and self.plan.covered_cells == self.covered_after.sum()
            and self._has_these_costs()
        )

    def _has_these_costs(self) -> bool:
        costs = self.params.plan
        cost = sum(costs.site_cost + costs.tile_cost * surface.tiles for surface in self.plan.surfaces)
        return self.params.sites.rule == "file" or math.isclose(cost, self.plan.cost, rel_tol=1e-6, abs_tol=1e-9)

    @cached_property
    def frame(self) -> LocalFrame:
        """The scene's frame."""
        return LocalFrame(self.params.area.latitude, self.params.area.longitude)

    @cached_property
    def scale(self) -> PowerScale:
        """The colours of every map."""
        return PowerScale(self.link.threshold_dbm, self.params.report.no_link_power_dbm)

    @cached_property
    def power(self) -> ReceivedPower:
        """What each cell receives from the base station and from each surface."""
        return received_power(self.gains, self.link, self.plan.surfaces)

    @cached_property
    def before_dbm(self) -> NDArray[np.float64]:
        """The power without surfaces."""
        return to_dbm(self.power.direct_mw)

    @cached_property
    def after_dbm(self) -> NDArray[np.float64]:
        """The power under the plan."""
        return to_dbm(self.power.total_mw)

    @cached_property
    def covered_before(self) -> NDArray[np.bool_]:
        """Where the base station alone is enough."""
        return self.link.covers(self.power.direct_mw)

    @cached_property
    def covered_after(self) -> NDArray[np.bool_]:
        """Where the plan is enough."""
        return self.link.covers(self.power.total_mw)

    @cached_property
    def depends(self) -> NDArray[np.bool_]:
        """[surface, cell]: the covered cells that would be lost if that one surface were not built."""
        reflected = self.power.reflected_mw
        without = [self.power.direct_mw + np.delete(reflected, one, 0).sum(axis=0) for one in range(len(reflected))]
        return self.covered_after & ~self.link.covers(np.reshape(without, reflected.shape))

    @cached_property
    def shares(self) -> NDArray[np.float64]:
        """[source, cell]: the share of a cell's power from the base station (source 0) and from each surface."""
        sources = np.vstack([self.power.direct_mw, self.power.reflected_mw])
        return np.divide(sources, self.power.total_mw, out=np.zeros_like(sources), where=sources > 0)

    @cached_property
    def area_mw(self) -> NDArray[np.float64]:
        """[area cell]: the power without surfaces. In the target, its own finer search gives the value."""
        area, target = self.layout.area_cells, self.layout.cells
        finer = dict(zip(zip(target.row, target.column, strict=True), self.gains.beta, strict=True))
        places = zip(area.row, area.column, self.area_beta, strict=True)
        return self.link.direct_mw(np.array([finer.get((row, column), beta) for row, column, beta in places]))
