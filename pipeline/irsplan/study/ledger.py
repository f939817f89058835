"""What the solves of a study have found and proved, so that each point gains from its neighbours.

A plan serves every setting whose target it covers and whose tile limits it keeps. A proof holds wherever the problem
is no easier: as many cells or more, no higher a tile limit, no lower a site cost.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from irsplan.errors import SolverError
from irsplan.params.method_names import BASELINES
from irsplan.planning.plan import Plan, Status
from irsplan.planning.problem import Hints, Placement, Problem, costs_more, required_cells
from irsplan.planning.scenario import Scenario
from irsplan.planning.solve import placements_of, run_once
from irsplan.study.points import Point, Setting

PROVERS = ("exact", "ilp", *BASELINES)  # any other method is a heuristic, and is judged on its own plans alone
_MOST_HINTS = 12


class _Candidate(NamedTuple):
    cost: float
    cells: int
    placements: tuple[Placement, ...]


@dataclass(frozen=True)
class _Run:
    """What is kept of one rechecked plan."""

    point: Point
    required_cells: int
    most_cells: int


class Ledger:
    """Runs methods on variations of one scenario. Plans pass between methods; proofs stay with their own."""

    def __init__(self, scenario: Scenario, folder: Path) -> None:
        self._scenario, self._folder = scenario, folder
        self._cells = scenario.gains.beta.size
        self._runs: list[_Run] = []
        self._problems: dict[tuple[int, float], Problem] = {}
        self.cells_before = int(self._problem(Setting.of(scenario)).covered(()).sum())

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

    def point(self, method: str, setting: Setting) -> Point:
        """Return the best that is known. A prover need not have been run at this setting; a heuristic must."""
        if method not in PROVERS:
            return next(run.point for run in self._runs if (run.point.method, run.point.setting) == (method, setting))
        required = required_cells(setting.coverage, self._cells)
        bound, most_cells = self._proofs(method, setting)
        candidates = self._candidates(method, setting)
        cost, cells, placements = min(candidates, key=lambda plan: (-min(plan.cells, required), plan.cost, -plan.cells))
        met = cells >= required
        if max(plan.cells for plan in candidates) > most_cells or (met and costs_more(bound, cost)):
            raise SolverError(
                f"At {setting}, a plan does what {method} proved impossible. "
                "This is a fault in irsplan: please report it, with the gain tables."
            )
        if not met:
            status: Status = "unreachable" if most_cells < required else "not_found"
            return Point(method, setting, status, cost, None, self._cells, cells, placements)
        status, bound = ("feasible", bound) if costs_more(cost, bound) else ("optimal", cost)
        return Point(method, setting, status, cost, bound, self._cells, cells, placements)

    def _run(self, method: str, setting: Setting, time_limit_s: float, hints: Hints) -> Plan:
        plan = run_once(setting.applied_to(self._scenario), method, time_limit_s, self._folder, hints)
        point = Point(
            method,
            setting,
            plan.status,
            plan.cost,
            plan.lower_bound,
            plan.cells,
            plan.covered_cells,
            placements_of(plan),
        )
        most_cells = plan.cells if plan.coverage_bound is None else round(plan.coverage_bound * plan.cells)
        self._runs.append(_Run(point, plan.required_cells, most_cells))
        return plan

    def _proofs(self, method: str, setting: Setting) -> tuple[float, int]:
        """Return the cost below which this method has ruled out a plan, and the cells above which it has."""
        required = required_cells(setting.coverage, self._cells)
        bound, most_cells = 0.0, self._cells
        for run in self._runs:
            other = run.point.setting
            # A higher limit only adds choices, except for max-tile, where it replaces them.
            wider = other.max_tiles > setting.max_tiles and method != "max-tile"
            if run.point.method == method and (wider or other.max_tiles == setting.max_tiles):
                most_cells = min(most_cells, run.most_cells)
                if run.required_cells <= required and other.site_cost <= setting.site_cost:
                    bound = max(bound, run.point.lower_bound or 0)
        return bound, most_cells

    def _candidates(self, method: str, setting: Setting) -> list[_Candidate]:
        """List the known plans that this method could have chosen here, at this setting's prices."""
        problem = self._problem(setting)
        most = problem.max_tiles.tolist()
        least = most if method == "max-tile" else problem.min_tiles.tolist()
        return [
            _Candidate(problem.cost(placements), cells, placements)
            for placements, cells in self._plans(method).items()
            if all(least[site] <= tiles <= most[site] for site, _, _, tiles in placements)
        ]

    def _starts(self, method: str, setting: Setting) -> tuple[tuple[Placement, ...], ...]:
        """Choose the best plan known here, and the cheapest from other tile limits, which the solver adapts."""
        problem, required = self._problem(setting), required_cells(setting.coverage, self._cells)
        wide = [placements for placements, cells in self._plans(method).items() if cells >= required]
        return self.point(method, setting).placements, *sorted(wide, key=problem.cost)[:_MOST_HINTS]

    def _plans(self, method: str) -> dict[tuple[Placement, ...], int]:
        """Map plans to the cells that they cover. A baseline keeps to its own, which obey its restriction."""
        points = (run.point for run in self._runs if method not in BASELINES or run.point.method == method)
        return {(): self.cells_before} | {point.placements: point.covered_cells for point in points}

    def _problem(self, setting: Setting) -> Problem:
        key = setting.max_tiles, setting.site_cost
        if key not in self._problems:
            self._problems[key] = setting.applied_to(self._scenario).problem
        return self._problems[key]


def load_solvers() -> None:
    """Compile or load the solvers' kernels, so that no time limit pays for that."""
    import irsplan.planning.methods  # noqa: F401
