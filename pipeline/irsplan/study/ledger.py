"""What the solves of a study have found and proved, so that each point gains from its neighbours.

A plan serves every setting whose target it covers and whose tile limits it keeps. A proof holds wherever the problem
is no easier: as high a target or higher, no higher a tile limit, no lower a site cost.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from irsplan.errors import SolverError
from irsplan.inputs.tables import write_rows
from irsplan.params.plan import BASELINES
from irsplan.planning.cover import costs_more, disproves, required_weight
from irsplan.planning.plan import Plan, Status, installed
from irsplan.planning.scenario import Devices, Hints, Scenario, allowed_for
from irsplan.planning.solve import run_once
from irsplan.planning.summary import amount, counted, percent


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


PROVERS = ("exact", "ilp", *BASELINES)  # any other method is a heuristic, and is judged on its own plans alone
_MOST_HINTS = 12
_EARLY = 0.5  # of its time limit; a solve that ends sooner was not cut off


class _Covered(NamedTuple):
    """What a plan covers in the full model."""

    weight: int
    cells: int


class _Run(NamedTuple):
    """What is kept of one rechecked plan."""

    point: Point
    covered: _Covered
    required: int
    most: int  # the weight above which no plan covers
    finished: bool


class Ledger:
    """Runs methods on variations of one scenario. Plans pass between methods; proofs stay with their own."""

    def __init__(self, scenario: Scenario, folder: Path) -> None:
        self._scenario, self._folder = scenario, folder
        self._total = scenario.total_weight
        self._runs: list[_Run] = []
        self._prices: dict[tuple[int, float], Scenario] = {}
        self._before = _Covered(scenario.covered_weight(()), int(scenario.before.covered.sum()))
        self.share_before = self._before.weight / self._total

    def solve(self, method: str, setting: Setting, time_limit_s: float) -> None:
        """Run a method, starting a prover from all that is known."""
        hints = Hints()
        if method in PROVERS:
            hints = Hints(self._starts(method, setting), self._proofs(method, setting)[0])
        self._run(method, setting, time_limit_s, hints)

    def solve_cold(self, method: str, setting: Setting, time_limit_s: float) -> tuple[Point, float]:
        """Run a method with no help; return what it found alone, and its seconds."""
        plan = self._run(method, setting, time_limit_s, Hints())
        return self._runs[-1].point, plan.seconds

    def settled(self, method: str, setting: Setting) -> bool:
        """Return whether a prover has proved this point, or has done all that it can there before its time was up."""
        own = (run for run in self._runs if (run.point.method, run.point.setting) == (method, setting))
        return any(run.finished for run in own) or self.point(method, setting).proved

    def point(self, method: str, setting: Setting) -> Point:
        """Return the best that is known. A prover need not have been run at this setting; a heuristic must."""
        if method not in PROVERS:
            return next(run.point for run in self._runs if (run.point.method, run.point.setting) == (method, setting))
        required, scenario = required_weight(setting.coverage, self._total), self._priced(setting)
        bound, most = self._proofs(method, setting)
        plans = self._allowed_plans(method, setting)
        best = min(plans, key=lambda plan: (-min(plans[plan].weight, required), scenario.cost(plan), -plans[plan][0]))
        cost, covered = scenario.cost(best), plans[best]
        if max(plans.values()).weight > most or (covered.weight >= required and disproves(cost, bound)):
            raise SolverError(
                f"At {setting}, a plan does what {method} proved impossible. "
                "This is a fault in irsplan: please report it, with the gain tables."
            )
        facts = len(scenario.weight), covered.cells, best, covered.weight / self._total, scenario.weighted
        if covered.weight < required:
            return Point(method, setting, "unreachable" if most < required else "not_found", cost, None, *facts)
        status: Status = "feasible" if costs_more(cost, bound) else "optimal"
        return Point(method, setting, status, cost, bound if status == "feasible" else cost, *facts)

    def _run(self, method: str, setting: Setting, time_limit_s: float, hints: Hints) -> Plan:
        scenario = setting.applied_to(self._scenario)
        plan = run_once(scenario, method, time_limit_s, self._folder, hints)
        devices = installed(plan, scenario.link, scenario.gains)
        facts = plan.cells, plan.covered_cells, devices, plan.coverage, plan.weighted
        point = Point(method, setting, plan.status, plan.cost, plan.lower_bound, *facts)
        covered = _Covered(round(plan.coverage * self._total), plan.covered_cells)
        most = self._total if plan.coverage_bound is None else round(plan.coverage_bound * self._total)
        self._runs.append(_Run(point, covered, scenario.required, most, plan.seconds < _EARLY * time_limit_s))
        return plan

    def _proofs(self, method: str, setting: Setting) -> tuple[float, int]:
        """Return the cost below which this method has ruled out a plan, and the weight above which it has."""
        required = required_weight(setting.coverage, self._total)
        bound, most = 0.0, self._total
        for run in self._runs:
            other = run.point.setting
            # A higher limit only adds choices, except for max-tile, where it replaces them.
            wider = other.max_tiles > setting.max_tiles and method != "max-tile"
            if run.point.method == method and (wider or other.max_tiles == setting.max_tiles):
                most = min(most, run.most)
                if run.required <= required and other.site_cost <= setting.site_cost:
                    bound = max(bound, run.point.lower_bound or 0)
        return bound, most

    def _allowed_plans(self, method: str, setting: Setting) -> dict[Devices, _Covered]:
        """Return the known plans that this method could have chosen here."""
        scenario = self._priced(setting)
        allowed = dict(zip(scenario.devices, allowed_for(method, scenario), strict=True))
        return {
            plan: covered
            for plan, covered in self._plans(method).items()
            if all(each.device in allowed and allowed[each.device][each[:3]] for each in plan)
        }

    def _starts(self, method: str, setting: Setting) -> tuple[Devices, ...]:
        """Choose the best plan known here, and the cheapest from other tile limits, which the solver adapts."""
        required = required_weight(setting.coverage, self._total)
        wide = [plan for plan, covered in self._plans(method).items() if covered.weight >= required]
        return self.point(method, setting).installed, *sorted(wide, key=self._priced(setting).cost)[:_MOST_HINTS]

    def _plans(self, method: str) -> dict[Devices, _Covered]:
        """Map plans to what they cover. A baseline keeps to its own, which obey its restriction."""
        runs = (run for run in self._runs if method not in BASELINES or run.point.method == method)
        return {(): self._before} | {run.point.installed: run.covered for run in runs}

    def _priced(self, setting: Setting) -> Scenario:
        """Return a scenario with this setting's prices and limits, whatever its target."""
        return self._prices.setdefault((setting.max_tiles, setting.site_cost), setting.applied_to(self._scenario))


