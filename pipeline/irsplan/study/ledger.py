"""The points of a study, and what its solves have found and proved, so that each point gains from its neighbours.

A plan serves every setting whose target it covers and whose tile limits it keeps. A proof holds wherever the problem
is no easier: as high a target or higher, no higher a tile limit, no lower a site cost.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from irsplan.console import table
from irsplan.errors import SolverError
from irsplan.files import write_rows
from irsplan.params.plan import BASELINES
from irsplan.planning.cover import costs_more, disproves, required_weight
from irsplan.planning.plan import Status, installed
from irsplan.planning.scenario import Devices, Hints, Scenario
from irsplan.planning.solve import run_once
from irsplan.planning.summary import amount
from irsplan.words import counted, percent

Record = dict[str, Any]  # one row of a CSV file

PROVERS = ("exact", "ilp", *BASELINES)  # any other method is a heuristic, and is judged on its own plans alone
QUANTITIES = {"coverage": "Coverage target", "max_tiles": "Most tiles per surface", "site_cost": "Site cost"}
_MOST_HINTS = 12
_EARLY = 0.5  # of its time limit; a solve that ends sooner was not cut off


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
        return replace(scenario, budget=None, **self._asdict())

    def described(self, *, without: str = "", between: str = ", ") -> str:
        """Word the values, less the one that a curve varies."""
        parts = {
            "coverage": f"target {percent(self.coverage)}",
            "max_tiles": f"up to {counted(self.max_tiles, 'tile')}",
            "site_cost": f"site cost {amount(self.site_cost)}",
        }
        return between.join(words for field, words in parts.items() if field != without)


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
    most_share: float = 1  # no plan covers more
    seconds: float = 0  # of the solve that found the plan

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
    def is_open(self) -> bool:
        """Whether a prover was stopped before it had a proof."""
        return self.method in PROVERS and not self.proved

    @property
    def label(self) -> str:
        """The method's name, with a remark if its proofs hold for a restricted problem only."""
        return f"{self.method} (restricted)" if self.method in BASELINES else self.method

    @property
    def outcome(self) -> str:
        """The cost and no more than is proved about it, in a few words."""
        if not self.meets_target:
            return "unreachable" if self.proved else "none found"
        unproved = f"bound {amount(self.lower_bound)}" if self.lower_bound else "unproved"
        return f"{amount(self.cost)}, {'proved' if self.proved else unproved}"

    def record(self) -> Record:
        """Return its columns. One that misses its target has no cost and no plan, lest they pass for an answer."""
        answer = {
            "cost": self.cost,
            "lower_bound": self.lower_bound,
            "gap": None if self.lower_bound is None else round((self.cost - self.lower_bound) / (self.cost or 1), 9),
            "surfaces": len(self.installed),
            "tiles": sum(each.device.tiles for each in self.installed),
            "plan": [[*each[:3], each.device.tiles] for each in self.installed],
            "devices": [each.device.name for each in self.installed],
            "donors": [each.donor for each in self.installed],
        }
        return {
            "method": self.method,
            "required_cells": self.required_cells,
            **self.setting._asdict(),
            "status": self.status,
            "scope": "restricted" if self.method in BASELINES else "full",
            "covered_cells": self.covered_cells,
            **(answer if self.meets_target else dict.fromkeys(answer)),
            "covered_share": self.covered_share,
        }


