"""What a study varies, and what it finds there."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from irsplan.params.method_names import BASELINES
from irsplan.planning.model.general import required_weight
from irsplan.planning.plan import Status
from irsplan.planning.scenario import Devices, Scenario


class Setting(NamedTuple):
    """The three values that a study varies: η₀, T₀ᵐᵃˣ and the site cost."""

    coverage: float
    max_tiles: int
    site_cost: float

    @classmethod
    def of(cls, scenario: Scenario) -> "Setting":
        """Return a scenario's own values."""
        return cls(scenario.coverage, scenario.max_tiles, scenario.site_cost)

    def applied_to(self, scenario: Scenario) -> Scenario:
        """Return the scenario with these values, and with no budget in place of the target."""
        return replace(
            scenario, coverage=self.coverage, max_tiles=self.max_tiles, site_cost=self.site_cost, budget=None
        )


@dataclass(frozen=True)
class Point:
    """One method's answer at one setting. Where the target is missed, the plan is the widest one found."""

    method: str
    setting: Setting
    status: Status
    cost: float
    lower_bound: float | None
    cells: int
    covered_cells: int
    installed: Devices
    covered_share: float  # by weight, if the cells have weights
    weighted: bool = False

    @property
    def required_cells(self) -> int:
        """The target, in cells; 0 if it is a share of their weights."""
        return 0 if self.weighted else required_weight(self.setting.coverage, self.cells)

    @property
    def meets_target(self) -> bool:
        """Whether the plan reaches the target."""
        return self.status in ("optimal", "feasible")

    @property
    def proved(self) -> bool:
        """Whether more time could change nothing."""
        return self.status in ("optimal", "unreachable")

    @property
    def restricted(self) -> bool:
        """Whether the status and the bound hold only for a baseline's restricted problem."""
        return self.method in BASELINES

    @property
    def gap(self) -> float | None:
        """(cost − lower_bound) / cost."""
        return None if self.lower_bound is None else (self.cost - self.lower_bound) / (self.cost or 1)

    @property
    def tiles(self) -> int:
        """The tiles of all surfaces together."""
        return sum(each.device.tiles for each in self.installed)