def load_solvers() -> None:
    """Compile or load the solvers' kernels, so that no time limit pays for that."""
    import irsplan.planning.methods  # noqa: F401


QUANTITIES = {"coverage": "Coverage target", "max_tiles": "Most tiles per surface", "site_cost": "Site cost"}


def described(setting: Setting, *, without: str = "") -> list[str]:
    """Word a setting's values, less the one that a curve varies."""
    parts = {
        "coverage": f"target {percent(setting.coverage)}",
        "max_tiles": f"up to {counted(setting.max_tiles, 'tile')}",
        "site_cost": f"site cost {amount(setting.site_cost)}",
    }
    return [words for field, words in parts.items() if field != without]


def heading(setting: Setting, *, without: str = "") -> str:
    """Word a setting as a title."""
    return ", ".join(described(setting, without=without)).capitalize()


def outcome(point: Point) -> str:
    """Give a point's cost and no more than is proved about it, in a few words."""
    if not point.meets_target:
        return "unreachable" if point.proved else "none found"
    if point.proved:
        return f"{amount(point.cost)}, proved"
    return f"{amount(point.cost)}, " + (f"bound {amount(point.lower_bound)}" if point.lower_bound else "unproved")


def by_method(points: Sequence[Point]) -> dict[str, list[Point]]:
    """Split points into their curves."""
    methods = dict.fromkeys(point.method for point in points)
    return {method: [point for point in points if point.method == method] for method in methods}


def method_label(point: Point) -> str:
    """Name a point's method, and say if its proofs hold for a restricted problem only."""
    return f"{point.method} (restricted)" if point.restricted else point.method


def curve_table(points: Sequence[Point], title: str, labels: Sequence[str]) -> str:
    """Lay out curves with one row per label and one column per method."""
    columns = [[method_label(curve[0]), *map(outcome, curve)] for curve in by_method(points).values()]
    return aligned([[title, *labels], *columns])


def aligned(columns: Sequence[Sequence[str]]) -> str:
    """Set columns of text side by side."""
    padded = [[text.ljust(max(map(len, column))) for text in column] for column in columns]
    return "\n".join("   ".join(row).rstrip() for row in zip(*padded, strict=True))


def point_record(point: Point) -> dict[str, Any]:
    """Return a point's columns. One that misses its target has no cost and no plan, lest they pass for an answer."""
    answer = {
        "cost": point.cost,
        "lower_bound": point.lower_bound,
        "gap": None if point.gap is None else round(point.gap, 9),
        "surfaces": len(point.installed),
        "tiles": point.tiles,
        "plan": [[*each[:3], each.device.tiles] for each in point.installed],
        "devices": [each.device.name for each in point.installed],
        "donors": [each.donor for each in point.installed],
    }
    return {
        "method": point.method,
        "required_cells": point.required_cells,
        **point.setting._asdict(),
        "status": point.status,
        "scope": "restricted" if point.restricted else "full",
        "covered_cells": point.covered_cells,
        **(answer if point.meets_target else dict.fromkeys(answer)),
        "covered_share": point.covered_share,
    }


def write_records(path: Path, records: Sequence[dict[str, Any]]) -> None:
    """Write records that share their keys; a list goes in as JSON."""
    write_rows(path, list(records[0]), ([_written(value) for value in record.values()] for record in records))


def _written(value: object) -> object:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return json.dumps(value) if isinstance(value, list) else value