class Ledger:
    """Runs methods on variations of one scenario. Plans pass between methods; proofs stay with their own."""

    def __init__(self, scenario: Scenario, folder: Path) -> None:
        import irsplan.planning.methods  # noqa: F401 (compiles or loads the kernels, so that no time limit pays)

        self._scenario, self._folder = scenario, folder
        self._runs: list[Point] = []
        self._finished: set[tuple[str, Setting]] = set()  # where a method ended well before its time was up
        self._prices: dict[tuple[int, float], Scenario] = {}
        covered, share = scenario.with_kept.covered, scenario.covered_weight(scenario.kept) / scenario.total_weight
        facts = len(covered), int(covered.sum()), scenario.kept, share, scenario.weighted
        self.before = Point("", Setting.of(scenario), "not_found", 0, None, *facts)

    def solve(self, method: str, setting: Setting, time_limit_s: float, *, cold: bool = False) -> Point:
        """Run a method, and return what it found. Unless it runs `cold`, a prover starts from all that is known."""
        hints, scenario = Hints(), setting.applied_to(self._scenario)
        if method in PROVERS and not cold:
            hints = Hints(self._starts(method, setting), self._proofs(method, setting)[0])
        plan = run_once(scenario, method, time_limit_s, self._folder, hints)
        devices = installed(plan, scenario.link, scenario.gains)
        most = 1 if plan.coverage_bound is None else plan.coverage_bound
        facts = plan.cells, plan.covered_cells, devices, plan.coverage, plan.weighted, most, plan.seconds
        self._runs.append(Point(method, setting, plan.status, plan.cost, plan.lower_bound, *facts))
        if plan.seconds < _EARLY * time_limit_s:
            self._finished.add((method, setting))
        return self._runs[-1]

    def settled(self, method: str, setting: Setting) -> bool:
        """Return whether a prover has proved this point, or has done all that it can there before its time was up."""
        return method in PROVERS and ((method, setting) in self._finished or self.point(method, setting).proved)

    def point(self, method: str, setting: Setting) -> Point:
        """Return the best that is known. A prover need not have been run at this setting; a heuristic must."""
        if method not in PROVERS:
            return next(run for run in self._runs if (run.method, run.setting) == (method, setting))
        required, scenario, (bound, most) = (
            self._required(setting),
            self._priced(setting),
            self._proofs(method, setting),
        )
        offered = dict(zip(scenario.devices, scenario.offered_to(method), strict=True))
        known = [
            run
            for run in self._known(method)
            if all(scenario.is_kept(e) or (e.device in offered and offered[e.device][e[:3]]) for e in run.installed)
        ]
        best = min(known, key=lambda r: (-min(r.covered_share, required), scenario.cost(r.installed), -r.covered_share))
        cost, is_met = scenario.cost(best.installed), best.covered_share >= required
        if max(run.covered_share for run in known) > most or (is_met and disproves(cost, bound)):
            raise SolverError(
                f"At {setting}, a plan does what {method} proved impossible. "
                "This is a fault in irsplan: please report it, with the gain tables."
            )
        best = replace(best, method=method, setting=setting, cost=cost, most_share=most)
        if not is_met:
            return replace(best, status="unreachable" if most < required else "not_found", lower_bound=None)
        if costs_more(cost, bound):
            return replace(best, status="feasible", lower_bound=bound)
        return replace(best, status="optimal", lower_bound=cost)

    def _proofs(self, method: str, setting: Setting) -> tuple[float, float]:
        """Return the cost below which this method has ruled out a plan, and the share above which it has."""
        bound, most, required = 0.0, 1.0, self._required(setting)
        for run in self._runs:
            # A higher limit only adds choices, except for max-tile, where it replaces them.
            wider = run.setting.max_tiles > setting.max_tiles and method != "max-tile"
            if run.method == method and (wider or run.setting.max_tiles == setting.max_tiles):
                most = min(most, run.most_share)
                if run.setting.site_cost <= setting.site_cost and self._required(run.setting) <= required:
                    bound = max(bound, run.lower_bound or 0)
        return bound, most

    def _starts(self, method: str, setting: Setting) -> tuple[Devices, ...]:
        """Choose the best plan known here, and the cheapest from other tile limits, which the solver adapts."""
        wide = [run.installed for run in self._known(method) if run.covered_share >= self._required(setting)]
        return self.point(method, setting).installed, *sorted(wide, key=self._priced(setting).cost)[:_MOST_HINTS]

    def _known(self, method: str) -> list[Point]:
        """Return one run for each plan. A baseline keeps to its own, which obey its restriction."""
        runs = (run for run in self._runs if method not in BASELINES or run.method == method)
        return list({run.installed: run for run in (self.before, *runs)}.values())

    def _required(self, setting: Setting) -> float:
        return required_weight(setting.coverage, total := self._scenario.total_weight) / total

    def _priced(self, setting: Setting) -> Scenario:
        """Return a scenario with this setting's prices and limits, whatever its target."""
        return self._prices.setdefault(setting[1:], setting.applied_to(self._scenario))


def by_method(points: Sequence[Point]) -> dict[str, list[Point]]:
    """Split points into their curves, by their labels."""
    return {label: [each for each in points if each.label == label] for label in dict.fromkeys(p.label for p in points)}


def curve_table(points: Sequence[Point], title: str, labels: Sequence[str]) -> str:
    """Lay out curves with one row per label and one column per method."""
    columns = [[method, *(point.outcome for point in curve)] for method, curve in by_method(points).items()]
    return table([*zip([title, *labels], *columns, strict=True)])


def write_records(path: Path, records: Sequence[Record]) -> None:
    """Write records that share their keys; a list goes in as JSON."""

    def written(value: object) -> object:
        if isinstance(value, float) and value.is_integer():
            return int(value)
        return json.dumps(value) if isinstance(value, list) else value

    write_rows(path, list(records[0]), ([*map(written, record.values())] for record in records))
